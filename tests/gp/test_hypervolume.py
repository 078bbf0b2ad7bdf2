import itertools

import numpy as np
import pytest

from mmt_scheduler.gp.acquisition import log_expected_improvement
from mmt_scheduler.gp.hypervolume import OpenVolume, undominated


def gain_of(points, reference, mean, deviation):
    volume = OpenVolume(points, reference)
    return volume.gain(mean[:, 0], deviation[:, 0], volume.cross_sections(mean[:, 1:], deviation[:, 1:]))


def volumes_added(points, reference, draws):
    """By inclusion and exclusion."""
    total = 0.0
    for size in range(len(points) + 1):
        for subset in itertools.combinations(points, size):
            corner = np.maximum(draws, np.max(subset, axis=0)) if subset else draws
            total += (-1) ** size * np.maximum(reference - corner, 0).prod(axis=1)
    return total


@pytest.mark.parametrize("axes", [1, 2, 3, 4])
@pytest.mark.parametrize("count", [0, 1, 40])
def test_the_front_is_what_no_point_beats(axes, count):
    points = np.random.default_rng(axes).integers(4, size=(count, axes)).astype(float)
    plain = [
        row for row, point in enumerate(points) if not any((p <= point).all() and (p < point).any() for p in points)
    ]
    assert sorted(undominated(points, ties=True)) == plain
    assert sorted(undominated(points)) == sorted({tuple(points[row]): row for row in reversed(plain)}.values())


@pytest.mark.parametrize("axes", [2, 3, 4])
@pytest.mark.parametrize("count", [0, 6])
def test_the_expected_volume_agrees_with_monte_carlo(axes, count):
    rng = np.random.default_rng(axes)
    points, reference = rng.normal(size=(count, axes)), np.full(axes, 1.5)
    mean, deviation = rng.normal(-0.3, 0.5, (2, axes)), rng.uniform(0.2, 1.0, (2, axes))
    for row, gain in enumerate(gain_of(points, reference, mean, deviation)):
        added = volumes_added(points, reference, rng.normal(mean[row], deviation[row], (10_000, axes)))
        assert gain == pytest.approx(added.mean(), abs=4 * added.std() / 100)


def test_one_axis_gives_expected_improvement_far_into_the_tail():
    mean, deviation = np.array([[-3.0], [0.5], [20.0]]), np.ones((3, 1))
    gains = gain_of(np.array([[0.0], [1.0]]), np.array([2.0]), mean, deviation)
    assert np.log(gains) == pytest.approx(log_expected_improvement(-mean[:, 0], deviation[:, 0]), abs=1e-3)


def test_a_large_front_promises_nothing_on_itself_and_nearly_all_beyond():
    line = np.linspace(0, 1, 500)
    points, certain = np.column_stack([line, 1 - line]), np.full((500, 2), 1e-9)
    assert gain_of(points, np.full(2, 2.0), points, certain).max() < 1e-8
    assert 0.45 < gain_of(points, np.full(2, 2.0), np.zeros((1, 2)), certain[:1])[0] <= 0.5
