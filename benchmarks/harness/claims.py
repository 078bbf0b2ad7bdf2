"""What `recommend` and `outlook` claimed in a run, against the truth. Amounts are shares of a task's range."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from benchmarks.harness.problems import Task
from benchmarks.harness.simulation import Trace

ASKED_AT = (1 / 16, 1 / 8, 1 / 4)  # Of an equal share of the worker time.

Claims = Mapping[str, float]  # Sums, which can be added over runs.


def claims_of(trace: Trace) -> Claims:
    return total(check(task, trace) for task in trace.pool.tasks for check in (_of_recommendation, _of_outlooks))


def total(claims: Iterable[Claims]) -> Claims:
    sums: Counter[str] = Counter()
    for one in claims:
        sums.update(one)
    return dict(sums)


def _of_recommendation(task: Task, trace: Trace) -> Claims:
    """At the end, and only where reports are noisy."""
    advised = [one for one in trace.recommendations if one.report.tenant == task.name]
    if task.draw is None or not advised:
        return {}
    _, taken, estimate = advised[-1]
    best = min((one for one in trace.reports if one.tenant == task.name), key=lambda one: task.sign * one.value)
    return {
        "recommendations": 1,
        "best_overstated": task.sign * (best.true_value - best.value) / _range(task),
        "recommendation_overstated": task.sign * (taken.true_value - estimate.value) / _range(task),
        "recommendations_covered": int(estimate.interval[0] <= taken.true_value <= estimate.interval[1]),
    }


def _of_outlooks(task: Task, trace: Trace) -> Claims:
    """A gain counts for at most the whole range, or one outlier would be all."""
    sums: Counter[str] = Counter()
    asked = [one for one in trace.outlooks if one.report.tenant == task.name]
    seconds = np.array([one.seconds for one in asked])
    bests = np.minimum.accumulate([task.sign * one.report.value for one in asked])
    share = trace.pool.horizon * trace.pool.workers / len(trace.pool.tasks)
    for now in set(np.searchsorted(seconds, np.multiply(share, ASKED_AT)).tolist()) - {len(asked)}:
        later = np.searchsorted(seconds, 2 * seconds[now], side="right")
        if later < len(asked) and (answer := asked[now].answer) is not None:
            gain = float(bests[now] - bests[later - 1])
            expected, realised = (min(amount / _range(task), 1.0) for amount in (answer.gain, gain))
            is_covered = int(answer.interval[0] <= gain <= answer.interval[1])
            sums.update({"outlooks": 1, "expected": expected, "realised": realised, "outlooks_covered": is_covered})
    return sums


def _range(task: Task) -> float:
    return abs(task.worst - task.best)
