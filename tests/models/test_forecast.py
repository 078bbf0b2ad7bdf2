import numpy as np
import pytest

from mmt_scheduler.models.curves.forecast import best_plans

RUNGS, SECONDS = np.arange(3), np.array([[1.0, 10.0, 100.0]])
LEAD = np.array([[-9.0, -5.0, -1.0]])


def covariance(first_with_top, second_with_top):
    loadings = np.array([first_with_top, second_with_top, 1.0])
    return (np.outer(loadings, loadings) + np.diag(1 - loadings**2))[None]


def test_the_plan_looks_at_the_first_rung_that_says_something():
    looks = [best_plans(LEAD, covariance(*c), SECONDS, RUNGS)[0].look for c in [(0.95, 0.97), (0.0, 0.97)]]
    assert looks == [0, 1]


def test_a_look_that_says_nothing_adds_no_value():
    [blind], [informed] = (best_plans(LEAD, covariance(c, c), SECONDS, RUNGS) for c in (0.0, 0.95))
    assert blind.seconds == pytest.approx(100) and informed.rate > 3 * blind.rate


def test_the_rate_is_that_of_a_simulation():
    [plan] = best_plans(LEAD, covariance(0.9, 0.9), SECONDS, RUNGS)
    draws = np.random.default_rng(0).multivariate_normal(LEAD[0], covariance(0.9, 0.9)[0], 400_000)
    goes_on = draws[:, 0] > np.quantile(draws[:, 0], 1 - (plan.seconds - 1) / 99)
    assert plan.gain == pytest.approx(np.mean(goes_on * draws[:, 2].clip(0)), rel=0.1)


def test_rungs_behind_a_trial_are_not_planned_for():
    [plan] = best_plans(-LEAD, covariance(0.9, 0.9), np.array([[np.nan, np.nan, 90.0]]), RUNGS)
    assert (plan.look, plan.seconds) == (2, 90.0)
