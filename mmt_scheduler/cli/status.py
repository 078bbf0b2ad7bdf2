"""What `mmt status` prints."""

from pathlib import Path

from mmt_scheduler import journal
from mmt_scheduler.cli import exports
from mmt_scheduler.journal.job_ledger import billed_by_tenant
from mmt_scheduler.pool import tables
from mmt_scheduler.text_files import printable


def show_status(directory: Path, *, as_json: bool) -> None:
    state, is_running = journal.read_state(directory), journal.is_running(directory)
    summary = tables.summary(state)
    if not is_running:
        # The journal's last word may be from a controller that has since been killed.
        summary.loc[summary["state"] == "active", "reason"] = "waiting for a controller"
        summary["running"] = 0
    if as_json:
        print(exports.status_json(state, summary, directory))
        return

    from mmt_scheduler.cli.tables import plain_console, status_table

    console = plain_console()
    console.print(status_table(summary, explain_all=True))
    for name, seconds in billed_by_tenant(exports.cloud_jobs(directory)).items():
        console.out(printable(f"Billed to {name}: {seconds:,} s"))
    for name, study in state.studies.items():
        if (best := exports.best_with_checkpoint(state, study, directory)) and best.checkpoint:
            console.out(
                printable(f"Best checkpoint of {name}: {best.checkpoint}{exports.step_held(best, study.tenant)}")
            )
    if not is_running:
        console.out("No controller is running. 'mmt run FILE' starts one.")
