"""`python -m benchmarks dispatch`: how long a free worker waits for its next script, on Ray and locally."""

import itertools
import os
import statistics
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from syne_tune.config_space import uniform

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.tables import Table
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend, RayBackend

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

HEADER = ["Backend", "Gaps", "Median ms", "90th percentile ms", "Times local"]
# It works for a random time, so that its end does not keep step with the tuner's polls.
SCRIPT = """
import time
started = time.time()
import pathlib, random, sys
time.sleep(random.uniform(0.1, 0.2))
with pathlib.Path(sys.argv[sys.argv.index("--times") + 1]).open("a") as times:
    print(started, time.time(), file=times)
print('[tune-metric]: {"loss": 0}', flush=True)
"""


@app.command()
def main(
    trials: Annotated[int, typer.Option(min=3, help="Trials on each backend.")] = 61,
    sleep_time: Annotated[float, typer.Option(min=0, help="Seconds between the tuner's polls.")] = 0.1,
    publish: Publish = False,
) -> None:
    """Time the gap between one script's last line and the next one's first, on one worker."""
    gaps = {backend.__name__: measure(backend, trials, sleep_time) for backend in (LocalBackend, RayBackend)}
    rows = []
    for name, seconds in gaps.items():
        median, slow = statistics.median(seconds), statistics.quantiles(seconds, n=10)[-1]
        ratio = median / statistics.median(gaps["LocalBackend"])
        rows.append([name, str(len(seconds)), f"{1000 * median:.0f}", f"{1000 * slow:.0f}", f"{ratio:.2f}"])
    title = f"From a free worker to the next script ({os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f})"
    typer.echo(Table(title, HEADER, rows).markdown())
    if publish:
        medians = ", ".join(f"{row[2]} ms" for row in rows)
        publish_rows("speed", "dispatch", {"From a free worker to its next script: locally, on Ray": medians})


def measure(backend: type[LocalBackend | RayBackend], trials: int, sleep_time: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        script, times = Path(folder, "train.py"), Path(folder, "times")
        script.write_text(SCRIPT)
        space = {"x": uniform(0, 1), "times": str(times)}
        tenant = Tenant("a", space, metric="loss", searcher="random", max_trials=trials)
        scheduler = MultiTenantScheduler([tenant], random_seed=0)
        PoolTuner(backend(script), scheduler, directory=Path(folder, "run"), sleep_time=sleep_time).run()
        runs = [[float(word) for word in line.split()] for line in times.read_text().splitlines()]
    return [started - ended for (_, ended), (started, _) in itertools.pairwise(runs)]
