"""Showing how far an upload or a download has got."""

import time
from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from mmt_scheduler.cli.errors import complain
from mmt_scheduler.launch.supervisor.limits import in_words

LOG_SECONDS = 5.0


def with_progress(chunks: Iterable[bytes], verb: str, size: int) -> Iterator[bytes]:
    """A bar on a terminal, and elsewhere a line now and then."""
    console, done, shown_at = Console(stderr=True), 0, time.monotonic()
    columns = (verb, BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_interactive) as bar:
        task = bar.add_task(verb, total=size)
        for chunk in chunks:
            done = min(done + len(chunk), size)
            bar.update(task, completed=done)
            if not console.is_interactive and time.monotonic() > shown_at + LOG_SECONDS:
                shown_at = time.monotonic()
                complain(f"{verb}: {in_words(done)} of {in_words(size)}")
            yield chunk
