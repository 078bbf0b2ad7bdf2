"""What a replay says about a number of workers."""

from collections.abc import Sequence
from typing import NamedTuple

from mmt_scheduler.analysis.recordings import Recording
from mmt_scheduler.analysis.regrets import regret
from mmt_scheduler.schedulers.adapter import PoolScheduler, engine_of

LEVELS = (0.1, 0.01, 0.0)


class Outcome(NamedTuple):
    """Regret is a share of each tenant's recorded range, so that unlike metrics can be averaged."""

    times: list[float]  # at which mean regret was down to each of `LEVELS`; NaN if it never was
    end: float
    busy: float  # the share of worker time in use until then
    final_regret: float


def outcome_of(scheduler: PoolScheduler, recordings: Sequence[Recording], n_workers: int) -> Outcome:
    extremes = {recording.tenant.name: pair for recording in recordings if (pair := recording.extremes())}
    optima, worst = ({name: pair[side] for name, pair in extremes.items()} for side in (0, 1))
    curve = regret(scheduler, optima, worst=worst, relative=True)
    times = [float(curve["time"][curve["instantaneous"] <= level].min()) for level in LEVELS]
    end = max(interval.end for interval in engine_of(scheduler).pool.state.intervals)
    busy = scheduler.summary()["worker_seconds"].sum() / (n_workers * end) if end else 0.0
    return Outcome(times, end, busy, curve["instantaneous"].iloc[-1])
