import numpy as np
import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.models.rung_weights import rung_weights
from mmt_scheduler.rules import RULES, AdaptiveBrackets, DynamicPromotion, MedianStopping, SuccessiveHalving
from tests.toys import ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune


def alone(**options):
    return MultiTenantScheduler([tenant(**{"searcher": "random", **options})], random_seed=0)


def view_of(scheduler):
    return scheduler._pool.planner(scheduler._pool.state.study("a")).view


@pytest.mark.parametrize("name", RULES)
class TestContract:
    @pytest.mark.parametrize("run", [tune, keep_up])
    @pytest.mark.parametrize("limit", [None, "epochs"])
    def test_it_finishes_with_a_good_trial_trained_to_the_end(self, name, run, limit, caplog):
        scheduler = alone(rule=name, max_trials=25, max_resource_attr=limit)
        reports = run(scheduler, curve_of(), max_resource_attr=limit, startup_seconds=0.2)
        best, tried = scheduler.best("a"), scheduler.trials()
        assert not {"running", "failed"} & set(tried.state) and "raised" not in caplog.text
        assert best.resource == 9 and bowl(best.config) <= np.sort(bowl({"x": tried.config_x, "y": tried.config_y}))[2]
        assert not reports.duplicated(["trial_id", "epoch"]).any() and (len(reports) < 170 or name == "none")

    def test_it_copes_with_odd_results_and_with_no_resource(self, name, caplog):
        values = iter([np.nan, 1e300, 0.1, -1e300, 0.1, np.inf] * 500)
        tenants = [tenant(rule=name, max_trials=15), plain_tenant("b", rule=name, max_trials=5)]
        scheduler = MultiTenantScheduler(tenants, random_seed=0)
        odd = lambda config: [{"epoch": e, "loss": next(values), "seconds": e} for e in range(1, 10)]  # noqa: E731
        keep_up(scheduler, {"a": odd, "b": result_of()})
        assert scheduler.summary().state.tolist() == ["finished"] * 2 and "raised" not in caplog.text


def test_the_median_rule_compares_the_best_so_far_with_running_averages():
    run = ByHand(alone(rule=MedianStopping(min_trials=3), max_resource=3))
    for curve in [(0.9, 0.5, 0.1), (0.7, 0.5, 0.1), (0.6, 0.4, 0.1)]:  # medians 0.7, then 0.6
        trial = run.start()
        for epoch, loss in enumerate(curve, start=1):
            run.report(trial, epoch=epoch, loss=loss)
    decisions = []
    for curve in [(0.71,), (0.7, 0.61), (0.59, 0.95)]:
        trial = run.start()
        decisions.append([run.report(trial, epoch=e, loss=loss) for e, loss in enumerate(curve, start=1)][-1])
    assert decisions == ["STOP", "STOP", "CONTINUE"]


def test_the_performance_curve_rule_spares_a_slow_starter_of_a_kind_that_has_won():
    run = ByHand(alone(rule={"kind": "performance_curve", "min_trials": 4}, max_resource=8))
    flat, slow = lambda epoch: 0.5, lambda epoch: 1 - 0.1 * epoch

    def last_epoch(shape, shift):
        trial = run.start()
        return next(e for e in range(1, 9) if run.report(trial, epoch=e, loss=shape(e) + shift) == "STOP")

    assert [last_epoch(shape, shift) for shift in (0.02, 0.01) for shape in (flat, slow)] == [8] * 4
    assert last_epoch(slow, 0.0) == 8 and last_epoch(flat, 0.0) < 5


def test_later_brackets_are_first_judged_at_higher_rungs():
    scheduler = alone(rule=SuccessiveHalving(brackets=3), max_trials=150)
    tune(scheduler, curve_of())
    trials = list(view_of(scheduler).trials)
    assert all(trial.rung >= trial.bracket for trial in trials)
    assert np.bincount([trial.bracket for trial in trials]) / 150 == pytest.approx(
        [9 / 16.5, 4.5 / 16.5, 3 / 16.5], abs=0.1
    )


def test_hyper_tune_shuns_a_rung_that_misleads():
    def curve(config):
        return [{"epoch": e, "loss": bowl(config) * (-1 if e == 1 else 1) + 2 / e, "seconds": e} for e in range(1, 10)]

    rule = AdaptiveBrackets(brackets=2)
    scheduler = alone(rule=rule, max_trials=70, model={"kernel": "independent"})
    tune(scheduler, curve)
    weights, odds = rung_weights(view_of(scheduler)), rule.bracket_odds(view_of(scheduler))
    assert weights[0] < 0.1 and weights.sum() == pytest.approx(1) and odds[1] > 0.8


def test_dyhpo_promotes_by_the_model_alone_when_told_to():
    scheduler = alone(rule=DynamicPromotion(probability_sh=0), rung_increment=1)
    tune(scheduler, curve_of(), seconds=40)
    tried = scheduler.trials().dropna(subset="last_resource")
    quality = bowl({"x": tried.config_x, "y": tried.config_y})
    assert quality[tried.last_resource > 4].mean() < 0.5 * quality[tried.last_resource == 1].mean()
