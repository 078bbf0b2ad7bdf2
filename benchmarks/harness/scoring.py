"""Regret of one run, and comparisons over seeds with bootstrap intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness.claims import Claims, claims_of, total
from benchmarks.harness.problems import Array, Pool, Task
from benchmarks.harness.simulation import Trace

# Curves are kept at these fractions of the horizon: 0, then sixteen points for each doubling from 1/256 to 1.
TIME_GRID: Array = np.concatenate([[0.0], 2.0 ** (np.arange(-128, 1) / 16)])
CHECKPOINTS = (0.25, 0.5, 1.0)
RESAMPLES = 1000
_AVERAGED = ("regret", "curve", "trials", "modelled")


@dataclass(frozen=True)
class Score:
    """One method on one seed. Both regrets are exact averages over the horizon; `curve` is on `TIME_GRID`."""

    pool: str
    regret: float
    worst_tenant_regret: float
    cpu_seconds: float
    curve: Array
    trials: float = 0.0  # For each tenant, as is the next.
    modelled: float = 0.0  # Trials that a peer's model chose.
    claims: Claims = field(default_factory=dict)


Scores = Mapping[int, Score]  # By seed.


class Estimate(NamedTuple):
    """A figure and its 95% interval over seeds."""

    value: float
    low: float
    high: float
    seeds: int

    def __format__(self, spec: str) -> str:
        interval = f" [{self.low:{spec}}, {self.high:{spec}}]" if self.seeds > 1 else ""
        return f"{self.value:{spec}}{interval}"


def score(trace: Trace) -> Score:
    horizon, tasks = trace.pool.horizon, trace.pool.tasks
    curves, averages = [], []
    for task in tasks:
        times, regret = regret_steps(task, trace)
        curves.append(regret[np.searchsorted(times, TIME_GRID * horizon, side="right") - 1])
        averages.append(float(regret @ np.diff(times, append=horizon)) / horizon)
    return Score(
        trace.pool.fingerprint,
        float(np.mean(averages)),
        max(averages),
        trace.cpu_seconds,
        np.mean(curves, axis=0),
        len({run.trial_id for run in trace.intervals}) / len(tasks),
        getattr(trace.scheduler, "modelled", 0) / len(tasks),
        claims_of(trace),
    )


def joint_score(pool: Pool, parts: Sequence[Score]) -> Score:
    """Of a pool, from those of its parts."""
    means = {name: np.mean([getattr(part, name) for part in parts], axis=0) for name in _AVERAGED}
    worst, cpu_seconds = max(part.worst_tenant_regret for part in parts), sum(part.cpu_seconds for part in parts)
    sums: dict[str, Any] = {"cpu_seconds": cpu_seconds, "claims": total(part.claims for part in parts)}
    return replace(parts[0], pool=pool.fingerprint, worst_tenant_regret=worst, **sums, **means)


def regret_steps(task: Task, trace: Trace) -> tuple[Array, Array]:
    """One tenant's regret as a step function: the times from which each value holds, and the values.

    It is that of the true value of what the tenant would take: the recommendation, or else the best report.
    """
    taken = [(time, report) for time, report, _ in trace.recommendations if report.tenant == task.name]
    if not trace.recommendations:
        for report in trace.reports:
            if report.tenant == task.name and (not taken or task.sign * (report.value - taken[-1][1].value) < 0):
                taken.append((report.time, report))
    regrets = [task.regret(task.worst), *(task.regret(report.true_value) for _, report in taken)]
    return np.array([0.0, *(time for time, _ in taken)]), np.fmin(regrets, regrets[0])


def mean_of(scores: Scores, figure: Callable[[Score], float] = lambda run: run.regret) -> Estimate:
    values = np.array([figure(scores[seed]) for seed in sorted(scores)])
    return bootstrap(lambda rows: float(values[rows].mean()), len(values))


def mean_curve(scores: Scores) -> tuple[Array, Array, Array]:
    """The regret curve averaged over seeds, and the lower and upper edge of its pointwise 95% band."""
    curves = np.array([scores[seed].curve for seed in sorted(scores)])
    low, high = np.percentile([curves[rows].mean(axis=0) for rows in _resamples(len(curves))], [2.5, 97.5], axis=0)
    return curves.mean(axis=0), low, high


def times_sooner(ours: Scores, peer: Scores) -> Estimate:
    """How many times sooner we reach the peer's regret, on the seeds both have, resampled in pairs."""
    seeds = sorted(ours.keys() & peer.keys())
    if not seeds:
        raise ValueError(f"ours (seeds {sorted(ours)}) and peer (seeds {sorted(peer)}) must have a seed in common")
    if stale := [seed for seed in seeds if ours[seed].pool != peer[seed].pool]:
        raise ValueError(f"seeds={stale} must be the same pools for both methods; run the peer again with --rerun")
    our_curves, peer_curves = (np.array([scores[seed].curve for seed in seeds]) for scores in (ours, peer))
    return bootstrap(lambda rows: speedup(our_curves[rows].mean(axis=0), peer_curves[rows].mean(axis=0)), len(seeds))


def speedup(ours: Array, peer: Array) -> float:
    """The geometric mean, over the checkpoints, of the peer's time to its regret there divided by ours."""
    ratios = []
    for level in np.interp(CHECKPOINTS, TIME_GRID, peer):
        if level >= ours[-1]:
            our_time, peer_time = _time_to_reach(ours, level), _time_to_reach(peer, level)
        else:
            # We never get there. The peer's lead at our final regret is the nearest thing that can be measured.
            our_time, peer_time = 1.0, _time_to_reach(peer, ours[-1])
        ratios.append(peer_time / our_time)
    return float(np.exp(np.log(ratios).mean()))


def _time_to_reach(curve: Array, level: float) -> float:
    """The first time at which `curve` is down to `level`, and no earlier than the grid can resolve."""
    after = int(np.argmax(curve <= level))
    if after <= 1:
        return float(TIME_GRID[1])
    return float(np.interp(level, curve[[after, after - 1]], TIME_GRID[[after, after - 1]]))


def _resamples(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).integers(count, size=(RESAMPLES, count))


def bootstrap(statistic: Callable[[NDArray[np.int64]], float], count: int) -> Estimate:
    low, high = np.percentile([statistic(rows) for rows in _resamples(count)], [2.5, 97.5])
    return Estimate(statistic(np.arange(count)), float(low), float(high), count)
