"""Tuning the demo's tenants under Syne Tune's own Tuner."""

import io
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.text import Text
from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend.trial_status import Status
from syne_tune.results_callback import StoreResultsCallback

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.cli.demo.tenants import demo_tenants
from mmt_scheduler.cli.progress import Progress
from mmt_scheduler.cli.tables import format_config, format_value

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def run_demo(*, seconds: float, workers: int, directory: Path | None) -> bool:
    """Tune, and print the outcome. Returns whether all went well: the demo's scripts should never fail."""
    console = Console(file=sys.stdout, highlight=False)  # Bound now, to escape the redirection below.
    tenants = demo_tenants()
    scheduler = MultiTenantScheduler(tenants, random_seed=0)
    console.print(f"Tuning {len(tenants)} tenants for {seconds:g} s, {workers} at a time. Ctrl-C ends early.\n")

    # The Tuner prints a line for each event and a table of all trials, and only part of that can be turned off.
    with TemporaryDirectory(prefix="mmt-demo-") as scratch, redirect_stdout(io.StringIO()):
        results = directory or Path(scratch)
        tuner = Tuner(
            LocalBackend(scheduler.tenants, env=ONE_THREAD),
            scheduler,
            StoppingCriterion(max_wallclock_time=seconds),
            n_workers=workers,
            sleep_time=0.05,
            max_failures=sys.maxsize,
            callbacks=[StoreResultsCallback(), Progress(scheduler.summary, console)],
            save_tuner=False,
            trial_backend_path=str(results),
        )
        tuner.tuner_path = results
        with suppress(KeyboardInterrupt):
            tuner.run()
        failure = _first_failure(tuner)

    _print_best(scheduler, console)
    if failure:
        Console(stderr=True).out(failure, highlight=False)
    return failure is None


def _first_failure(tuner: Tuner) -> str | None:
    for trial_id, status in tuner.tuning_status.last_trial_status_seen.items():
        if status == Status.failed:
            return f"Trial {trial_id} failed:\n" + "".join(tuner.trial_backend.stderr(trial_id))
    return None


def _print_best(scheduler: MultiTenantScheduler, console: Console) -> None:
    console.print("Best configurations", style="bold")
    for row in scheduler.summary().to_dict("records"):
        name = Text(row["tenant"], style="bold")
        best = scheduler.best(row["tenant"])
        if best is None:
            console.print(name + ": no result yet")
            continue
        epoch = f", epoch {best.resource:g}" if "epochs" in best.config else ""
        hyperparameters = {key: value for key, value in best.config.items() if key not in ("tenant", "epochs")}
        console.print(name + f": {row['metric']} {format_value(best.value)} (trial {best.trial_id}{epoch})")
        console.out(f"  {format_config(hyperparameters)}")
