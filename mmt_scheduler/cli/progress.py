"""Showing a pool while it is being tuned."""

import time
from collections.abc import Callable

import pandas as pd
from rich.console import Console
from rich.live import Live
from syne_tune import Tuner
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.cli.tables import status_line, status_table
from mmt_scheduler.text_files import printable

REDRAW_SECONDS = 0.5
LOG_SECONDS = 15.0


class Progress(TunerCallback):
    """A live table on a terminal, and elsewhere a line now and then. Either way it ends with the table."""

    def __init__(
        self, summary: Callable[[], pd.DataFrame], console: Console, opening: str = "", *, explain_all: bool = False
    ) -> None:
        self._opening, self._explain_all = opening, explain_all
        self._summary = summary
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._started_at = self._shown_at = time.monotonic()

    def on_tuning_start(self, tuner: Tuner | None) -> None:
        self._started_at = self._shown_at = time.monotonic()
        if self._opening:
            self._console.out(printable(self._opening), end="\n\n")
        if self._console.is_interactive:
            self._live.start()

    def on_loop_end(self) -> None:
        if time.monotonic() - self._shown_at < (REDRAW_SECONDS if self._live.is_started else LOG_SECONDS):
            return
        self._shown_at = time.monotonic()
        if self._live.is_started:
            table = status_table(self._summary(), title=self._title(), explain_all=self._explain_all)
            self._live.update(table, refresh=True)
        else:
            line = status_line(self._summary(), explain_all=self._explain_all)
            self._console.out(f"{self._title()}: {line}", highlight=False)

    def on_tuning_end(self) -> None:
        self._live.stop()
        self._console.print(status_table(self._summary(), title=self._title()))

    def _title(self) -> str:
        return f"After {time.monotonic() - self._started_at:.0f} s"
