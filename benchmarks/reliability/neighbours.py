"""`python -m benchmarks neighbours`: what a good tenant gets beside each kind of bad one."""

import itertools
import logging
import os
import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

import typer
from syne_tune import StoppingCriterion
from syne_tune.config_space import finrange, uniform
from syne_tune.tuner_callback import TunerCallback

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

SPACE = {"x": uniform(0, 1), "y": uniform(0, 1)}
WORK_SECONDS = 0.2
CHECKPOINT_LIMIT = 500_000_000


def work(config: dict[str, Any]) -> float:
    """By the process's own clock, so that a neighbour who takes its core shows."""
    until = time.process_time() + WORK_SECONDS
    while time.process_time() < until:
        pass
    return (config["x"] - 0.3) ** 2 + config["y"]


class Hanging:
    def propose(self, study: object) -> None:
        while True:
            pass


def flood_the_log(config: object) -> None:
    while True:
        os.write(1, b"a line of the log that says nothing\n" * 10_000)


def hog_memory(config: object) -> list[bytes]:
    return [b"x" * 20_000_000 for _ in itertools.count()]


def fill_the_disk(config: object, trial: Any) -> None:
    with (trial.checkpoint_dir / "filler").open("wb") as file:
        while True:
            file.write(bytes(10_000_000))


NEIGHBOURS: dict[str, dict[str, Any]] = {
    "harmless": {},
    "hanging searcher": {"searcher": Hanging()},
    "RAMBO for 1,000 workers": {"searcher": {"kind": "rambo", "workers": 1000, "initial": 3}},
    "huge grid": {
        "config_space": {"x": finrange(0, 1, 2000), "y": finrange(0, 1, 1000)},
        "searcher": {"kind": "ei", "resolution": 2000},
        "model": {"fantasies": 1024},
    },
    "log flood": {"entry_point": flood_the_log},
    "memory hog": {"entry_point": hog_memory, "memory": 1},
    "disk filler": {"entry_point": fill_the_disk},
}


class _LongestWait(TunerCallback):
    """A free worker or a report waits at most as long as one turn of the controller's loop takes."""

    seconds = 0.0

    def on_tuning_start(self, tuner: object) -> None:
        self._last = time.monotonic()

    def on_loop_start(self) -> None:
        self.seconds, self._last = max(self.seconds, time.monotonic() - self._last), time.monotonic()


@app.command()
def main(seconds: Annotated[float, typer.Option(min=1, help="Beside each.")] = 30, publish: Publish = False) -> None:
    """Two tenants share two workers equally."""
    logging.disable()
    outcomes = {name: beside(settings, seconds) for name, settings in NEIGHBOURS.items()}
    usual = outcomes["harmless"][0]
    for name, (trials, wait, fate) in outcomes.items():
        typer.echo(f"{name:<26}{trials:>5} trials{trials / usual:>6.0%}, longest wait {wait:.2f} s; {fate:.100}")
    worst = min(list(outcomes)[1:], key=lambda name: outcomes[name][0])
    if publish:
        figures = {
            "A good tenant's trials beside the worst neighbour": f"{outcomes[worst][0] / usual:.0%} ({worst})",
            "Its longest wait for a decision beside any": f"{max(wait for _, wait, _ in outcomes.values()):.1f} s",
        }
        publish_rows("reliability", "neighbours", figures)


def beside(settings: dict[str, Any], seconds: float) -> tuple[int, float, str]:
    """The good tenant's completed trials, its longest wait, and what became of the other."""
    usual: dict[str, Any] = {"config_space": SPACE, "metric": "loss", "entry_point": work}
    tenants = [Tenant("good", **usual), Tenant("neighbour", **{**usual, **settings})]
    scheduler, wait = MultiTenantScheduler(tenants, policy="fair", random_seed=0), _LongestWait()
    backend = LocalBackend(scheduler.tenants, checkpoint_limit=CHECKPOINT_LIMIT)
    with tempfile.TemporaryDirectory() as folder:
        stop = StoppingCriterion(max_wallclock_time=seconds)
        PoolTuner(backend, scheduler, stop, 2, directory=Path(folder), callbacks=[wait]).run()
    completed = scheduler.trials().query("tenant == 'good' and state == 'completed'")
    return len(completed), wait.seconds, ": ".join(scheduler.summary().loc[1, ["state", "reason"]])
