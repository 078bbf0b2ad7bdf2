"""Situations that are known to break tuners."""

import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from syne_tune.config_space import choice, randint, uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.rules import SuccessiveHalving, Verdict
from tests.toys import SPACE, ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune


def by_hand(*tenants):
    return ByHand(MultiTenantScheduler(tenants, random_seed=0))


class Recording(SuccessiveHalving):
    """Lets every trial go on, and notes the reports at which a rung was decided."""

    decided = ()

    def judge(self, study, trial):
        object.__setattr__(self, "decided", (*self.decided, *[trial.resource] * trial.at_rung))
        return Verdict.CONTINUE


def test_not_a_number_ranks_last_and_is_never_promoted_or_best():
    run = by_hand(tenant(rule=SuccessiveHalving()))
    trials = [run.start() for _ in range(4)]
    decisions = [run.report(t, epoch=1, loss=v) for t, v in zip(trials, [0.4, math.inf, math.nan, 0.3], strict=True)]
    assert decisions == ["PAUSE", "PAUSE", "PAUSE", "CONTINUE"] and run.scheduler.best("a").value == 0.3
    assert not {run.start().trial_id for _ in range(5)} & {1, 2}


@pytest.mark.parametrize("value", [math.nan, -math.inf, "nan"])
def test_with_nothing_finite_there_is_no_best(value):
    scheduler = MultiTenantScheduler([tenant(max_trials=6)], random_seed=0)
    tune(scheduler, lambda config: [{"epoch": e, "loss": value, "seconds": e} for e in range(1, 10)])
    assert scheduler.best("a") is None and scheduler.trials().last_resource.tolist() == [1] * 6


def test_not_a_number_teaches_that_a_region_is_bad():
    configs = by_hand(plain_tenant()).evaluate(lambda c: math.nan if c["x"] > 0.5 else bowl(c), 40)
    assert sum(config["x"] > 0.5 for config in configs[10:]) <= 5


@pytest.mark.parametrize("kind", ["promotion", "stopping"])
def test_a_constant_metric_promotes_the_usual_fraction(kind):
    scheduler = MultiTenantScheduler([tenant(max_trials=30, rule=SuccessiveHalving(type=kind))], random_seed=0)
    tune(scheduler, lambda config: [{"epoch": e, "loss": 0.1, "seconds": e} for e in range(1, 10)])
    trials = scheduler.trials()
    assert trials.config_x.nunique() > 10 and len(trials.drop_duplicates(["config_x", "config_y"])) == 30
    assert 8 <= (trials.last_resource > 1).sum() <= 14


@pytest.mark.parametrize("metric", ["loss", "error"])
def test_a_constant_metric_does_not_hog_the_pool(metric):
    scheduler = MultiTenantScheduler([tenant("flat", metric=metric), tenant("b")], random_seed=0)
    flat = [{"epoch": e, metric: 0.1, "seconds": e} for e in range(1, 10)]
    tune(scheduler, {"flat": lambda config: flat, "b": curve_of()}, seconds=100)
    assert 0 < scheduler.summary().share[0] < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [float, np.float32])
def test_extreme_values_do_not_overflow(kind):
    run = by_hand(plain_tenant())
    values = iter([4e30, 0.31, 0.29, -2.5e-7, 3e38, 0.5, 0.5, 0.5])
    run.evaluate(lambda config: kind(next(values)), 3)
    assert run.scheduler.best("a").value == pytest.approx(0.29)
    run.evaluate(lambda config: kind(next(values)), 5)
    assert run.scheduler.best("a").value == pytest.approx(-2.5e-7)


@pytest.mark.parametrize("make", [tenant, plain_tenant])
def test_a_missing_metric_fails_the_trial_with_both_names(make, caplog):
    scheduler = MultiTenantScheduler([make(max_trials=1)], random_seed=0)
    tune(scheduler, curve_of(metric="val_loss"), workers=1)
    [trial] = scheduler.trials().itertuples()
    assert trial.state == "failed" and "'loss'" in trial.reason and "'val_loss'" in trial.reason
    assert trial.reason in caplog.text


def test_a_report_with_other_keys_only_is_skipped():
    run = by_hand(tenant(grace_period=9))
    trial = run.start()
    reports = [{"epoch": 1, "loss": 0.5}, {"throughput": 7}, {"epoch": 2, "loss": 0.4}]
    assert [run.report(trial, **report) for report in reports] == ["CONTINUE"] * 3
    assert run.scheduler.best("a").value == 0.4


