from itertools import combinations

import numpy as np
import pytest

from mmt_scheduler.analysis import maximum_incremental_uncertainty as miu


@pytest.mark.parametrize("size", range(1, 7))
def test_it_is_the_largest_ratio_of_determinants(size):
    factor = np.random.default_rng(0).normal(size=(6, 8))
    matrix = factor @ factor.T

    def det(rows):
        return np.linalg.det(matrix[np.ix_(rows, rows)]) if rows else 1.0

    ratios = [
        det(whole) / det(part) for whole in combinations(range(6), size) for part in combinations(whole, size - 1)
    ]
    assert miu(matrix, size) == pytest.approx(np.sqrt(max(ratios)))


def test_it_is_constant_for_independent_models_and_zero_beyond_the_rank():
    assert [miu(np.diag([1.0, 4.0, 0.0]), size) for size in (1, 2, 3)] == [2, 2, 0]
    factor = np.random.default_rng(0).normal(size=(5, 2))
    assert [miu(factor @ factor.T, size) > 0 for size in range(1, 6)] == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("matrix", "size", "message"),
    [(np.eye(21), 2, "at most 20"), (np.eye(3), 4, "size=4"), ([[1, 2], [2, 1]], 1, "definite"), ([1], 1, "square")],
)
def test_bad_arguments_are_named(matrix, size, message):
    with pytest.raises(ValueError, match=message):
        miu(matrix, size)
