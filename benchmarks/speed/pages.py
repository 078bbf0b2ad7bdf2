"""`python -m benchmarks pages`: a large report's size and load time, and the cost of a live refresh."""

import math
import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer
from fastapi import FastAPI
from fastapi.testclient import TestClient
from syne_tune.config_space import choice, loguniform, randint, uniform

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.tables import Table
from benchmarks.speed.browser import chromium
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import SimulatedBackend
from mmt_scheduler.journal import Journal, read_events
from mmt_scheduler.pool.events import Event
from mmt_scheduler.web.dashboard import dashboard_router
from mmt_scheduler.web.followed_pool import FollowedPool
from mmt_scheduler.web.report import write_report

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

SPACE = {
    "rate": loguniform(1e-5, 1e-1),
    "decay": loguniform(1e-6, 1e-2),
    "dropout": uniform(0, 0.6),
    "layers": randint(1, 8),
    "optimizer": choice(["adam", "sgd", "lion"]),
}
EPOCHS = 27
REFRESHES, EVENTS_BETWEEN = 15, 20
VIEWS = {"Pool": "/api/views/pool", "Tenant": "/api/views/tenant?name=tenant-0"}


@app.command()
def main(
    tenants: Annotated[int, typer.Option(min=1, help="Tenants in the report.")] = 50,
    trials: Annotated[int, typer.Option(min=2000, help="Trials in all.")] = 10_000,
    publish: Publish = False,
) -> None:
    """Write and open a report. Then refresh the dashboard of a pool of two tenants, early and at its end."""
    machine = f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}"
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder, "wide"), tenants, trials)
        row = measure_report(Path(folder, "wide"), Path(folder, "report.html"))
        header = ["MB", "CPU seconds to write", "Seconds to open", "Seconds to show a tenant"]
        typer.echo(Table(f"Report of {tenants} tenants and {trials:,} trials ({machine})", header, [row]).markdown())

        simulate(Path(folder, "deep"), 2, trials)
        events = list(read_events(Path(folder, "deep")))
        rows = [
            *measure_refresh(events[: len(events) // 10], Path(folder, "early")),
            *measure_refresh(events, Path(folder, "late")),
        ]
        header = ["Page", "Trials", "Median CPU ms", "kB"]
        typer.echo(Table(f"A refresh after {EVENTS_BETWEEN} events", header, rows).markdown())
    if publish:
        figures = {
            f"A report of {trials:,} trials": "{} MB, {} s to write, {} s to open".format(*row),
            "A refresh of a tenant's page at that size": "{2} ms, {3} kB".format(*rows[-1]),
        }
        publish_rows("speed", "pages", figures)


def curve(config: Mapping[str, Any]) -> Iterator[dict[str, float]]:
    floor = (math.log10(config["rate"]) + 3) ** 2 / 10 + (config["dropout"] - 0.2) ** 2
    for epoch in range(1, EPOCHS + 1):
        yield {"epoch": epoch, "loss": floor + 1 / epoch, "seconds": epoch * (1 + config["layers"])}


def simulate(directory: Path, tenants: int, trials: int) -> None:
    curves: dict[str, Any] = {"metric": "loss", "resource_attr": "epoch", "max_resource": EPOCHS}
    no_model: dict[str, Any] = {"searcher": "random", "rule": "halving"}
    pool = [Tenant(f"tenant-{i}", SPACE, max_trials=trials // tenants, **curves, **no_model) for i in range(tenants)]
    scheduler = MultiTenantScheduler(pool, policy="fair", random_seed=0)
    tuner = PoolTuner(SimulatedBackend(curve), scheduler, n_workers=16, directory=directory)
    tuner.run()
    if tuner.interrupted:
        raise typer.Exit(128 + tuner.interrupted)


def measure_report(directory: Path, file: Path) -> list[str]:
    before = time.process_time()
    write_report(directory, file)
    writing = time.process_time() - before
    with chromium() as browser:
        page = browser.new_page()
        started = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_selector(".card .main-svg")
        opened = time.perf_counter()
        page.select_option("#picker", "tenant-0")
        page.wait_for_selector("#curves .main-svg")
        shown = time.perf_counter()
    return [f"{number:.1f}" for number in (file.stat().st_size / 1e6, writing, opened - started, shown - opened)]


def measure_refresh(events: list[Event], directory: Path) -> list[list[str]]:
    """Writes the events to a new journal, the last of them a few at a time between requests."""
    server = FastAPI()
    followed = FollowedPool(directory)
    server.include_router(dashboard_router(followed, lambda: SimpleNamespace(tenant=None)))
    written, rows = len(events) - len(VIEWS) * REFRESHES * EVENTS_BETWEEN, []
    with closing(Journal(directory)) as journal, closing(followed), TestClient(server) as client:
        append(journal, events[:written])
        for page, path in VIEWS.items():
            client.get(path).raise_for_status()
            seconds = []
            for _ in range(REFRESHES):
                append(journal, events[written : written + EVENTS_BETWEEN])
                written += EVENTS_BETWEEN
                before = time.process_time()
                size = len(client.get(path).content)
                seconds.append(time.process_time() - before)
            trials = client.get(VIEWS["Pool"]).json()["pool"]["totals"]["trials"]
            rows.append([page, f"{trials:,}", f"{1000 * statistics.median(seconds):.0f}", f"{size / 1000:.0f}"])
    return rows


def append(journal: Journal, events: list[Event]) -> None:
    with journal.transaction():
        for event in events:
            journal.append(event)
