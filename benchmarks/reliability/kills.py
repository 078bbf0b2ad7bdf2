"""`python -m benchmarks kills`: kill -9 a controller at random moments, and audit what it leaves."""

import fcntl
import json
import math
import multiprocessing
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer
from syne_tune.config_space import uniform
from syne_tune.tuner_callback import TunerCallback

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.reliability import audited_script
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import JournalError, read_events
from mmt_scheduler.launch.supervisor.processes import end_orphans
from mmt_scheduler.pool.events import Event, Reported, RunEnded, RunStarted
from mmt_scheduler.records import TrialState
from mmt_scheduler.rules import SuccessiveHalving

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

WORKERS = 3
SHORTEST_LIFE, LONGEST_LIFE = 0.05, 3.0  # Seconds, drawn on a log scale so that many end within the recovery.
FINISH_SECONDS = 120
FULL_DISK_SHARE = 0.15  # of the controllers
DISK = "size=64m"
FORK = multiprocessing.get_context("fork")  # A child has its imports already, so no kill is wasted on them.


@dataclass
class Faults:
    results_lost: int = 0
    results_invented_or_counted_twice: int = 0
    trials_counted_twice: int = 0
    trials_failed: int = 0
    trials_left_unfinished: int = 0
    trials_on_two_workers: int = 0
    controllers_with_orphans: int = 0
    journals_rewritten: int = 0
    controllers_crashed: int = 0


@dataclass
class Audit:
    kills: int = 0
    kills_during_recovery: int = 0
    kills_on_a_full_disk: int = 0
    trials: int = 0
    runs_interrupted: int = 0
    results: int = 0
    faults: Faults = field(default_factory=Faults)


