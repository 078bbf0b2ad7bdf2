import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mmt_scheduler.gp.warping import Warp


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.just(np.inf), min_size=1, max_size=30))
def test_targets_are_moderate_and_keep_the_order(losses):
    losses = np.sort(losses)
    with np.errstate(all="raise", under="ignore"):
        targets = Warp(losses)(losses)
    assert (np.abs(targets) < 10).all() and (np.diff(targets) >= 0).all()


def test_an_outlier_does_not_hide_close_contenders():
    losses = np.array([-2.5e-7, 0.29, 0.31, 4e30])
    assert np.diff(Warp(losses)(losses)).min() > 0.05


def test_the_unit_changes_the_slope_and_nothing_else():
    losses = np.random.default_rng(0).exponential(size=20)
    small, large = Warp(losses), Warp(1000 * losses + 7)
    np.testing.assert_allclose(small(losses), large(1000 * losses + 7), atol=1e-9)
    np.testing.assert_allclose(1000 * small.slope, large.slope)


def test_a_ceiling_leaves_little_to_gain():
    rng = np.random.default_rng(1)
    open_ended = rng.standard_normal(100)
    assert Warp(np.maximum(open_ended, -1.0)).slope < 0.1 * Warp(open_ended).slope
