import numpy as np
import pytest
from syne_tune.config_space import choice, randint, uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.journal import read_state
from mmt_scheduler.search import SEARCHERS
from mmt_scheduler.space import Space
from tests.toys import ByHand, plain_tenant

SPACE = {
    "optimizer": choice(["sgd", "adam", "lion"]),
    "momentum": uniform(0, 1),
    "nesterov": choice([False, True]),
    "width": randint(1, 8),
    "heads": randint(1, 4),
    "limit": 20,
}
CONDITIONS = {"nesterov": "momentum > 0.5", "momentum": "optimizer in ['sgd', 'lion']"}
CONSTRAINTS = ["width % heads == 0", "width * heads <= limit", "not momentum > 0.9"]


def is_valid(config):
    return (
        ("momentum" in config) == (config["optimizer"] != "adam")
        and ("nesterov" in config) == (config.get("momentum", 0) > 0.5)
        and config["width"] % config["heads"] == 0
        and config["width"] * config["heads"] <= 20
        and config.get("momentum", 0) <= 0.9
    )


@pytest.mark.parametrize("searcher", SEARCHERS)
def test_every_searcher_respects_conditions_and_constraints(searcher, tmp_path):
    tenant = plain_tenant(space=SPACE, conditions=CONDITIONS, constraints=CONSTRAINTS, searcher=searcher)
    run = ByHand(MultiTenantScheduler([tenant], random_seed=0, journal=tmp_path))
    configs = run.evaluate(lambda config: abs(config.get("momentum", 0.1) - 0.7) + config["width"] / 20, 25)
    repeats = searcher == "ei"  # one, to learn whether results are noisy
    assert all(map(is_valid, configs)) and len({repr(config) for config in configs}) >= 25 - repeats
    assert read_state(tmp_path).study("a").tenant.conditions == CONDITIONS


def test_an_inactive_hyperparameter_is_not_modelled():
    space = Space(SPACE, CONDITIONS)
    first, second = ({"optimizer": "adam", "momentum": m, "nesterov": m > 0.5, "width": 2, "heads": 1} for m in (0, 1))
    np.testing.assert_array_equal(space.encode(first), space.encode(second))
    assert space.complete(first) == {"optimizer": "adam", "width": 2, "heads": 1, "limit": 20}


def test_a_conditional_space_runs_out_when_its_distinct_configurations_do():
    space = {"kind": choice(["tree", "line"]), "depth": randint(1, 4)}
    tenant = plain_tenant(space=space, conditions={"depth": "kind == 'tree'"}, constraints=["depth != 3"])
    run = ByHand(MultiTenantScheduler([tenant], random_seed=0))
    assert sorted(config.get("depth", 0) for config in run.evaluate(len, 4)) == [0, 1, 2, 4] and run.start() is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["__import__('os')"]}, "only names, values"),
        ({"constraints": ["width.real > 1"]}, "only names, values"),
        ({"constraints": ["width >"]}, "must be an expression"),
        ({"constraints": ["widht > 1"]}, "did you mean 'width'"),
        ({"constraints": ["optimizer == sgd"]}, "put text in quotes"),
        ({"constraints": ["optimizer + 1 > 2"]}, "does not fit"),
        ({"constraints": ["width > 9 ** 9 ** 9"]}, "none of 20000"),
        ({"constraints": ["-" * 450 + "width"]}, "at most 200 parts"),
        ({"conditions": {"width": "heads > 1", "heads": "width > 1"}}, "circle"),
        ({"conditions": {"depth": "heads > 1"}}, "no such hyperparameter"),
        ({"constraints": ["width < 3"], "points_to_evaluate": [{"width": 5}]}, "must meet the constraint 'width < 3'"),
    ],
)
def test_bad_restrictions_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        plain_tenant(space=SPACE, **options)
