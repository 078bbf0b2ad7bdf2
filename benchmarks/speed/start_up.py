"""How long commands take to start, beside importing Syne Tune."""

import resource
import subprocess
import sys
import tempfile

from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.simulation import simulate
from benchmarks.harness.tables import Table
from benchmarks.speed.meter import Meter, wavy_pool


def start_up(repeats: int) -> Table:
    with tempfile.TemporaryDirectory() as directory:
        pool = wavy_pool(4, 2)
        scheduler = multi_tenant(pool, 0, journal=directory)
        simulate(pool, Meter(scheduler, 40))
        scheduler.close()
        commands = {
            "import syne_tune": ["-c", "import syne_tune"],
            "import mmt_scheduler": ["-c", "import mmt_scheduler"],
            "from mmt_scheduler import MultiTenantScheduler": ["-c", "from mmt_scheduler import MultiTenantScheduler"],
            "mmt status": ["-m", "mmt_scheduler", "status", directory],
        }
        rounds = [[_cpu_seconds(arguments) for arguments in commands.values()] for _ in range(repeats)]
    quickest = [min(seconds) for seconds in zip(*rounds, strict=True)]
    rows = [[f"`{name}`", f"{s:.2f}", f"{s / quickest[0]:.2f}"] for name, s in zip(commands, quickest, strict=True)]
    return Table(f"Start-up, the quickest of {repeats}", ["Command", "CPU s", "Relative"], rows)


def _cpu_seconds(arguments: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
