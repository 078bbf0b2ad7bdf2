import io
import math

import pandas as pd
import pytest
from rich.console import Console

from mmt_scheduler.cli import progress
from mmt_scheduler.cli.progress import Progress

SUMMARY = pd.DataFrame(
    {
        "tenant": ["vision", "[/odd]"],
        "state": ["active", "failed"],
        "reason": ["waiting", "crashes"],
        "metric": ["accuracy", "loss"],
        "mode": ["max", "min"],
        "best": [0.912345, math.nan],
        "trials": [12, 3],
        "running": [2, 0],
        "failed": [0, 3],
        "share": [0.75, math.nan],
    }
)


@pytest.fixture
def show(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "REDRAW_SECONDS", 0)
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)

    def one_loop(*, terminal):
        console = Console(file=io.StringIO(), width=120, force_terminal=terminal)
        callback = Progress(lambda: SUMMARY, console)
        callback.on_tuning_start(tuner=None)
        callback.on_loop_end()
        while_tuning = console.file.getvalue()
        callback.on_tuning_end()
        return while_tuning, console.file.getvalue().removeprefix(while_tuning)

    return one_loop


def test_a_log_gets_one_plain_line_and_then_the_table(show):
    while_tuning, at_end = show(terminal=False)
    assert while_tuning.endswith(" s: vision 0.9123, [/odd] -\n")
    assert while_tuning.count("\n") == 1
    rows = [" ".join(line.split()) for line in at_end.splitlines()]
    assert "vision active accuracy ↑ 0.9123 12 2 75% ██████" in rows
    assert "[/odd] failed loss ↓ - 3 (3 failed) 0 -" in rows
    assert rows[-1] == "[/odd]: crashes"
    assert "waiting" not in at_end
    assert "\x1b" not in while_tuning + at_end


def test_a_terminal_gets_the_table_while_tuning_and_its_cursor_back(show):
    while_tuning, at_end = show(terminal=True)
    assert "Worker time" in while_tuning
    assert "\x1b[?25h" in at_end
