import numpy as np
import pytest
from syne_tune import config_space as cs

from mmt_scheduler.space import Space

DOMAINS = {
    "uniform": cs.uniform(-1, 2),
    "loguniform": cs.loguniform(1e-8, 1e-2),
    "reverseloguniform": cs.reverseloguniform(0.5, 0.999),
    "quniform": cs.quniform(0.1, 0.9, 0.1),
    "qloguniform": cs.qloguniform(0.01, 1.0, 0.01),
    "randint": cs.randint(-3, 4),
    "lograndint": cs.lograndint(1, 1000),
    "qrandint": cs.qrandint(1, 10, 4),
    "qlograndint": cs.qlograndint(8, 512, 8),
    "choice": cs.choice(["a", "b", "c"]),
    "flag": cs.choice([False, True]),
    "floats": cs.choice([0.1, 0.5, 0.2]),
    "ordinal": cs.ordinal(["low", "middle", "high"]),
    "nearest": cs.ordinal([1, 2, 50]),
    "logordinal": cs.logordinal([1, 10, 20, 1000]),
    "finrange": cs.finrange(0.0, 1.0, 5),
    "logfinrange": cs.logfinrange(2, 64, 6, cast_int=True),
    "one_integer": cs.randint(3, 3),
    "one_float": cs.uniform(0.5, 0.5),
    "one_choice": cs.choice(["a"]),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_values_are_in_range_and_of_the_domains_type(name):
    domain, rng = DOMAINS[name], np.random.default_rng(0)
    space = Space({name: domain, "other": cs.uniform(0, 1), "constant": "c"})
    corners = space.snap(np.array([[0.0], [1.0]]).repeat(space.width, axis=1))
    sample = space.sample(rng, 100)
    for point in np.vstack([corners, sample, space.perturb(sample, rng, 0.5)]):
        config = space.decode(point)
        value = config[name]
        assert type(value) is domain.value_type and config["constant"] == "c"
        assert value in domain.values if isinstance(domain, cs.FiniteRange) else domain.is_valid(value)
        np.testing.assert_allclose(space.encode(config), point, atol=1e-9)
        assert space.complete(config) == config


def test_a_bound_is_reached_exactly():
    space = Space({"rate": cs.loguniform(1e-4, 0.1)})
    assert [space.decode(np.array([edge]))["rate"] for edge in (0.0, 1.0)] == [1e-4, 0.1]


def test_whole_numbers_are_equally_likely():
    space = Space({"n": cs.randint(1, 3)})
    _, counts = np.unique(space.sample(np.random.default_rng(0), 3000), return_counts=True)
    assert len(counts) == 3 and counts.min() > 900


def test_a_finite_space_lists_each_point_once():
    space = Space({name: DOMAINS[name] for name in ("choice", "qrandint", "finrange")})
    assert space.size == len({space.key(point) for point in np.vstack(list(space.grid()))}) == 30


def test_a_partial_configuration_is_filled_from_the_middle():
    space = Space({"rate": cs.loguniform(1e-4, 1), "layers": cs.randint(1, 5), "data": "digits"})
    assert space.complete({"layers": 5.0}) == {"rate": 0.01, "layers": 5, "data": "digits"}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"randint": 9}, r"\['randint'\]=9 .* from -3 to 4"),
        ({"randint": 1.5}, "whole number"),
        ({"uniform": "1"}, "must be a number"),
        ({"choice": "z"}, r"\['choice'\]='z'"),
        ({"unifrom": 1}, "did you mean 'uniform'"),
        ({"one_integer": 4}, "fixes it at 3"),
    ],
)
def test_a_bad_configuration_is_refused_by_name(config, message):
    with pytest.raises(ValueError, match=message):
        Space(DOMAINS).complete(config)


def test_a_space_adopts_points_from_one_with_other_ranges():
    new = Space({"rate": cs.loguniform(1e-3, 1e-1), "added": cs.uniform(0, 1)})
    near, far = {"rate": 1e-2, "gone": 0.1}, {"rate": 1e-9, "gone": 0.1}
    np.testing.assert_allclose(new.adopt(near), [0.5, 0.5])
    assert new.adopt(far) is None
