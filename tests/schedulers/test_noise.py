"""Noisy results: repeats, and a recommendation that is free of luck."""

import numpy as np
import pytest
from syne_tune.config_space import choice

from mmt_scheduler import BayesianOptimization, MultiTenantScheduler
from tests.toys import SPACE, ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune


def noisy(seed, deviation=0.05, loss=bowl):
    rng = np.random.default_rng(seed)
    return lambda config: loss(config) + deviation * rng.standard_normal()


def test_the_recommendation_overstates_far_less_than_the_best_report():
    luck, covered = [], []
    for seed in range(8):
        scheduler = MultiTenantScheduler([plain_tenant()], random_seed=seed)
        ByHand(scheduler).evaluate(noisy(seed), 40)
        best, advised = scheduler.best("a"), scheduler.recommend("a")
        luck.append([bowl(result.config) - result.value for result in (best, advised)])
        covered.append(advised.interval[0] <= bowl(advised.config) <= advised.interval[1])
    of_best, of_advised = np.mean(luck, axis=0)
    assert abs(of_advised) < of_best / 2 and sum(covered) >= 6


@pytest.mark.parametrize(("mode", "sign"), [("min", 1), ("max", -1)])
def test_points_listed_again_are_run_again_and_averaged(mode, sign):
    lucky, steady = {"x": 0.1, "y": 0.1}, {"x": 0.9, "y": 0.9}
    scheduler = MultiTenantScheduler([plain_tenant(points_to_evaluate=[lucky, steady] * 3, mode=mode)], random_seed=0)
    losses = iter([0.1, 0.3, 0.9, 0.2, 0.8, 0.4])
    configs = ByHand(scheduler).evaluate(lambda config: sign * next(losses), 6)
    assert [config["x"] for config in configs] == [0.1, 0.9] * 3
    advised = scheduler.recommend("a")
    assert scheduler.best("a").config == lucky and advised.config == steady and advised.trial_id == 3
    assert advised.value == pytest.approx(sign * 0.3) and advised.interval[0] < advised.value < advised.interval[1]


def test_repeats_that_are_still_due_survive_a_restart(tmp_path):
    def opened():
        return MultiTenantScheduler([plain_tenant(points_to_evaluate=[{"x": 0.1}] * 3)], journal=tmp_path)

    ByHand(first := opened()).evaluate(bowl, 2)
    first.close()
    assert [config["x"] == 0.1 for config in ByHand(opened(), first_id=2).evaluate(bowl, 2)] == [True, False]


def test_trials_left_over_in_a_small_space_go_to_repeats_if_results_are_noisy():
    def trials(seed, deviation):
        loss = noisy(seed, deviation, lambda config: 0.1 * "abcd".index(config["kind"]))
        small = plain_tenant(space={"kind": choice(list("abcd"))}, max_trials=16)
        keep_up(scheduler := MultiTenantScheduler([small], random_seed=seed), result_of(loss), workers=1)
        return len(scheduler.trials())

    assert trials(0, 0.0) == 5 and np.mean([trials(seed, 0.3) for seed in range(4)]) > 8


def test_one_lucky_step_of_a_curve_is_not_taken_for_its_level():
    def curve(config):
        rng = np.random.default_rng(int(1e9 * config["x"]))
        return [{"epoch": e, "loss": 1 + 0.1 * rng.standard_normal(), "seconds": e} for e in range(1, 28)]

    scheduler = MultiTenantScheduler([tenant(max_resource=27, max_trials=6, rule="none")], random_seed=0)
    tune(scheduler, curve)
    assert 1 - scheduler.recommend("a").value < (1 - scheduler.best("a").value) / 2


def test_a_smooth_curve_is_recommended_as_it_was_reported():
    scheduler = MultiTenantScheduler([tenant(max_trials=8)], random_seed=0)
    assert scheduler.recommend("a") is None
    tune(scheduler, curve_of())
    best, advised = scheduler.best("a"), scheduler.recommend("a")
    assert (advised.trial_id, advised.resource, advised.interval) == (best.trial_id, 9, (best.value, best.value))


def test_a_scheduler_for_one_job_recommends_too():
    scheduler = BayesianOptimization(SPACE, metric="loss", random_seed=0)
    ByHand(scheduler).evaluate(bowl, 15)
    assert bowl(scheduler.recommend().config) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_function_costs_one_repeat_at_most_and_a_smooth_one_none(seed):
    def repeats(loss):
        configs = ByHand(MultiTenantScheduler([plain_tenant()], random_seed=seed)).evaluate(loss, 30)
        return len(configs) - len({(config["x"], config["y"]) for config in configs})

    assert repeats(bowl) == 0
    assert repeats(lambda config: bowl(config) + 0.2 * np.sin(1e6 * config["x"] + 3e6 * config["y"])) <= 1
