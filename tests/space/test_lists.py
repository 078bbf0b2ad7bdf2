"""Lists of numbers, as people type them."""

import numpy as np
import pytest
from syne_tune.config_space import choice, ordinal

from mmt_scheduler.space import Space


def positions(domain, values):
    space = Space({"v": domain})
    return np.array([space.encode({"v": value}) for value in values]).ravel()


@pytest.mark.parametrize("declare", [choice, ordinal])
@pytest.mark.parametrize(
    "values",
    [[1e-5, 1e-4, 1e-3, 1e-2], [16, 32, 64, 128], [0.0, 0.1, 0.2, 0.3], [0.9, 0.99, 0.999], [0.0, 1e-5, 1e-4, 1e-3]],
    ids=str,
)
def test_numbers_are_spaced_on_the_scale_that_they_suggest(declare, values):
    np.testing.assert_allclose(positions(declare(values), values), positions(ordinal(values, kind="equal"), values))


def test_a_choice_of_numbers_is_put_in_order_and_keeps_its_gaps():
    gaps = np.diff(positions(choice([64, 8, 16, 128]), [8, 16, 64, 128]))
    np.testing.assert_allclose(gaps / gaps[0], [1, 2, 1])


def test_a_choice_of_text_stays_unordered():
    assert Space({"v": choice(["1", "2", "3"])}).one_hot.all()
