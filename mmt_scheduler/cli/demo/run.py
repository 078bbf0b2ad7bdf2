"""Tuning the demo's tenants."""

from pathlib import Path
from tempfile import TemporaryDirectory

from syne_tune import StoppingCriterion

from mmt_scheduler import MultiTenantScheduler, PoolTuner, backends
from mmt_scheduler.cli.demo.tenants import demo_tenants
from mmt_scheduler.cli.errors import complain
from mmt_scheduler.cli.progress import Progress
from mmt_scheduler.cli.tables import plain_console, print_best

BACKENDS = {"local": "LocalBackend", "ray": "RayBackend"}  # By name, since Ray may not be installed.


def run_demo(*, seconds: float, workers: int, directory: Path | None, kind: str = "local") -> bool:
    """Tune, and print the outcome. Returns whether all went well: the demo's trials should never fail."""
    console, tenants = plain_console(), demo_tenants()
    scheduler = MultiTenantScheduler(tenants, random_seed=0)
    backend = getattr(backends, BACKENDS[kind])(scheduler.tenants, env={"OMP_NUM_THREADS": "1"})
    opening = f"Tuning {len(tenants)} tenants for {seconds:g} s, {workers} at a time. Ctrl-C ends early."

    with TemporaryDirectory(prefix="mmt-demo-") as scratch:
        PoolTuner(
            backend,
            scheduler,
            StoppingCriterion(max_wallclock_time=seconds),
            n_workers=workers,
            directory=directory or Path(scratch),
            callbacks=[Progress(scheduler.summary, console, opening)],
        ).run()
        print_best(scheduler, console)
        failed = scheduler.trials().query("state == 'failed'")["trial_id"].tolist()
        if failed:
            complain(f"Trial {failed[0]} failed:\n" + "".join(backend.stderr(failed[0])))
    return not failed
