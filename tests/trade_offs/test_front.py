"""Which reports count as results, and which of those a tenant is given."""

import math

import numpy as np
import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.records.dominance import DominanceOrder
from tests.toys import ByHand, plain_tenant, tenant

TWO = {"metric": ["accuracy", "latency"], "mode": ["max", "min"], "searcher": "random"}
LIMITED = {"limits": ["latency <= 20"], "searcher": "random"}


def by_hand(one, **options):
    return ByHand(MultiTenantScheduler([one], random_seed=0, **options))


def run(hand, *reports):
    trial = hand.start()
    for report in reports[:-1]:
        assert hand.report(trial, **report) == "CONTINUE"
    hand.complete(trial, **reports[-1])


def front_of(scheduler):
    return [(one.trial_id, one.resource, *one.values.values()) for one in scheduler.pareto("a")]


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_front_is_that_of_all_reports_after_each_and_after_a_restart(count, tmp_path):
    rng, names, reports = np.random.default_rng(count), list("abcd")[:count], {}
    settings = {"metric": names, "limits": ["size < 0.8"], "max_resource": 3, "rule": "none", "searcher": "random"}
    hand = by_hand(tenant(**settings), journal=tmp_path)
    for _ in range(10):
        trial = hand.start()
        for epoch in (1, 2, 3):
            values, size = rng.random(count).tolist(), rng.random()
            hand.report(trial, epoch=epoch, size=size, **dict(zip(names, values, strict=True)))
            reports |= {(trial.trial_id, epoch): values} if size < 0.8 else {}
            unbeaten = [key for key, own in reports.items() if not any(np.less(o, own).all() for o in reports.values())]
            assert front_of(hand.scheduler) == [(*key, *reports[key]) for key in sorted(unbeaten, key=reports.get)]
    hand.scheduler.close()
    again = MultiTenantScheduler(journal=tmp_path)
    assert again.pareto("a") == hand.scheduler.pareto("a") and again.best("a") == again.pareto("a")[0]
    assert set(again.trials().query("on_front").trial_id) == {trial_id for trial_id, _ in unbeaten}
    again.close()


def test_a_value_counts_whenever_it_is_reported():
    hand = by_hand(tenant(**TWO, max_resource=2, rule="none"))
    run(hand, {"latency": 1}, {"epoch": 1, "accuracy": 0.1}, {"epoch": 2, "accuracy": 0.2})
    run(hand, {"epoch": 1, "accuracy": 0.1, "latency": 2}, {"epoch": 2, "accuracy": 0.3})
    run(hand, {"epoch": 1, "accuracy": 0.4}, {"epoch": 2, "accuracy": 0.1}, {"latency": 3})
    run(hand, {"epoch": 1, "latency": 4}, {"epoch": 2, "latency": 4}, {"accuracy": 0.5})
    run(hand, {"epoch": 1, "accuracy": 0.6, "latency": 6}, {"epoch": 2, "latency": 5})
    trial = hand.start()
    assert hand.report(trial, epoch=2, accuracy=0.7) == "CONTINUE"
    hand.scheduler.on_trial_complete(trial, {"epoch": 2, "accuracy": 0.7, "latency": 6})
    expected = [(5, 2, 0.7, 6), (4, 2, 0.6, 5), (3, 2, 0.5, 4), (2, 1, 0.4, 3), (1, 2, 0.3, 2), (0, 2, 0.2, 1)]
    assert front_of(hand.scheduler) == expected
    assert set(hand.scheduler.trials().state) == {"completed"}


def test_a_late_value_uncovers_what_a_stale_one_hid():
    hand = by_hand(tenant(**TWO, rule="none"))
    run(hand, {"epoch": 1, "accuracy": 0.5, "latency": 5})
    trial = hand.start()
    hand.report(trial, epoch=1, accuracy=0.1, latency=1)
    hand.report(trial, epoch=2, accuracy=0.9)
    assert front_of(hand.scheduler) == [(1, 2, 0.9, 1)]
    hand.report(trial, epoch=2, latency=9)
    assert front_of(hand.scheduler) == [(1, 2, 0.9, 9), (0, 1, 0.5, 5), (1, 1, 0.1, 1)]


def test_what_is_untrained_missing_or_no_number_is_no_result(caplog):
    hand = by_hand(tenant(**TWO | {"searcher": "ei"}, rule="none"))
    run(hand, {"epoch": 1, "accuracy": 0.9})
    assert hand.scheduler.best("a") is None and "no trial has reported 'latency'" in hand.scheduler.summary().reason[0]
    assert "ended without reporting ['latency']" in caplog.text
    run(hand, {"epoch": 1, "accuracy": 0.9, "latency": math.nan})
    run(hand, {"epoch": 1, "accuracy": 0.9, "latency": -math.inf})
    run(hand, {"epoch": 1, "accuracy": 0.9, "latency": "fast"})
    run(hand, {"epoch": 0, "accuracy": 1.0, "latency": 1}, {"epoch": 1, "accuracy": 0.2, "latency": 1})
    assert front_of(hand.scheduler) == [(4, 1, 0.2, 1)] and "raised" not in caplog.text
    assert hand.scheduler.trials().reason[3] == "it reported latency='fast', which is not a number"


