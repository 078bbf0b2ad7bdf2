import itertools
import math

import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.search import Rambo
from mmt_scheduler.search.rambo import first_fit
from tests.toys import bowl, keep_up, plain_tenant, result_of


def uneven(config):
    return [{"loss": math.sin(12 * config["x"]) * math.cos(9 * config["y"]), "seconds": 30 ** config["x"]}]


def test_first_fit_packs_under_the_top_jobs_time():
    assert first_fit([10, 6, 11, 6, 4, 5, 3], workers=3) == [[0], [1, 4], [3, 6]]


def test_unpacked_batches_are_synchronous():
    scheduler = MultiTenantScheduler(
        [plain_tenant(searcher=Rambo(workers=3, pack=False), max_trials=22)], random_seed=0
    )
    reports = keep_up(scheduler, uneven, workers=3).set_index("trial_id").sort_index()
    starts = scheduler.decisions().time
    for batch in range(10, 22, 3):
        assert starts[batch : batch + 3].tolist() == [reports.st_tuner_time[:batch].max()] * 3


def test_a_packed_batch_gives_a_worker_several_short_jobs_beside_a_long_one():
    scheduler = MultiTenantScheduler([plain_tenant(searcher=Rambo(workers=3))], random_seed=0)
    keep_up(scheduler, uneven, workers=3, seconds=200)
    intervals = sorted(
        (interval for interval in scheduler._pool.state.intervals if interval.trial_id >= 10),
        key=lambda interval: interval.start,
    )
    ends = itertools.accumulate((interval.end for interval in intervals), max)
    barriers = [
        i for i, (end, following) in enumerate(zip(ends, intervals[1:], strict=False)) if following.start >= end
    ]
    assert max(after - before for before, after in itertools.pairwise(barriers)) > 3


@pytest.mark.parametrize(("action", "state"), [("stop", "failed"), ("requeue", "completed")])
def test_a_run_far_past_its_prediction_is_ended(action, state):
    runs = itertools.count()
    scheduler = MultiTenantScheduler([plain_tenant(overrun=2, on_overrun=action, max_trials=12)], random_seed=0)
    reports = keep_up(scheduler, lambda config: result_of(seconds=1e5 if next(runs) == 9 else 1)(config), workers=1)
    assert scheduler.trials().state[9] == state and reports.st_tuner_time.max() < 30


def test_reported_memory_is_limited_and_learned():
    def curve(config):
        return [{"loss": -config["x"] + bowl(config) / 9, "gb": 16 ** config["x"], "seconds": 1}]

    scheduler = MultiTenantScheduler(
        [plain_tenant(memory=3.9, memory_attr="gb", max_trials=30, searcher="random")], random_seed=0
    )
    keep_up(scheduler, curve, workers=1)
    trials = scheduler.trials()
    failed = trials[trials.state == "failed"]
    assert failed.reason.str.contains("its limit is 3.9").all() and 0 < len(failed) <= 5
    assert scheduler.best("a").config["x"] < 0.5
