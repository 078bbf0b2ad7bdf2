"""`python -m benchmarks team`: what one member's large upload and download cost the server, and the other tenants."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated, NamedTuple

import psutil
import typer

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.reliability.served_pool import ServedPool
from mmt_scheduler.journal import read_events
from mmt_scheduler.pool.events import RunStarted
from mmt_scheduler.web import Client

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

MEGABYTE = 1_000_000
QUIET_SECONDS = 10
TABLE = """
[[tenant]]
name = "{name}"
entry_point = "train:{name}"
metric = "loss"
config_space = {{ x = {{ uniform = [0, 1] }}, megabytes = {megabytes} }}
{limit}
"""
TRAIN = """
import os, time

def steady(config):
    time.sleep(0.05)
    return (config["x"] - 0.3) ** 2

def large(config, trial):
    block = os.urandom(1_000_000)
    with (trial.checkpoint_dir / "model").open("wb") as file:
        for _ in range(config["megabytes"]):
            file.write(block)
    return 0.0
"""


class Period(NamedTuple):
    start: float
    end: float
    server_growth: float = 0.0  # of its resident memory, in bytes
    client_peak: float = 0.0


@app.command()
def main(
    upload: Annotated[int, typer.Option(min=1, max=490, help="Megabytes that do not compress.")] = 200,
    download: Annotated[int, typer.Option(min=1, help="Megabytes.")] = 2000,
    publish: Publish = False,
) -> None:
    """Meanwhile another member's tenant runs trials of 50 ms, one at a time, with the default searcher."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "pool.toml").write_text('workers = 2\naccept_code = true\ndirectory = "run"')
        server = ServedPool(folder / "pool.toml")
        try:
            periods = _transfer(server, folder, upload, download)
        finally:
            server.stop()
        if (size := (folder / "model/model").stat().st_size) != download * MEGABYTE:
            raise RuntimeError(f"The download has {size} bytes")
        runs = (event for event in read_events(folder / "run") if isinstance(event, RunStarted))
        starts = [run.time or 0.0 for run in runs if run.name == "steady"]

    gaps = {
        name: [last - first for first, last in itertools.pairwise(starts) if last > one.start and first < one.end]
        for name, one in periods.items()
    }
    usual = statistics.median(gaps["No transfer"])
    figures = {
        name: f"{one.end - one.start:.0f} s; server +{one.server_growth / MEGABYTE:.0f} MB, client "
        f"{one.client_peak / MEGABYTE:.0f} MB; others wait {max(gaps[name]) - usual:.2f} s more at most"
        for name, one in periods.items()
    }
    for name, figure in figures.items():
        typer.echo(f"{name}: {figure} ({len(gaps[name])} decisions)")
    if publish:
        publish_rows("reliability", "team", dict(list(figures.items())[1:-1]))


def _transfer(server: ServedPool, folder: Path, upload: int, download: int) -> dict[str, Period]:
    def mmt(member: str, command: str, *words: object) -> Period:
        arguments = [sys.executable, "-m", "mmt_scheduler", command, server.url, *map(str, words)]
        return _measured(arguments, tokens[member], psutil.Process(server.pid))

    tokens = {}
    for name, limit in (("steady", "max_workers = 1"), ("large", "max_trials = 1")):
        issue = [sys.executable, "-m", "mmt_scheduler", "token", str(folder / "run"), "--member", name]
        tokens[name] = subprocess.check_output(issue, text=True).strip()
        (folder / name).mkdir()
        (folder / name / "pool.toml").write_text(TABLE.format(name=name, megabytes=download, limit=limit))
        (folder / name / "train.py").write_text(TRAIN)
    (folder / "large/data").write_bytes(os.urandom(upload * MEGABYTE))

    mmt("steady", "submit", folder / "steady/pool.toml")
    time.sleep(QUIET_SECONDS / 2)  # for its first start
    periods = {"No transfer": _quiet()}
    periods[f"An upload of {upload:,} MB"] = mmt("large", "submit", folder / "large/pool.toml")
    client = Client(server.url, tokens["large"])
    while client.tenant("large")["state"] == "active":
        time.sleep(0.5)
    os.sync()  # Writing the checkpoint is no part of fetching it.
    periods[f"A download of {download:,} MB"] = mmt("large", "best", "large", "-o", folder / "model")
    periods["No transfer, afterwards"] = _quiet()
    return periods


def _quiet() -> Period:
    start = time.time()
    time.sleep(QUIET_SECONDS)
    return Period(start, time.time())


def _measured(command: list[str], token: str, server: psutil.Process) -> Period:
    start, before = time.time(), server.memory_info().rss
    server_peak, client_peak = before, 0
    with psutil.Popen(command, env=os.environ | {"MMT_TOKEN": token}, stdout=subprocess.DEVNULL) as client:
        while client.poll() is None:
            server_peak = max(server_peak, server.memory_info().rss)
            client_peak = max(client_peak, client.memory_info().rss)
            time.sleep(0.02)
    if client.returncode:
        raise RuntimeError(f"mmt {command[3]} failed")
    return Period(start, time.time(), server_peak - before, client_peak)
