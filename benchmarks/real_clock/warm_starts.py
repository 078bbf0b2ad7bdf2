"""`python -m benchmarks warm`: the share of worker time that a PyTorch script spends training."""

import tempfile
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from syne_tune import StoppingCriterion
from syne_tune.config_space import loguniform

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

SCRIPT = Path(__file__).with_name("torch_script.py")
TRIAL_SECONDS, EPOCHS = 3.0, 9


@app.command()
def main(
    seconds: Annotated[float, typer.Option(min=10, help="Of each warm run.")] = 90,
    workers: Annotated[int, typer.Option(min=1)] = 2,
    publish: Publish = False,
) -> None:
    """Tune a script whose trials train for 3 s, with warm starts and without."""
    figures = {}
    for rule, label in (("none", "3 s trials"), ("adaptive", "the same, paused at rungs")):
        warm, first = training_share(seconds, workers, rule, warm=True)
        cold, start = training_share(seconds / 3, workers, rule, warm=False)  # Its first start is like any other.
        figures[f"Worker time that a PyTorch script trains: {label}"] = (
            f"{warm:.1%}, or {warm * seconds / (seconds - first):.1%} from its first step; "
            f"cold {cold:.0%} ({start:.1f} s a start)"
        )
    typer.echo("\n".join(f"{measure}: {result}" for measure, result in figures.items()))
    if publish:
        publish_rows("speed", "warm", figures)


def training_share(seconds: float, workers: int, rule: str, *, warm: bool) -> tuple[float, float]:
    """Of all time since the tuner started; and the seconds until the first trial trained."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "record")
        space = {"lr": loguniform(1e-5, 1e-1), "epochs": EPOCHS, "seconds": TRIAL_SECONDS, "record": str(record)}
        curve = {"resource_attr": "epoch", "max_resource": EPOCHS, "rule": rule}
        scheduler = MultiTenantScheduler(
            [Tenant("a", space, metric="loss", entry_point=SCRIPT, warm=warm, **curve)],  # type: ignore[arg-type]
            random_seed=0,
        )
        stop, started = StoppingCriterion(max_wallclock_time=seconds), time.monotonic()
        PoolTuner(LocalBackend(scheduler.tenants), scheduler, stop, workers, directory=Path(folder, "run")).run()
        epochs = (np.loadtxt(record) - started).clip(max=seconds)
    return float(np.diff(epochs).sum() / (workers * seconds)), float(epochs.min())