@app.command()
def main(
    kills: Annotated[int, typer.Option(min=1, help="How many controllers to kill.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="For the moments of the kills.")] = 0,
    mounted: Annotated[Path | None, typer.Option(hidden=True)] = None,
    publish: Publish = False,
) -> None:
    """Kill a pool's controller again and again. Exits with 1 if anything was lost, repeated or left running.

    The pool lies on a small disk in memory, which needs Linux's user namespaces.
    """
    with tempfile.TemporaryDirectory() as folder:
        if mounted is None:
            mount = ["unshare", "-Urm", "sh", "-c", f'mount -t tmpfs -o {DISK} tmpfs "$0" && exec "$@"', folder]
            raise typer.Exit(subprocess.call([*mount, *sys.orig_argv, "--mounted", folder]))
        audit = kill_repeatedly(Path(folder), kills, seed, small_disk=mounted)
    counts = asdict(audit)
    faults = counts.pop("faults")
    for name, count in (counts | faults).items():
        typer.echo(f"{name.replace('_', ' '):<36}{count:>6}")
    if publish:
        measure = (
            f"Faults in {audit.results:,} results after {kills:,} kills, {audit.kills_on_a_full_disk} on a full disk"
        )
        publish_rows("reliability", "kills", {measure: str(sum(faults.values()))})
    raise typer.Exit(any(faults.values()))


def kill_repeatedly(folder: Path, kills: int, seed: int, small_disk: Path | None = None) -> Audit:
    audit, rng = Audit(), random.Random(seed)
    pool, evidence = (small_disk or folder) / "pool", folder / "evidence"
    evidence.mkdir()
    journal: list[Event] = []
    orphaned: set[int] = set()
    try:
        for number in range(kills + 1):
            is_last = number == kills
            life = math.exp(rng.uniform(math.log(SHORTEST_LIFE), math.log(LONGEST_LIFE)))
            fills = small_disk is not None and not is_last and rng.random() < FULL_DISK_SHARE
            with _filled(small_disk if fills else None, after=rng.uniform(0, life)):
                exit_code, recovered = _live(pool, evidence, number, is_last, FINISH_SECONDS if is_last else life)
            audit.kills += not is_last
            audit.kills_during_recovery += not is_last and not recovered
            audit.kills_on_a_full_disk += fills
            audit.faults.controllers_crashed += exit_code != (0 if is_last else -signal.SIGKILL)
            earlier, journal = journal, _read(pool)
            audit.faults.journals_rewritten += not _extends(journal, earlier)
            if recovered:
                orphaned.update(past for past in range(number + is_last) if _is_held(evidence / f"controller-{past}"))
    finally:
        end_orphans(pool / "trials", [], grace_seconds=0)
    audit.faults.controllers_with_orphans = len(orphaned)
    compare(audit, journal, evidence)
    return audit


@contextmanager
def _filled(disk: Path | None, after: float) -> Iterator[None]:
    """From some moment until the controller's supervisor has had time to end."""
    if disk is None:
        yield
        return
    script = f'sleep {after:.3f}; exec cat /dev/zero > "$0"'
    with subprocess.Popen(["sh", "-c", script, disk / "filler"], stderr=subprocess.DEVNULL):
        yield
        time.sleep(0.3)
    (disk / "filler").unlink()


def compare(audit: Audit, journal: list[Event], evidence: Path) -> None:
    """Hold the final journal against the scripts' own record."""
    printed = Counter(set(map(tuple, _entries(evidence / "results"))))  # A function redoes a step that was cut off.
    recorded = Counter(event[:3] for event in journal if isinstance(event, Reported))
    trials = [event for event in journal if isinstance(event, RunStarted) and event.config is not None]
    endings = [event.state for event in journal if isinstance(event, RunEnded)]
    last_states = {
        event.trial_id: event.state if isinstance(event, RunEnded) else TrialState.RUNNING
        for event in journal
        if isinstance(event, RunStarted | RunEnded)
    }
    audit.trials, audit.results = len(trials), printed.total()
    audit.runs_interrupted = endings.count(TrialState.REQUEUED)

    faults = audit.faults
    faults.results_lost = (printed - recorded).total()
    faults.results_invented_or_counted_twice = (recorded - printed).total()
    distinct = min(len({run.trial_id for run in trials}), len({(run.name, str(run.config)) for run in trials}))
    faults.trials_counted_twice = len(trials) - distinct
    faults.trials_failed = endings.count(TrialState.FAILED) + endings.count(TrialState.STOPPED)
    faults.trials_left_unfinished = sum(
        end in (TrialState.RUNNING, TrialState.REQUEUED) for end in last_states.values()
    )
    faults.trials_on_two_workers = len(_entries(evidence / "clashes"))


class _Recovered(TunerCallback):
    def __init__(self) -> None:
        self.flag = FORK.RawValue("b", False)  # No lock, for a kill to leave held.

    def on_loop_start(self) -> None:
        self.flag.value = True


def _live(pool: Path, evidence: Path, number: int, is_last: bool, seconds: float) -> tuple[int | None, bool]:
    """One controller's life: its exit code, and whether it got through its recovery."""
    recovered = _Recovered()
    controller = FORK.Process(target=_control, args=(pool, evidence, number, is_last, recovered))
    controller.start()
    try:
        controller.join(seconds)
    finally:
        controller.kill()
        controller.join()
    return controller.exitcode, bool(recovered.flag.value)


def _control(pool: Path, evidence: Path, number: int, is_last: bool, recovered: _Recovered) -> None:
    script = audited_script.__file__
    programs: dict[str, Any] = {"warm": script, "cold": script, "function": audited_script.function}
    tenants = [
        Tenant(
            name,
            {"x": uniform(0, 1)},
            metric="loss",
            resource_attr="epoch",
            max_resource=audited_script.RUNGS[-1],
            rung_levels=audited_script.RUNGS,
            rule=SuccessiveHalving(),
            max_trials=1 if is_last else None,  # The last controller only finishes what is there.
            gpus=0,
            entry_point=entry_point,
            warm=name != "cold",
        )
        for name, entry_point in programs.items()
    ]
    scheduler = MultiTenantScheduler(tenants, random_seed=0)
    backend = LocalBackend(scheduler.tenants, env={"EVIDENCE": str(evidence), "CONTROLLER": str(number)})
    PoolTuner(backend, scheduler, n_workers=WORKERS, directory=pool, sleep_time=0.02, callbacks=[recovered]).run()


def _read(pool: Path) -> list[Event]:
    try:
        return list(read_events(pool))
    except JournalError:  # Killed before there was one. Any later, this shows as a rewritten journal.
        return []


def _extends(journal: list[Event], earlier: list[Event]) -> bool:
    def about_trials(events: list[Event]) -> list[Event]:
        return [event for event in events if isinstance(event, RunStarted | Reported | RunEnded)]

    return len(journal) >= len(earlier) and about_trials(journal[: len(earlier)]) == about_trials(earlier)


def _is_held(lock: Path) -> bool:
    with lock.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _entries(path: Path) -> list[Any]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
