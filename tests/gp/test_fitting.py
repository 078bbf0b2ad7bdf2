from functools import partial

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS


def plain_likelihood(theta, family, inputs, targets, tasks):
    tables, pairs = family.tables(theta), np.ix_(inputs.level, inputs.level)
    differences = (inputs.x[:, None] - inputs.x) / np.exp(theta[: family.width])
    root = np.sqrt(5 * ((differences**2).sum(axis=2) + tables.distance[pairs]) + 1e-30)
    relevance, additive = np.exp(-2 * theta[: family.width]), 1 / (1 + np.exp(-theta[family.width + 1]))
    main_effects = np.dot(np.cos(np.pi * (inputs.x[:, None] - inputs.x)), relevance / np.sum(relevance))
    correlation = (1 - additive) * (1 + root + root**2 / 3) * np.exp(-root) + additive * main_effects
    if family.resource_kernel is RESOURCE_KERNELS["squared-exponential"]:
        correlation = np.exp(-(root**2) / 10)
    related = correlation * tables.amplitude[pairs] + tables.offset[pairs]
    kinship = 1 / (1 + np.exp(-theta[family.width]))
    covariance = related * (kinship + (1 - kinship) * (tasks[:, None] == tasks))
    covariance = covariance + tables.own[pairs] * inputs.same_trial(inputs) + np.diag(tables.noise[inputs.level])
    residuals = targets - tables.mean[inputs.level]
    return (np.dot(residuals, np.linalg.solve(covariance, residuals)) + np.linalg.slogdet(covariance)[1]) / 2


@pytest.mark.parametrize("name", RESOURCE_KERNELS)
@pytest.mark.parametrize("n_tasks", [1, 3])
def test_the_analytic_gradient_is_that_of_finite_differences(name, n_tasks):
    rng = np.random.default_rng(0)
    family = KernelFamily(RESOURCE_KERNELS[name], np.array([1.0, 3.0, 9.0, 20.0]), np.zeros(3, bool))
    trial = np.arange(9).repeat(3)
    inputs = Inputs(rng.random((9, 3))[trial], np.tile([0, 1, 3], 9), trial)
    targets, tasks = rng.standard_normal(27), trial % n_tasks
    theta = family.centre + 0.3 * rng.standard_normal(len(family.centre))
    value, gradient = Likelihood(family, inputs, targets, tasks if n_tasks > 1 else None)(theta)
    plain = partial(plain_likelihood, family=family, inputs=inputs, targets=targets, tasks=tasks)
    expected_gradient = [(plain(theta + step) - plain(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    assert value == pytest.approx(plain(theta))
    if n_tasks == 1:
        kernel = family.kernel(theta)
        density = multivariate_normal(kernel.tables.mean[inputs.level], kernel.noisy(inputs)).logpdf(targets)
        assert value == pytest.approx(-density - 27 / 2 * np.log(2 * np.pi))
    np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", RESOURCE_KERNELS)
@pytest.mark.parametrize("levels", [[1.0], [1.0, 2.0], [0.01, 0.1, 1.0], [1.0, 3.0, 9.0, 27.0, 81.0, 1e6]])
def test_every_table_is_a_covariance(name, levels):
    rng = np.random.default_rng(1)
    family = KernelFamily(RESOURCE_KERNELS[name], np.array(levels), np.zeros(1, bool))
    for _ in range(10):
        tables = family.tables(family.centre + family.spread * rng.uniform(-3, 3, len(family.centre)))
        for table in (tables.amplitude, tables.offset, tables.own):
            assert np.linalg.eigvalsh(table).min() >= -1e-9 * max(np.abs(table).max(), 1)


def test_fitting_finds_the_hyperparameter_that_matters():
    x = np.random.default_rng(2).random((50, 3))
    family = KernelFamily(RESOURCE_KERNELS["adaptive"], np.ones(1), np.zeros(3, bool))
    likelihood = Likelihood(family, Inputs.at(x), np.sin(9 * x[:, 1]))
    lengths = family.kernel(fit(likelihood, family.centre, family.centre, family.spread, 30)).lengths
    assert 4 * lengths[1] < min(lengths[0], lengths[2])


def test_a_fit_that_fails_keeps_its_start():
    family = KernelFamily(RESOURCE_KERNELS["adaptive"], np.ones(1), np.zeros(1, bool))
    likelihood = Likelihood(family, Inputs.at(np.array([[np.nan], [0.5]])), np.zeros(2))
    start = family.centre + 0.1
    np.testing.assert_array_equal(fit(likelihood, start, family.centre, family.spread, 5), start)
