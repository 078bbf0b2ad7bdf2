"""Importance, effects and edges, on functions for which they are known."""

import math

import pytest
from syne_tune.config_space import choice, loguniform, randint, uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.analysis import edges, effects, importance
from tests.toys import ByHand, curve_of, keep_up, plain_tenant, tenant

CUBE = dict.fromkeys("abc", uniform(0, 1))


def tuned(function, space=CUBE, trials=50, **options):
    scheduler = MultiTenantScheduler([plain_tenant("t", space, **{"searcher": "random", **options})], random_seed=0)
    ByHand(scheduler).evaluate(function, trials)
    return scheduler


@pytest.mark.parametrize(
    ("function", "shares"),
    [
        (lambda x: 2 * x["a"] + x["b"], (0.8, 0.2, 0)),
        (lambda x: 3 * (x["b"] - 0.5) ** 2 + (x["c"] - 0.5) ** 2, (0, 0.9, 0.1)),
        (lambda x: (x["a"] - 0.5) * (x["c"] - 0.5), (0.5, 0, 0.5)),  # neither has an effect by itself
    ],
)
def test_importance_is_the_share_of_the_variance(function, shares):
    found = importance(tuned(function), "t")
    assert found.to_dict() == pytest.approx(dict(zip("abc", shares, strict=True)), abs=0.07)
    assert found.is_monotonic_decreasing


def test_effects_are_in_the_metrics_unit_and_direction():
    space = {"a": uniform(0, 1), "b": uniform(0, 1), "kind": choice(["x", "y", "z"])}
    scheduler = tuned(lambda x: 100 * (2 * x["a"] + x["b"] + (x["kind"] == "y")), space, mode="max")
    table, best = effects(scheduler, "t"), scheduler.best("t").config
    inner = table.query("hyperparameter == 'a'").iloc[4:-4]
    assert list(inner.average) == pytest.approx([200 * a + 50 + 100 / 3 for a in inner.value], abs=12)
    assert list(inner.at_best) == pytest.approx([200 * a + 100 * best["b"] + 100 for a in inner.value], abs=15)
    kinds = table.query("hyperparameter == 'kind'").set_index("value").average
    assert kinds.to_dict() == pytest.approx({"x": 150, "y": 250, "z": 150}, abs=12)


def test_an_effect_is_taken_where_its_hyperparameter_is_active_and_allowed():
    space = {"kind": choice(["x", "y", "z"]), "a": uniform(0, 1), "b": uniform(0, 1)}
    options = {"conditions": {"a": "kind == 'x'"}, "constraints": ["b < 0.7"]}
    table = effects(tuned(lambda x: x.get("a", 0.5), space, 70, **options), "t").set_index("hyperparameter")
    assert table.loc["a"].average.iloc[[4, -5]].tolist() == pytest.approx([0.2, 0.8], abs=0.1)
    assert list(table.loc["b"].average.isna()) == [value >= 0.7 for value in table.loc["b"].value]


def test_only_a_range_whose_optimum_lies_outside_gets_a_hint():
    space = {
        "rate": loguniform(1e-4, 1e-2),
        "units": randint(10, 30),
        "inside": uniform(1, 3),
        "dropout": uniform(0, 1),
    }

    def loss(x):
        return (math.log10(x["rate"]) + 1) ** 2 / 4 + x["units"] / 20 + (x["inside"] - 2) ** 2 + x["dropout"]

    scheduler = tuned(loss, space | {"idle": uniform(1, 2)}, 40, searcher="ei")
    assert edges(scheduler, "t") == {"rate": (1e-4, 0.1), "units": (1, 30)}


def test_a_directory_answers_as_its_scheduler_from_curves(tmp_path):
    scheduler = MultiTenantScheduler([tenant("t", CUBE, max_trials=30)], random_seed=0)
    keep_up(scheduler, curve_of(lambda x: (x["b"] - 0.4) ** 2), directory=tmp_path)
    assert importance(tmp_path, "t").to_dict() == pytest.approx(importance(scheduler, "t").to_dict())
    assert importance(tmp_path, "t")["b"] > 0.9


def test_too_little_to_go_on_is_said():
    for scheduler, why in ((tuned(lambda x: x["a"], trials=3), "3 trials"), (tuned(lambda x: 1, trials=9), "the same")):
        with pytest.raises(ValueError, match=why):
            importance(scheduler, "t")
