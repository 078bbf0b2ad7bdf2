"""Commands that look at a pool, running or not."""

import sys
from typing import Annotated

import typer

from mmt_scheduler import journal
from mmt_scheduler.cli import exports
from mmt_scheduler.cli.arguments import Directory
from mmt_scheduler.cli.status import show_status
from mmt_scheduler.cli.tables import plain_console, trials_table
from mmt_scheduler.pool import tables


def status(
    directory: Directory, as_json: Annotated[bool, typer.Option("--json", help="Print JSON for a program.")] = False
) -> None:
    """Show each tenant's best result, and why it is running, waiting or finished."""
    show_status(directory, as_json=as_json)


def trials(
    directory: Directory,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, safe to open in a spreadsheet.")] = False,
    tenant: Annotated[str | None, typer.Option(help="Only this tenant's trials.")] = None,
    sort: Annotated[bool, typer.Option("--sort", help="Each tenant's best first.")] = False,
) -> None:
    """Show every trial, with its configuration and its best result."""
    state = journal.read_state(directory)
    trial_ids = list(state.owners if tenant is None else state.study(tenant).ledger.trials)
    if sort:
        places = {study: place for place, study in enumerate(state.studies.values())}
        trial_ids.sort(key=lambda trial_id: (places[state.owners[trial_id]], state.trial(trial_id).best_loss))
    if as_csv:
        exports.write_trials_csv(state, trial_ids, sys.stdout)
    else:
        rows = [
            tables.trial_row(state, trial_id)
            | {"config": state.trial(trial_id).config, "reported": tables.other_values(state, trial_id)}
            for trial_id in trial_ids
        ]
        plain_console().print(trials_table(rows))