@pytest.mark.parametrize(
    ("resources", "decided"), [([5, 10, 15], (5, 10)), (range(10), (1, 3, 9)), ([1, 1, 2, 2, 3, 3], (1, 3))]
)
def test_uneven_reports_decide_once_a_rung(resources, decided):
    rule = Recording()
    run = by_hand(tenant(max_resource=27, rule=rule))
    trial = run.start()
    for resource in resources:
        run.report(trial, epoch=resource, loss=0.5)
    assert rule.decided == decided


def test_without_checkpoints_repeats_are_charged_and_warned_of_once(caplog):
    scheduler = MultiTenantScheduler([tenant(max_trials=20, searcher="random", rule="halving")], random_seed=0)
    reports = tune(scheduler, curve_of(), checkpoints=False, workers=1)
    assert reports.duplicated(["trial_id", "epoch"]).any()
    assert scheduler.summary().worker_seconds[0] == len(reports)
    assert caplog.text.count("trains from the start again") == 1
    seen = [(seen.trial.id, seen.rung) for seen in scheduler._pool.state.study("a").ledger.observations]
    assert len(seen) == len(set(seen))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("elapsed", [0, 10])
def test_zero_cost_gives_no_infinite_rate(elapsed):
    scheduler = MultiTenantScheduler([tenant("a", max_trials=8), tenant("b", max_trials=8)], random_seed=0)
    tune(scheduler, lambda config: [{"epoch": e, "loss": bowl(config), "seconds": elapsed} for e in range(1, 10)])
    assert np.isfinite(scheduler.decisions().rate).all() and len(scheduler.trials()) == 16


def test_minimising_and_maximising_the_negative_decide_alike():
    def decisions(mode, factor):
        scheduler = MultiTenantScheduler([tenant("a", mode=mode), tenant("b")], random_seed=3)
        reports = tune(scheduler, {"a": curve_of(factor=factor), "b": curve_of()}, seconds=60)
        return reports[["trial_id", "config_tenant", "config_x", "epoch", "st_decision"]]

    assert decisions("min", 1).equals(decisions("max", -1))


@pytest.mark.parametrize("results_first", [0, 10])
def test_parallel_suggestions_differ(results_first):
    run = by_hand(plain_tenant(space={"i": randint(1, 6), "j": randint(1, 6)}))
    configs = run.evaluate(lambda config: config["i"] + config["j"], results_first)
    configs += [run.scheduler.suggest().config for _ in range(8)]
    assert len({(config["i"], config["j"]) for config in configs}) == results_first + 8


def test_a_space_that_runs_out_ends_its_tenant_and_frees_the_workers():
    small = tenant("small", {"x": choice([0.1, 0.9]), "y": choice([0.1, 0.9])})
    scheduler = MultiTenantScheduler([small, tenant("b")], random_seed=0)
    reports = tune(scheduler, curve_of(), workers=8, seconds=40)
    row = scheduler.summary().iloc[0]
    assert (row.trials, row.state, row.reason) == (4, "finished", "tried its whole space")
    assert scheduler.best("small").resource == 9 and len(reports) == 8 * 40


@pytest.mark.parametrize("limit", [None, "epochs"])
def test_the_only_tenant_running_out_still_trains_its_best_to_the_end(limit):
    small = tenant(space={"x": choice([0.1, 0.9]), "y": choice([0.1, 0.9])}, max_resource_attr=limit)
    scheduler = MultiTenantScheduler([small], random_seed=0)
    reports = tune(scheduler, curve_of(), workers=8, max_resource_attr=limit)
    best = scheduler.best("a")
    assert (best.config, best.resource) == ({"x": 0.1, "y": 0.9}, 9) and "PAUSE" not in set(reports.st_decision)


def test_points_within_a_hair_of_each_other_do_not_stop_the_search():
    points = [{"x": 0.5 + i * 1e-11, "y": 0.5} for i in range(60)]
    rng = np.random.default_rng(0)
    configs = by_hand(plain_tenant(points_to_evaluate=points)).evaluate(lambda config: rng.random(), 65)
    assert len({(config["x"], config["y"]) for config in configs[60:]}) >= 4  # Such noise can be worth a repeat.


