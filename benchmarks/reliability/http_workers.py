"""Many workers over HTTP, a server killed in the middle, and a count of what was lost."""

import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.reliability.served_pool import ServedPool
from mmt_scheduler.journal import read_events, read_state
from mmt_scheduler.pool.events import Reported
from mmt_scheduler.web import Client

TENANTS = 4
EPOCHS = 9
SPACE = {"x": {"uniform": [0, 1]}, "y": {"uniform": [0, 1]}}

app = typer.Typer(add_completion=False)


@dataclass
class Tally:
    """What the workers themselves saw."""

    deadline: float
    kill_after: int  # acknowledged results
    is_halfway: threading.Event = field(default_factory=threading.Event)
    acknowledged: list[tuple[int, float, float]] = field(default_factory=list)  # trial, resource and value
    waits: list[float] = field(default_factory=list)


@app.command()
def main(
    workers: Annotated[int, typer.Option(min=1, max=1000)] = 200,
    trials: Annotated[int, typer.Option(min=TENANTS, help="Over all tenants.")] = 600,
    epoch_seconds: Annotated[float, typer.Option(min=0)] = 0.5,
    seconds: Annotated[float, typer.Option(min=1, help="When unfinished tenants are cancelled.")] = 300,
    publish: Publish = False,
) -> None:
    """Exits with 1 if an acknowledged result is lost, one is recorded twice, or the work is not finished."""
    with tempfile.TemporaryDirectory() as folder:
        file, started = Path(folder, "pool.toml"), time.monotonic()
        file.write_text('workers = 0\ndirectory = "run"\nrandom_seed = 0\n')
        tally = Tally(started + seconds, kill_after=trials)
        at_kill, open_leases = _run(file, tally, workers, trials, epoch_seconds)
        faults = _faults(file.parent / "run", tally)
    counts = {
        "Workers": workers,
        "Acknowledged results": len(tally.acknowledged),
        "Of those, before the kill": at_kill,
        "Leases open at the kill": open_leases,
        "Median wait for an acknowledgement, ms": round(1000 * statistics.median(tally.waits)),
        "Seconds in all": round(time.monotonic() - started),
    }
    for name, count in (counts | faults).items():
        typer.echo(f"{name}: {count:,}")
    if publish:
        measure = f"Faults of {workers} HTTP workers across a kill, in {len(tally.acknowledged):,} results"
        publish_rows("reliability", "http", {measure: str(sum(faults.values()))})
    raise typer.Exit(1 if any(faults.values()) else 0)


def _run(file: Path, tally: Tally, workers: int, trials: int, epoch_seconds: float) -> tuple[int, int]:
    server = ServedPool(file)
    try:
        client = Client(server.url, server.token, patience=60)
        for number in range(TENANTS):
            settings = {"resource_attr": "epoch", "max_resource": EPOCHS, "max_trials": trials // TENANTS}
            client.create_tenant(f"tenant-{number}", SPACE, metric="loss", **settings)
        with ThreadPoolExecutor(workers) as threads:
            jobs = [threads.submit(_work, client, number, tally, epoch_seconds) for number in range(workers)]
            tally.is_halfway.wait(tally.deadline - time.monotonic())
            server.kill()
            at_kill = len(tally.acknowledged), len(read_state(file.parent / "run").leases.by_trial)
            server.start()
            if wait(jobs, tally.deadline - time.monotonic()).not_done:
                for tenant in client.tenants():
                    client.cancel_tenant(tenant["name"])  # which sends the workers home
            for job in jobs:
                job.result()
        return at_kill
    finally:
        server.kill()


def _work(client: Client, number: int, tally: Tally, epoch_seconds: float) -> None:
    """Every other worker serves one tenant, and the rest whichever the policy picks."""
    tenant = f"tenant-{number // 2 % TENANTS}" if number % 2 else None
    for lease in client.work(f"worker-{number}", tenant):
        for epoch in range(int(lease.resume_from) + 1, EPOCHS + 1):
            time.sleep(epoch_seconds)
            value, asked = (lease.config["x"] - 0.3) ** 2 + (lease.config["y"] - 0.6) ** 2 + 1 / epoch, time.monotonic()
            if lease.measure(value, epoch):
                tally.acknowledged.append((lease.trial_id, epoch, value))
                tally.waits.append(time.monotonic() - asked)
            if len(tally.acknowledged) >= tally.kill_after:
                tally.is_halfway.set()
            if lease.state != "running":
                break


def _faults(directory: Path, tally: Tally) -> dict[str, int]:
    reports = (event for event in read_events(directory) if isinstance(event, Reported))
    recorded = Counter((event.trial_id, event.resource, event.value) for event in reports)
    state = read_state(directory)
    return {
        "Acknowledged but lost": (Counter(tally.acknowledged) - recorded).total(),
        "Recorded twice": recorded.total() - len(recorded),
        "Leases expired": sum(lease.end is not None and lease.end.lost for lease in state.leases.by_number.values()),
        "Tenants not finished": sum(study.state != "finished" for study in state.studies.values()),
    }
