"""What more worker time would buy, and searches that end by it or by a known limit."""

import numpy as np
import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.rules.adaptive import earliness, steepness
from tests.toys import ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant


def searched(trials, loss=bowl, **options):
    scheduler = MultiTenantScheduler([plain_tenant(searcher="random", **options)], random_seed=0)
    ByHand(scheduler).evaluate(loss, trials)
    return scheduler


def test_more_time_buys_more_but_ever_less_of_it():
    scheduler = searched(10)
    none, some, double = (scheduler.outlook("a", seconds) for seconds in (0, 10, 20))
    assert none.gain == 0 < some.gain < double.gain < 2 * some.gain
    assert some.interval[0] <= some.gain <= some.interval[1]
    assert searched(200).outlook("a", 10).gain < some.gain / 10


def test_the_gain_is_in_the_metrics_unit_whichever_way_it_runs():
    percent = searched(10, lambda config: 100 - 100 * bowl(config), mode="max")
    assert percent.outlook("a", 10).gain == pytest.approx(100 * searched(10).outlook("a", 10).gain)


def test_there_is_no_outlook_before_there_is_anything_to_judge_by():
    assert searched(1).outlook("a", 10) is None
    with pytest.raises(ValueError, match="seconds=-1"):
        searched(1).outlook("a", -1)


def test_a_continued_run_has_the_same_outlook(tmp_path):
    first = MultiTenantScheduler([plain_tenant()], journal=tmp_path)
    ByHand(first).evaluate(bowl, 12)
    first.close()
    assert MultiTenantScheduler([plain_tenant()], journal=tmp_path).outlook("a", 9) == first.outlook("a", 9)


def test_a_search_that_has_converged_gives_its_workers_back_until_it_is_asked_for_more():
    scheduler = MultiTenantScheduler([plain_tenant(tolerance=0.01), plain_tenant("b")], random_seed=0)
    keep_up(scheduler, result_of(), seconds=30)
    summary = scheduler.summary().set_index("tenant")
    assert summary.state["a"] == "finished" and "tolerance of 0.01" in summary.reason["a"]
    assert summary.trials["a"] < summary.trials["b"] / 2 and summary.best["a"] < 0.01
    scheduler.update_tenant("a", tolerance=1e-12)
    assert scheduler.summary().state[0] == "active"


def test_a_search_that_never_moves_converges():
    scheduler = MultiTenantScheduler([plain_tenant(tolerance=0.01)], random_seed=0)
    keep_up(scheduler, result_of(lambda config: 1.0), workers=1)
    assert len(scheduler.trials()) == 10


@pytest.mark.parametrize("limit", ["budget", "deadline"])
@pytest.mark.parametrize("seconds", [22, 34])
def test_near_a_known_end_the_best_candidates_are_finished(limit, seconds):
    limited = tenant(budget=seconds if limit == "budget" else None, searcher="random")
    scheduler = MultiTenantScheduler([limited], random_seed=seconds)
    keep_up(scheduler, curve_of(), workers=1, seconds=seconds if limit == "deadline" else None)
    assert scheduler.best("a").resource == 9 and (scheduler.trials().last_resource == 9).sum() > 1


def test_the_rule_finds_out_that_first_steps_are_too_early_to_tell():
    def slow_start(config):
        start = np.sin(50 * config["x"]) / 10
        for epoch in range(1, 10):
            yield {"epoch": epoch, "loss": bowl(config) if epoch > 3 else 3 - epoch / 2 + start, "seconds": epoch}

    def earliness_of(curve):
        scheduler = MultiTenantScheduler([tenant(searcher="random")], random_seed=0)
        keep_up(scheduler, curve, workers=1, seconds=60)
        return earliness(scheduler._pool.state.study("a").ledger, 0)

    assert earliness_of(slow_start) > 0.9 and earliness_of(curve_of()) < 0.5


def crossing(config):
    """The best configurations start worst, as a forest of deep trees does."""
    for epoch in range(1, 10):
        yield {"epoch": epoch, "loss": config["x"] + 4 * (1 - config["x"]) / epoch**2, "seconds": epoch}


def test_a_curve_that_still_falls_is_steeper_than_a_better_one_that_is_flat():
    points = [{"x": x, "y": 0.5} for x in (1.0, 0.0, 0.9)]
    scheduler = MultiTenantScheduler([tenant(points_to_evaluate=points, rule="none")])
    hand, losses = ByHand(scheduler), ([1.0, 1.0, 1.0], [9.0, 4.0, 2.0], [1.3, 1.2, 1.19])
    for curve in losses:
        trial = hand.start()
        for epoch, loss in enumerate(curve, 1):
            hand.report(trial, epoch=epoch, loss=loss)
    ledger = scheduler._pool.state.study("a").ledger
    flat, falling, levelling = (steepness(ledger, trial) for trial in ledger.trials.values())
    assert flat == 0 and levelling < 0.1 and falling > 0.6
    assert [seen.fall for seen in ledger.observations if seen.rung == 1] == pytest.approx([0, 2, 0.01])


def test_the_best_configuration_is_found_although_it_starts_worst():
    scheduler = MultiTenantScheduler([tenant()], random_seed=0)
    keep_up(scheduler, crossing, workers=1, seconds=80)
    assert scheduler.best("a").config["x"] < 0.1
