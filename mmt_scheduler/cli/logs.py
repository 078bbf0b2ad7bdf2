"""`mmt logs`."""

import time
from typing import Annotated

import typer

from mmt_scheduler.cli.arguments import Place
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.launch.log_reader import as_text

POLL_SECONDS = 0.2
IDLE_SHARE = 5  # times as long as a read took, since one from a cloud is slow and has a quota


def logs(
    place: Place,
    trial: Annotated[
        str, typer.Argument(metavar="TRIAL", help="A trial's number; or a tenant's name, for its environment's build.")
    ],
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing while the trial runs.")] = False,
) -> None:
    """Show a trial's output, and after it its errors."""
    pool, stdout, stderr = open_pool(place), 0, 0
    while True:
        started = time.monotonic()
        read = pool.logs(int(trial), stdout, stderr) if trial.isdecimal() else pool.build_log(trial, stdout)
        has_news = bool(read.stdout.text or read.stderr.text)
        print(as_text(read.stdout.text), end="", flush=True)
        stdout = read.stdout.offset
        if follow or not read.stdout.text:
            print(as_text(read.stderr.text), end="", flush=True)
            stderr = read.stderr.offset
        if not has_news:
            if not (follow and read.goes_on):
                return
            time.sleep(max(POLL_SECONDS, IDLE_SHARE * (time.monotonic() - started)))
