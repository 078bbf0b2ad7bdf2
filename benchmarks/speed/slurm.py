"""`python -m benchmarks slurm`: how long an allocation waits between trials, and how many jobs many trials need."""

import itertools
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer
from syne_tune.config_space import uniform

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.speed.slurm_cluster import missing_programs, slurm_on_loopback
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import SlurmBackend

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

# It works for a random time, so that its end does not keep step with anybody's polls.
SCRIPT = """
import json, os, random, time
started = time.time()
time.sleep(random.uniform(0.1, 0.5))
values = {"loss": random.random(), "job": int(os.environ["SLURM_JOB_ID"]), "started": started, "ended": time.time()}
print("[tune-metric]:", json.dumps(values))
"""


@app.command()
def main(
    trials: Annotated[int, typer.Option(min=20, help="Shared by two tenants.")] = 100,
    workers: Annotated[int, typer.Option(min=1, max=4)] = 2,
    publish: Publish = False,
) -> None:
    """Time the gap between one script's last line and the next one's first, on a real Slurm on loopback."""
    if missing := missing_programs():
        raise typer.BadParameter(f"it needs Slurm and munge, and there is no {', '.join(missing)}")
    gaps, submissions = measure(trials, workers)
    figures = {
        "Slurm, from a free worker to its next trial: median, longest": (
            f"{statistics.median(gaps):.2f} s, {max(gaps):.2f} s"
        ),
        f"Slurm jobs submitted for {trials} short trials on {workers} workers": str(submissions),
    }
    typer.echo("\n".join(f"{name}: {result}" for name, result in figures.items()))
    if publish:
        publish_rows("speed", "slurm", figures)


def measure(trials: int, workers: int) -> tuple[list[float], int]:
    """The gaps within each job, and the number of jobs as Slurm counts them."""
    with slurm_on_loopback() as cluster, tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "train.py")).write_text(SCRIPT)
        shares = {"a": trials // 2, "b": trials - trials // 2}
        tenants = [
            Tenant(name, {"x": uniform(0, 1)}, metric="loss", entry_point=script, max_trials=share)
            for name, share in shares.items()
        ]
        scheduler = MultiTenantScheduler(tenants, random_seed=0)
        PoolTuner(SlurmBackend(scheduler.tenants), scheduler, n_workers=workers, directory=Path(folder, "run")).run()
        by_job = defaultdict(list)
        for trial in scheduler.trials().sort_values("started").itertuples():
            by_job[trial.job].append(trial)
        pairs = (pair for runs in by_job.values() for pair in itertools.pairwise(runs))
        return [later.started - earlier.ended for earlier, later in pairs], len(cluster.jobs("all"))
