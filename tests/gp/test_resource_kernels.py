"""The kernels that Syne Tune 0.13 has too, against their formulas."""

import numpy as np

from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS

LEVELS = np.array([1.0, 3.0, 9.0])
COMMON = {"signal": 0.0, "noise": -5.0}


def test_freeze_thaw_has_the_mean_and_covariance_of_a_decay_with_a_gamma_rate():
    shape, mean_rate, start = 2.0, 0.4, 1.5
    values = {"shape": shape, "rate": mean_rate * LEVELS.max(), "start": start}
    tables = RESOURCE_KERNELS["freeze-thaw"].tables(COMMON | {k: np.log(v) for k, v in values.items()}, LEVELS)
    curves = start * np.exp(-np.random.default_rng(0).gamma(shape, mean_rate / shape, (200_000, 1)) * LEVELS)
    np.testing.assert_allclose(tables.mean, curves.mean(axis=0), atol=3e-3)
    np.testing.assert_allclose(tables.own, np.cov(curves.T), atol=3e-3)


def test_the_state_space_model_sums_the_squares_of_the_steps_to_come():
    power, start, innovation = 0.5, 2.0, 0.7
    values = {"power": power, "start": start, "innovation": innovation}
    tables = RESOURCE_KERNELS["issm"].tables(COMMON | {k: np.log(v) for k, v in values.items()}, LEVELS)
    steps = {end: start * power * end ** (-power - 1) for end in range(2, 10)}

    def after(level):
        return np.array([step for end, step in steps.items() if end > level])

    np.testing.assert_allclose(tables.mean, [after(level).sum() for level in LEVELS])
    expected = [[innovation**2 * (after(max(one, other)) ** 2).sum() for one in LEVELS] for other in LEVELS]
    np.testing.assert_allclose(tables.own, expected)