def test_a_further_value_is_read_from_text_from_a_nested_table_and_among_many():
    hand = by_hand(plain_tenant(metric=["loss", "size"], limits=["test/ok >= 1"]))
    run(hand, {f"n{index}": index for index in range(100)}, {"loss": 1, "size": "2.5"}, {"test": {"ok": 1}}, {"n": 0})
    assert front_of(hand.scheduler) == [(0, None, 1, 2.5)]


def test_a_lucky_result_within_the_limits_is_not_recommended():
    hand, rng = (
        by_hand(plain_tenant(**LIMITED, points_to_evaluate=[{"x": 0.6, "y": 0.5}] * 4)),
        np.random.default_rng(0),
    )
    for luck in [-0.5, 0.2, 0.2, 0.1, *rng.normal(0, 0.05, 30)]:
        trial = hand.start()
        hand.complete(trial, loss=trial.config["x"] + luck, latency=25 - 20 * trial.config["x"])
    best, advised = hand.scheduler.best("a"), hand.scheduler.recommend("a")
    assert best.trial_id == 0 and 0.25 <= advised.config["x"] < 0.45
    assert advised.interval[0] < advised.config["x"] < advised.interval[1]


def test_ties_among_the_best_results_do_not_hide_that_they_were_lucky():
    hand, rng = by_hand(plain_tenant(**LIMITED)), np.random.default_rng(0)
    for _ in range(40):
        trial = hand.start()
        hand.complete(trial, loss=max(round(trial.config["x"] + rng.normal(0, 0.2), 1), 0.2), latency=10)
    low, high = hand.scheduler.recommend("a").interval
    assert hand.scheduler.best("a").value == 0.2 and low < high


def test_only_results_within_the_limits_are_given_and_the_limits_can_change():
    hand = by_hand(plain_tenant(**LIMITED, target=0.15))
    scheduler = hand.scheduler
    run(hand, {"loss": 0.1, "latency": 40})
    run(hand, {"loss": 0.2, "latency": 25})
    assert (scheduler.best("a"), scheduler.recommend("a"), scheduler.pareto("a")) == (None, None, [])
    assert scheduler.summary().reason[0].endswith("no trial has met its limits: the nearest has 25 for latency <= 20")
    run(hand, {"loss": 0.5, "latency": 20})
    assert (scheduler.best("a").trial_id, scheduler.recommend("a").trial_id) == (2, 2)
    assert scheduler.trials().within_limits.tolist() == [False, False, True]
    assert scheduler.summary().state[0] == "active" and "limits" not in scheduler.summary().reason[0]
    scheduler.update_tenant("a", limits=["latency <= 30"])
    assert scheduler.best("a").trial_id == 1
    scheduler.update_tenant("a", limits=None)
    assert (scheduler.best("a").trial_id, scheduler.summary().state[0]) == (0, "finished")


def test_a_limit_on_worker_seconds_picks_the_step():
    hand = by_hand(tenant(limits=["worker_seconds <= 25"], rule="none"))
    run(hand, *({"epoch": epoch, "loss": 1 / epoch, "st_worker_time": 10.0 * epoch} for epoch in (1, 2, 3)))
    for result in (hand.scheduler.best("a"), hand.scheduler.recommend("a")):
        assert (result.resource, result.value) == (2, 0.5)


def test_edits_move_the_front():
    hand = by_hand(plain_tenant(**TWO))
    for accuracy, latency in ((0.9, 1), (0.5, 5), (0.4, 4), (0.5, 5)):
        run(hand, {"accuracy": accuracy, "latency": latency})
    hand.scheduler.mark_infeasible(0)
    assert [row[0] for row in front_of(hand.scheduler)] == [1, 3, 2]
    hand.scheduler.correct_result(2, 0.6)
    assert front_of(hand.scheduler) == [(2, None, 0.6, 4)]


def test_a_rung_ranks_by_limits_and_then_by_how_many_beat_a_trial():
    order = DominanceOrder(2)
    entries = [(0.5, 0, 0), (0, 3, 3), (0, 1, 9), (0, 2, math.nan), (0, 4, 4), (0.1, 9, 9)]
    for trial_id, (excess, *losses) in enumerate(entries):
        order.enter(trial_id, excess, np.array(losses), trial_id / 10)
    assert order.ranked() == [2, 1, 3, 4, 5, 0]
    order.enter(3, 0, np.array([2.0, 1.0]), 0.3)
    assert (order.ranked(), order.place(1)) == ([2, 3, 1, 4, 5, 0], 2)
