"""`python -m benchmarks journal`: what it costs to reopen a long run."""

import multiprocessing
import random
import resource
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Annotated, NamedTuple, TypeVar

import typer
from syne_tune.backend.trial_status import Trial
from syne_tune.config_space import uniform
from syne_tune.tuner_callback import TunerCallback

from benchmarks.harness.tables import Table
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import Journal
from mmt_scheduler.journal.database import FILE_NAME
from mmt_scheduler.pool.events import Decision, Event, Reported, RunEnded, RunStarted, TenantAdded
from mmt_scheduler.records import TrialState

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

T = TypeVar("T")
TENANTS = 10
SPACE = {f"x{index}": uniform(0, 1) for index in range(5)}
HEADER = ["Reports", "Trials", "SQLite s", "Reopen s", "Times SQLite", "Reopen MB", "First start s", "First start MB"]


class Cost(NamedTuple):
    seconds: float  # of CPU
    megabytes: float  # peak resident memory


class Reopening(NamedTuple):
    trials: int
    ready: Cost
    first_start: Cost


@app.command()
def main(
    reports: Annotated[
        list[int] | None, typer.Option(min=1, show_default="100000 and 1000000", help="Repeat it for several sizes.")
    ] = None,
    epochs: Annotated[int, typer.Option(min=2, help="Reports in each trial.")] = 100,
) -> None:
    """Time the reopening of large journals, beside the time SQLite takes to fetch their rows."""
    rows = []
    for size in reports or [100_000, 1_000_000]:
        with tempfile.TemporaryDirectory() as folder:
            directory = Path(folder, "pool")
            write_journal(directory, size, epochs)
            fetch = _in_a_child(_fetch_rows, directory)
            trials, ready, first_start = _in_a_child(reopen, directory)
        figures = [f"{fetch:.3f}", f"{ready.seconds:.2f}", f"{ready.seconds / fetch:.1f}", f"{ready.megabytes:.0f}"]
        rows.append(
            [f"{size:,}", f"{trials:,}", *figures, f"{first_start.seconds:.2f}", f"{first_start.megabytes:.0f}"]
        )
    typer.echo(Table(f"Reopening a journal with {epochs} reports a trial", HEADER, rows).markdown())


def write_journal(directory: Path, reports: int, epochs: int) -> None:
    with closing(Journal(directory)) as journal, journal.transaction():
        for event in _events(reports, epochs):
            journal.append(event)


def reopen(directory: Path) -> Reopening:
    """Continue the run with a real tuner, until it has started one trial."""
    script = directory / "idle.py"
    script.write_text("import time; time.sleep(600)")
    meter, scheduler = _Meter(), MultiTenantScheduler(random_seed=0)
    PoolTuner(LocalBackend(script), scheduler, directory=directory, callbacks=[meter]).run()
    return Reopening(meter.trials, *meter.costs[:2])


class _Meter(TunerCallback):
    def __init__(self) -> None:
        self._origin = _cost_so_far()
        self.costs: list[Cost] = []
        self.trials = 0

    def on_tuning_start(self, tuner: PoolTuner) -> None:
        self._tuner = tuner

    def on_loop_start(self) -> None:
        if not self.costs:
            self._read()
            self.trials = len(self._tuner.trial_backend.trial_ids)

    def on_start_trial(self, trial: Trial) -> None:
        self._read()
        self._tuner.stop()

    on_resume_trial = on_start_trial

    def _read(self) -> None:
        now = _cost_so_far()
        self.costs.append(Cost(now.seconds - self._origin.seconds, now.megabytes - self._origin.megabytes))


def _cost_so_far() -> Cost:
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6)


def _events(reports: int, epochs: int) -> Iterator[Event]:
    rng = random.Random(0)
    tenants = [
        Tenant(f"tenant-{index}", SPACE, metric="loss", resource_attr="epoch", max_resource=epochs)
        for index in range(TENANTS)
    ]
    yield from map(TenantAdded, tenants)
    top = len(tenants[0].levels or ()) - 1
    for trial_id, before in enumerate(range(0, reports, epochs)):
        config, length = {name: rng.random() for name in SPACE}, min(epochs, reports - before)
        floor = sum((value - 0.3) ** 2 for value in config.values())
        yield RunStarted(
            tenants[trial_id % TENANTS].name, trial_id, config, 0, top, epochs, Decision("in turn"), before
        )
        for epoch in range(1, length + 1):
            loss = floor + 1 / epoch + rng.gauss(0, 0.01)
            yield Reported(trial_id, epoch, loss, 1.0, 0.5 if epoch == 1 else None, before + epoch)
        yield RunEnded(trial_id, TrialState.COMPLETED, "", 0.0, before + length)


def _fetch_rows(directory: Path) -> float:
    started = time.process_time()
    with closing(sqlite3.connect(directory / FILE_NAME)) as connection:
        for _ in connection.execute("SELECT * FROM events"):  # Quicker than fetchall, which must keep them all.
            pass
    return time.process_time() - started


def _in_a_child(measure: Callable[[Path], T], directory: Path) -> T:
    """Peak memory never falls, so each measurement gets a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        return child.submit(measure, directory).result()