def test_a_model_that_cannot_be_updated_is_logged_and_the_search_goes_on(monkeypatch, caplog):
    run = by_hand(plain_tenant())
    run.evaluate(bowl, 7)
    extend = Posterior.extend

    def singular(self, inputs):
        if len(inputs):
            raise np.linalg.LinAlgError("singular")
        extend(self, inputs)

    monkeypatch.setattr(Posterior, "extend", singular)
    assert len({config["x"] for config in run.evaluate(bowl, 10)}) > 1 and "last good state" in caplog.text


@pytest.mark.slow
def test_the_hash_seed_does_not_matter():
    program = (
        "from tests.toys import *; from mmt_scheduler import *; from syne_tune.config_space import choice;"
        "space = {**SPACE, 'c': choice(list('abc'))};"
        "s = MultiTenantScheduler([plain_tenant(name, space) for name in 'pqr'], random_seed=1);"
        "print(ByHand(s).evaluate(bowl, 25))"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second and b"'tenant': 'r'" in first


def test_pickling_half_way_changes_nothing():
    straight, broken = (by_hand(plain_tenant("a"), plain_tenant("b")) for _ in range(2))
    for run in (straight, broken):
        run.start()  # stays running throughout
    first_half = broken.evaluate(bowl, 50)
    assert straight.evaluate(bowl, 100) == first_half + pickle.loads(pickle.dumps(broken)).evaluate(bowl, 50)


def test_global_random_state_is_neither_read_nor_changed():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    ByHand(MultiTenantScheduler([plain_tenant()])).evaluate(bowl, 8)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_an_optimum_on_a_bound_is_found():
    run = by_hand(plain_tenant(space={**SPACE, "n": randint(3, 3), "c": choice(["a"]), "data": "digits"}))
    run.evaluate(lambda config: config["x"] - config["y"], 20)
    assert run.scheduler.best("a").config == {"x": 0.0, "y": 1.0, "n": 3, "c": "a", "data": "digits"}


def test_a_space_of_constants_runs_once():
    scheduler = MultiTenantScheduler([tenant(space={"x": 0.3, "y": 0.8}), tenant("b", max_trials=3)], random_seed=0)
    tune(scheduler, curve_of())
    assert scheduler.summary().trials.tolist() == [1, 3] and scheduler.best("a").resource == 9


@pytest.mark.parametrize("make", [tenant, plain_tenant])
def test_the_search_steers_away_from_crashes(make):
    def curve(config):
        if config["batch_size"] > 256:
            raise MemoryError
        return curve_of(lambda config: (config["x"] - 0.3) ** 2)(config)

    space = {"x": uniform(0, 1), "batch_size": randint(1, 512)}
    scheduler = MultiTenantScheduler([make(space=space, max_trials=50)], random_seed=0)
    tune(scheduler, curve, startup_seconds=1)
    failed = scheduler.trials().state == "failed"
    assert len(failed) == 50 and failed.any() and failed[20:].mean() < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["eirate", "fair"])
def test_endless_cheap_trials_starve_nobody(policy):
    scheduler = MultiTenantScheduler([plain_tenant(name) for name in "abc"], policy=policy, random_seed=0)
    curves = {"a": result_of(seconds=1), "b": result_of(seconds=100), "c": result_of(seconds=100)}
    tune(scheduler, curves, seconds=700)
    summary = scheduler.summary()
    assert summary.trials.min() >= 3 and summary.share[0] < 0.6


def test_a_script_that_counts_from_zero_still_reaches_its_rungs():
    scheduler = MultiTenantScheduler([tenant(max_resource_attr="epochs", max_trials=15)], random_seed=0)
    keep_up(scheduler, lambda c: [{"epoch": e, "loss": bowl(c) - e, "seconds": e + 1} for e in range(c["epochs"])])
    assert scheduler.best("a").resource == 8


def test_a_tenant_that_reports_no_time_does_not_starve_the_others():
    run = ByHand(MultiTenantScheduler([plain_tenant(name, searcher="random") for name in "ab"], policy="fair"))
    for _ in range(60):
        trial = run.start()
        run.complete(trial, loss=bowl(trial.config), st_worker_time=float(trial.config["tenant"] == "b"))
    assert run.scheduler.summary().trials.min() >= 8


def test_a_timeout_ends_a_trial_without_a_resource_that_keeps_reporting():
    run = by_hand(plain_tenant(timeout=5))
    trial = run.start()
    assert [run.report(trial, loss=1 / i, st_worker_time=10.0 * i) for i in (1, 2)] == ["CONTINUE", "STOP"]
