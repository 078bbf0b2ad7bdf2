"""`python -m benchmarks polling`: SageMakerBackend's request rates, and how late they make a report.

The real backend runs on a simulated clock, against an account in memory that answers at once.
"""

import bisect
import json
import math
import random
import tempfile
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer
from syne_tune.backend.trial_status import Status
from syne_tune.constants import ST_WORKER_TIMESTAMP

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.tables import Table
from mmt_scheduler.backends.sagemaker import SageMakerBackend
from mmt_scheduler.backends.sagemaker.aws import OPERATIONS, Timer
from mmt_scheduler.backends.sagemaker.container.launcher import EXIT_KEY

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

# Calls a second for an account, in the strictest regions, from CloudWatch Logs' quotas. We know of none for SageMaker.
DOCUMENTED_LIMITS = {"get_log_events": 10, "describe_log_streams": 25}
STARTUP_SECONDS, EPOCH_SECONDS, ENDING_SECONDS, LOOP_SECONDS = 120, 30, 20, 0.25
PAUSED_SHARE = 0.05  # of the reports
OPTIONS: dict[str, Any] = {"s3_uri": "s3://bucket", "image": "image", "role": "arn:aws:iam::123456789012:role/train"}


class Outcome(NamedTuple):
    calls: dict[str, list[float]]  # when each was made
    delays: list[float]  # from a report's printing to its delivery


@app.command()
def main(
    workers: Annotated[list[int] | None, typer.Option(min=1, show_default="10, 40 and 100")] = None,
    seconds: Annotated[int, typer.Option(min=300, help="Simulated time.")] = 3600,
    publish: Publish = False,
) -> None:
    """Count the backend's requests to AWS, and time its reports."""
    outcomes = {size: simulate(size, seconds, run_seconds=600) for size in workers or [10, 40, 100]}
    most = max(outcomes)
    rates = [
        [name, f"{len(times) / seconds:.2f}", str(peak_rate(times)), str(DOCUMENTED_LIMITS.get(name, "none known"))]
        for name, times in outcomes[most].calls.items()
    ]
    delays = [
        [str(size), f"{len(outcome.delays):,}", *(f"{s:.1f}" for s in np.percentile(outcome.delays, [50, 95, 100]))]
        for size, outcome in outcomes.items()
    ]
    typer.echo(Table(f"Requests a second at {most} workers", ["Operation", "Mean", "Peak", "Limit"], rates).markdown())
    typer.echo(Table("Delay of a report", ["Workers", "Reports", "Median s", "95% s", "Longest s"], delays).markdown())
    if publish:
        peaks = ", ".join(str(peak_rate(outcomes[most].calls[name])) for name in DOCUMENTED_LIMITS)
        median, slow = np.percentile(outcomes[most].delays, [50, 95])
        figures = {
            f"SageMaker, {most} workers: most log reads and listings a second (AWS allows 10, 25)": peaks,
            f"SageMaker, {most} workers: a report's delay, median and 95%": f"{median:.1f} s, {slow:.1f} s",
        }
        publish_rows("speed", "polling", figures)


def peak_rate(times: list[float]) -> int:
    """The most calls in any one second."""
    return max(bisect.bisect_left(times, time + 1) - index for index, time in enumerate(times))


def simulate(workers: int, seconds: float, run_seconds: float) -> Outcome:
    timer, rng = _SimulatedTimer(), random.Random(0)
    account, delays, running = _Account(timer, run_seconds), [], set[int]()
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "train.py")
        script.touch()
        backend = SageMakerBackend(script, timer=timer, **OPTIONS)
        backend.set_path(str(Path(folder, "trials")))
        backend._aws.clients = dict.fromkeys(("sagemaker", "logs", "s3"), account)
        vars(backend._aws).update(region=None, in_background=_at_once)
        while timer.now() < seconds:
            running |= {backend.start_trial({}).trial_id for _ in range(workers - len(running))}
            statuses, results = backend.fetch_status_results(sorted(running))
            running = {trial_id for trial_id, (_, status) in statuses.items() if status == Status.in_progress}
            for trial_id, report in results:
                delays.append(timer.now() - report[ST_WORKER_TIMESTAMP])
                if trial_id in running and rng.random() < PAUSED_SHARE:
                    backend.pause_trial(trial_id)
                    running.remove(trial_id)
            timer.sleep(LOOP_SECONDS)
    return Outcome(dict(account.calls), delays)


def _at_once(action: Callable[[], Any]) -> Future[Any]:
    done: Future[Any] = Future()
    done.set_result(action())
    return done


class _SimulatedTimer(Timer):
    _now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += seconds


@dataclass
class _Job:
    lines: list[tuple[float, dict[str, Any]]]
    stopped_at: float = math.inf


class _Account:
    """Stands in for all three boto3 clients."""

    def __init__(self, timer: Timer, run_seconds: float) -> None:
        self._timer, self._run_seconds, self._rng = timer, run_seconds, random.Random(1)
        self._jobs: dict[str, _Job] = {}
        self.calls: dict[str, list[float]] = defaultdict(list)

    def __getattr__(self, operation: str) -> Callable[..., dict[str, Any]]:
        def call(**request: Any) -> dict[str, Any]:
            if operation not in OPERATIONS:
                return {}
            self.calls[operation].append(self._timer.now())
            return getattr(self, f"_{operation}")(request, self._timer.now())

        return call

    def get_paginator(self, operation: str) -> SimpleNamespace:
        return SimpleNamespace(paginate=lambda **_: [])

    def _create_training_job(self, request: dict[str, Any], now: float) -> dict[str, Any]:
        ready, epoch = (self._rng.uniform(0.5, 1.5) * mean for mean in (STARTUP_SECONDS, EPOCH_SECONDS))
        times = [now + ready + epoch * count for count in range(1, int(self._run_seconds / EPOCH_SECONDS) + 1)]
        reports: list[tuple[float, dict[str, Any]]] = [(time, {ST_WORKER_TIMESTAMP: time}) for time in times]
        self._jobs[request["TrainingJobName"]] = _Job([*reports, (times[-1], {EXIT_KEY: 0})])
        return {}

    def _stop_training_job(self, request: dict[str, Any], now: float) -> dict[str, Any]:
        self._jobs[request["TrainingJobName"]].stopped_at = now
        return {}

    def _describe_training_job(self, request: dict[str, Any], now: float) -> dict[str, Any]:
        job = self._jobs[request["TrainingJobName"]]
        if now >= job.stopped_at:
            status = "Stopped" if now >= job.stopped_at + ENDING_SECONDS else "Stopping"
        else:
            status = "Completed" if now >= job.lines[-1][0] + ENDING_SECONDS else "InProgress"
        return {"TrainingJobStatus": status, "ResourceConfig": {}, "TrainingStartTime": datetime.now()}

    def _describe_log_streams(self, request: dict[str, Any], now: float) -> dict[str, Any]:
        prefix = request["logStreamNamePrefix"]
        has_output = now >= self._jobs[prefix.removesuffix("/")].lines[0][0]
        return {"logStreams": [{"logStreamName": f"{prefix}algo-1"}] if has_output else []}

    def _get_log_events(self, request: dict[str, Any], now: float) -> dict[str, Any]:
        printed = [line for time, line in self._jobs[request["logStreamName"].partition("/")[0]].lines if time <= now]
        unread = printed[int(request.get("nextToken", 0)) :]
        events = [{"message": f"[tune-metric]: {json.dumps(line)}"} for line in unread]
        return {"events": events, "nextForwardToken": str(len(printed))}
