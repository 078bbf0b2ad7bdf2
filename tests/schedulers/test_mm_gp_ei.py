import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from mmt_scheduler import MMGPEI
from tests.toys import ByHand, keep_up, tune

MODELS = ["a", "b", "shared", "c", "d"]
CANDIDATES = {"vision": ["a", "b", "shared"], "speech": ["c", "d", "shared"]}
MEAN = {"a": 1.0, "b": 0.0, "shared": 0.0, "c": 1.0, "d": 0.0}
COSTS = {"a": 1.0, "b": 1.0, "shared": 1.5, "c": 1.0, "d": 1.0}


def example(**changes):
    covariance = pd.DataFrame(np.eye(5), MODELS, MODELS)
    covariance.loc["c", "d"] = covariance.loc["d", "c"] = 0.6
    arguments = {"candidates": CANDIDATES, "mean": MEAN, "covariance": covariance, "costs": COSTS, "metric": "z"}
    return MMGPEI(**arguments | changes)


def order_of(scheduler, results):
    hand, order = ByHand(scheduler), []
    while (trial := hand.start()) is not None:
        order.append(trial.config["model"])
        hand.complete(trial, z=results[order[-1]])
    return order


def test_an_example_worked_by_hand():
    # a and c have their tenants' best prior means, and both give 0. Then d has mean 0.6 * (0 - 1) and deviation 0.8.
    #   b:      tau(0) / 1                = 0.399
    #   shared: (tau(0) + tau(0)) / 1.5   = 0.532, where either tenant alone would make it 0.266
    #   d:      0.8 * tau(-0.75) / 1      = 0.105
    # shared gives 0.5 to both. Then b has tau(-0.5) = 0.198, and d has 0.8 * tau(-1.375) = 0.031.
    results = {"a": 0.0, "b": 0.7, "shared": 0.5, "c": 0.0, "d": -1.0}
    scheduler = example()
    assert scheduler.best("vision") is None
    assert order_of(scheduler, results) == ["a", "c", "shared", "b", "d"]
    assert (scheduler.best("vision").value, scheduler.best("speech").config) == (0.7, {"model": "shared"})
    # The two sides of 0.798 / cost = 0.399, and of 0.031 / cost = 0.198.
    assert order_of(example(costs=COSTS | {"shared": 1.99}), results)[2] == "shared"
    assert order_of(example(costs=COSTS | {"shared": 2.01}), results)[2] == "b"
    assert order_of(example(costs=COSTS | {"d": 0.2, "shared": 1.0}), results)[3] == "b"
    assert order_of(example(costs=COSTS | {"d": 0.15, "shared": 1.0}), results)[3] == "d"


def recomputed_choice(candidates, mean, covariance, costs, seen, started):
    known = list(seen)
    weights = np.linalg.solve(covariance.loc[known, known], covariance.loc[known])
    mu = mean + (pd.Series(seen) - mean[known]).to_numpy() @ weights
    variance = np.diag(covariance) - (weights * covariance.loc[known]).sum()
    rates = {}
    for model in mean.index.difference(started):
        sigma = np.sqrt(variance[model])
        bests = [max(seen[m] for m in own if m in seen) for own in candidates.values() if model in own]
        z = (mu[model] - np.array(bests)) / sigma
        rates[model] = sigma * (z * norm.cdf(z) + norm.pdf(z)).sum() / costs[model]
    return max(rates, key=rates.get)


@pytest.mark.parametrize(("seed", "mode", "workers"), [(0, "max", 1), (1, "min", 2), (2, "max", 3)])
def test_it_agrees_with_a_plain_recomputation(seed, mode, workers):
    rng, names, sign = np.random.default_rng(seed), [f"m{index}" for index in range(14)], 1 if mode == "max" else -1
    factor = rng.normal(size=(14, 20))
    covariance, mean = pd.DataFrame(factor @ factor.T, names, names), pd.Series(rng.normal(size=14), names)
    costs, truth = pd.Series(rng.uniform(1, 5, 14), names), mean + factor @ rng.normal(size=20)
    candidates = {"a": names[:7], "b": names[4:11], "c": names[6:]}
    hand = ByHand(MMGPEI(candidates, mean=sign * mean, covariance=covariance, costs=costs, metric="z", mode=mode))
    seen, running = {}, []

    def finish(trial):
        seen[trial.config["model"]] = truth[trial.config["model"]]
        hand.complete(trial, z=sign * truth[trial.config["model"]])

    for opener in dict.fromkeys(mean[own].idxmax() for own in candidates.values()):
        finish(hand.start())
        assert list(seen)[-1] == opener
    while len(started := [*seen, *(trial.config["model"] for trial in running)]) < len(names):
        running.append(hand.start())
        assert running[-1].config == {"model": recomputed_choice(candidates, mean, covariance, costs, seen, started)}
        if len(running) == workers:
            finish(running.pop(0))
    assert hand.start() is None


@pytest.mark.parametrize("matrix", [np.ones((5, 5)), np.zeros((5, 5))])
def test_a_singular_prior_survives_results_that_contradict_it(matrix, caplog):
    order = order_of(example(covariance=pd.DataFrame(matrix, MODELS, MODELS)), dict(zip(MODELS, range(5), strict=True)))
    assert sorted(order) == sorted(MODELS)
    assert not caplog.records


def test_a_failed_model_is_left_out_and_its_tenant_opens_again():
    hand = ByHand(example(mean=MEAN | {"b": 0.5}, costs=COSTS | {"b": 1000}))
    hand.scheduler.on_trial_error(hand.start())
    hand.complete(hand.start(), z=0.0)
    hand.scheduler = pickle.loads(pickle.dumps(hand.scheduler))
    assert order_of(hand.scheduler, MEAN)[0] == "b"
    assert hand.scheduler.trials()["config_model"].is_unique


def test_a_warm_start_replaces_the_best_prior_means():
    assert order_of(example(warm_start=["d", "b"]), MEAN)[:2] == ["d", "b"]


@pytest.mark.parametrize("run", [tune, keep_up])
def test_each_model_runs_once_on_more_workers_than_tenants(run, caplog):
    reports = run(example(), lambda config: [{"z": 1.0, "seconds": COSTS[config["model"]]}], workers=4)
    assert sorted(reports["config_model"]) == sorted(MODELS)
    assert "raised an error" not in caplog.text


def test_a_single_model_is_enough():
    assert order_of(example(candidates={"vision": ["a"]}), MEAN) == ["a"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"candidates": {}}, "candidates="),
        ({"candidates": {"vision": "a"}}, r"candidates\['vision'\]='a'"),
        ({"mean": {"a": 1}}, r"mean\['b'\]=None"),
        ({"costs": COSTS | {"d": 0}}, r"costs\['d'\]=0.*above 0"),
        ({"covariance": np.eye(5)}, "must be a DataFrame"),
        ({"covariance": pd.DataFrame(np.eye(4), MODELS[:4], MODELS[:4])}, "lacks 'd'"),
        ({"covariance": pd.DataFrame(np.tri(5), MODELS, MODELS)}, "symmetric"),
        ({"covariance": pd.DataFrame(1 - np.eye(5), MODELS, MODELS)}, "semi-definite"),
        ({"warm_start": ["e"]}, r"warm_start\[0\]='e'"),
        ({"mode": "up"}, "mode='up'"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        example(**changes)
