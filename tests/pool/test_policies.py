import numpy as np
import pytest

from mmt_scheduler import EIRate, MultiTenantScheduler, Offer
from mmt_scheduler.pool.policies import POLICIES
from tests.toys import bowl, curve_of, plain_tenant, result_of, tenant, tune


def shares(tenants, curves, **options):
    scheduler = MultiTenantScheduler(tenants, random_seed=0, policy=options.pop("policy", "eirate"))
    tune(scheduler, curves, **options)
    return scheduler.summary().set_index("tenant")


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_picks_one_of_the_offers_and_repeats_itself(name):
    offers = [Offer(str(i), gain, 1.0 + i, served, i) for i, (gain, served) in enumerate([(0, 0), (1e-300, 5), (9, 1)])]
    for some in (offers, offers[:1], offers[1:]):
        first, again = (POLICIES[name]().choose(some, np.random.default_rng(0)) for _ in range(2))
        assert first in some and first == again


def test_eirate_takes_the_best_rate_discounted_by_use():
    greedy, modest = Offer("greedy", 3.0, 1.0, 100.0, 0), Offer("modest", 4.0, 2.0, 1.0, 1)
    assert EIRate(discount=0).choose([greedy, modest], None) == greedy
    assert EIRate().choose([greedy, modest], None) == modest


def test_fair_shares_worker_time_by_weight():
    curves = {"a": result_of(seconds=1), "b": result_of(seconds=7)}
    summary = shares([plain_tenant("a"), plain_tenant("b", weight=3)], curves, policy="fair", seconds=200)
    assert summary.share["b"] == pytest.approx(0.75, abs=0.03)


def test_round_robin_takes_turns_whatever_they_cost():
    curves = {"a": result_of(seconds=1), "b": result_of(seconds=100)}
    summary = shares([plain_tenant("a"), plain_tenant("b")], curves, policy="round_robin", seconds=600)
    assert abs(summary.trials["a"] - summary.trials["b"]) <= 1


def test_a_scale_says_what_a_gain_is_worth():
    tenants = [tenant("a", scale=1e-3), tenant("b", scale=1e3)]
    assert shares(tenants, {"a": curve_of(), "b": curve_of(factor=100)}, seconds=60).share["a"] > 0.6


@pytest.mark.parametrize("metric", ["loss", "error"])
def test_a_metrics_unit_does_not_change_who_is_served(metric):
    def served(factor):
        scheduler = MultiTenantScheduler([tenant("a"), tenant("b", metric=metric)], random_seed=0)
        tune(scheduler, {"a": curve_of(), "b": curve_of(metric=metric, factor=factor)}, seconds=60)
        return scheduler.decisions().tenant.tolist()

    assert served(1) == served(100) == served(1e6)


def test_a_decision_is_recorded_with_its_gain_cost_and_runner_up():
    scheduler = MultiTenantScheduler([plain_tenant("a"), plain_tenant("b")], random_seed=0)
    tune(scheduler, result_of(bowl, seconds=3), seconds=30)
    last = scheduler.decisions().iloc[-1]
    assert {last.tenant, last.runner_up} == {"a", "b"} and last.gain > 0 and last.seconds == pytest.approx(3, rel=0.1)


def test_dropping_caches_among_many_tenants_changes_no_decision(monkeypatch):
    def trials(many):
        monkeypatch.setattr("mmt_scheduler.pool.pool.MANY_TENANTS", many)
        tune(scheduler := MultiTenantScheduler([tenant("a"), tenant("b")], random_seed=0), curve_of(), seconds=25)
        return scheduler.trials()

    assert trials(1).equals(trials(2))
