"""The search and the rules, in simulated time."""

import math

import numpy as np
import pandas as pd
import pytest

from mmt_scheduler import MOBSTER, MultiTenantScheduler
from tests.toys import SPACE, ByHand, keep_up, plain_tenant, tenant, tune

TWO = {"metric": ["loss", "size"]}


def values_of(config):
    """The front is where y is 0.8."""
    return {"loss": 1 - config["x"] + 3 * (config["y"] - 0.8) ** 2, "size": 1 + config["x"] + (config["y"] - 0.8) ** 2}


def curves(*, size_at=range(1, 10), factor=1.0):
    def curve(config):
        loss, size = values_of(config).values()
        for epoch in range(1, 10):
            measured = {"size": factor * size} if epoch in size_at else {}
            yield {"epoch": epoch, "loss": loss + 0.3 / epoch, "seconds": 5.0 * epoch, **measured}

    return curve


def area_of(front):
    losses, sizes = np.minimum([list(one.values.values()) for one in front], [1.1, 2.1]).T
    return np.diff(losses, append=1.1) @ (2.1 - sizes)


def searched(count, values=values_of, history=None, **settings):
    hand = ByHand(MultiTenantScheduler([plain_tenant(**settings)], random_seed=0, history=history))
    for _ in range(count):
        trial = hand.start()
        hand.complete(trial, **values(trial.config))
    return hand.scheduler


@pytest.fixture(autouse=True)
def _no_method_raises(caplog):
    yield
    assert not [record for record in caplog.get_records("call") if record.exc_info]


def test_the_search_spreads_along_the_front():
    best = 1.1 * 1.1 - 0.5
    ours, random = (best - area_of(searched(25, **TWO, searcher=kind).pareto("a")) for kind in ("ei", "random"))
    assert ours < random / 2


def test_reference_values_confine_the_search():
    sizes = searched(25, **TWO, reference={"size": 1.3}).trials()["size"]
    assert (sizes[10:] < 1.35).mean() > 0.7


@pytest.mark.parametrize("names", [["loss", "size", "y"], ["loss", "size", "y", "flat"]])
def test_more_objectives_each_get_their_best(names):
    front = searched(20, lambda config: values_of(config) | {"y": config["y"] - 0.5, "flat": 0}, metric=names).pareto(
        "a"
    )
    lowest = pd.DataFrame([one.values for one in front]).min()
    assert lowest["loss"] < 0.15 and lowest["size"] < 1.15 and lowest["y"] < -0.35


@pytest.mark.parametrize(("limit", "lowest"), [("size <= 1.1", 0.9), ("1.6 < size < 1.7", 0.3), ("loss >= 0.5", 0.5)])
def test_the_search_finds_the_best_within_a_limit(limit, lowest):
    assert lowest <= searched(25, limits=[limit]).best("a").value < lowest + 0.05


@pytest.mark.parametrize("size_at", [range(1, 10), [1], [9]])
def test_trials_far_from_the_front_are_paused_and_those_all_along_it_finish(size_at):
    scheduler = MultiTenantScheduler([tenant(**TWO)], random_seed=0)
    keep_up(scheduler, curves(size_at=size_at), seconds=250)
    trials = scheduler.trials()
    finished, paused = trials.query("last_resource == 9"), trials.query("state == 'paused'")
    assert finished.config_x.min() < 0.2 and finished.config_x.max() > 0.8
    assert len(paused) and (finished.config_y - 0.8).abs().median() < 0.25
    assert area_of(scheduler.pareto("a")) > 0.45


def test_a_trial_beyond_a_limit_is_not_trained_on():
    scheduler = MultiTenantScheduler([tenant(limits=["size <= 1.4"])], random_seed=0)
    keep_up(scheduler, curves(), seconds=200)
    assert scheduler.trials().query("size > 1.4").last_resource.max() == 1
    assert scheduler.best("a").value < 0.7


def test_worker_seconds_are_an_objective_under_the_stock_tuner():
    scheduler = MultiTenantScheduler([tenant(metric=["loss", "worker_seconds"], max_trials=10)], random_seed=0)
    tune(scheduler, curves())
    front = scheduler.pareto("a")
    assert [one.values["worker_seconds"] for one in front] == pytest.approx([5.0 * one.resource for one in front])
    assert (front[0].resource, front[-1].resource, scheduler.metric_names()) == (9, 1, ["loss"])


def test_halving_promotes_along_the_front():
    scheduler = MOBSTER(SPACE, ["loss", "size"], mode=["min", "max"], max_t=9, type="promotion", random_seed=0)
    tune(scheduler, curves(factor=-1), seconds=250)
    sizes = [one.values["size"] for one in scheduler.pareto() if one.resource == 9]
    assert max(sizes) - min(sizes) > 0.4
    assert (scheduler.metric_names(), scheduler.metric_mode()) == (["loss", "size"], ["min", "max"])


def test_neither_a_second_metric_nor_its_unit_buys_worker_time():
    shares = []
    for factor in (1.0, 2.0**20):
        scheduler = MultiTenantScheduler([tenant("one"), tenant("two", **TWO)], random_seed=0)
        keep_up(scheduler, curves(factor=factor), seconds=200)
        shares.append(scheduler.summary().share[1])
    assert 0.3 < shares[0] < 0.7 and shares[1] == pytest.approx(shares[0], abs=0.05)


@pytest.mark.parametrize("kind", ["table", "directory"])
def test_history_teaches_where_a_limit_is_met(kind, tmp_path):
    def values(config):
        return {"loss": config["x"], "size": math.exp(10 * math.hypot(config["x"] - 0.8, config["y"] - 0.2))}

    hand = ByHand(MultiTenantScheduler([plain_tenant("past", searcher="random")], random_seed=0, journal=tmp_path))
    rows = []
    for _ in range(60):
        trial = hand.start()
        hand.report(trial, size=values(trial.config)["size"])
        hand.complete(trial, loss=values(trial.config)["loss"])
        rows.append({key: trial.config[key] for key in SPACE} | values(trial.config))
    hand.scheduler.close()
    history = tmp_path if kind == "directory" else pd.DataFrame(rows).rename(columns={"size": "Size"})
    assert searched(3, values, history, limits=["size < 4"]).best("a") is not None
    assert searched(3, values, limits=["size < 4"]).best("a") is None
