import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from mmt_scheduler.gp import posterior as posterior_module
from mmt_scheduler.gp.factor import Factor, cholesky
from mmt_scheduler.gp.fitting import KernelFamily
from mmt_scheduler.gp.kernel import Inputs, Kernel, Tables
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS

LEVELS = np.array([1.0, 3.0, 9.0])


def flat_kernel(lengths, signal=1.7, noise=1e-3):
    zero = np.zeros((1, 1))
    return Kernel(np.array(lengths), 0.0, Tables(zero + signal, zero, zero, zero, np.array([noise]), np.zeros(1)))


def curves(rng, trials):
    x = rng.random((trials, 3)).repeat(3, axis=0)
    return Inputs(x, np.tile(np.arange(3), trials), np.arange(trials).repeat(3))


def curve_kernel(name):
    family = KernelFamily(RESOURCE_KERNELS[name], LEVELS, np.zeros(3, bool))
    return family.kernel(family.centre)


def test_the_posterior_is_scikit_learns():
    rng = np.random.default_rng(0)
    x, y, candidates = rng.random((40, 3)), rng.standard_normal(40), rng.random((25, 3))
    lengths = [0.3, 0.7, 1.5]
    reference = GaussianProcessRegressor(ConstantKernel(1.7) * Matern(lengths, nu=2.5), alpha=1e-3, optimizer=None)
    mean, deviation = reference.fit(x, y).predict(candidates, return_std=True)
    posterior = Posterior(flat_kernel(lengths), Inputs.at(x))
    posterior.condition(y)
    prediction = posterior.predict(Inputs.at(candidates))
    np.testing.assert_allclose(prediction.mean, mean, atol=1e-8)
    np.testing.assert_allclose(prediction.variance, deviation**2, atol=1e-8)


@pytest.mark.parametrize("name", RESOURCE_KERNELS)
def test_appending_rows_gives_the_factor_of_the_whole(name):
    inputs, kernel = curves(np.random.default_rng(1), 12), curve_kernel(name)
    posterior = Posterior(kernel, inputs[:1])
    for start, stop in [(1, 2), (2, 9), (9, 20), (20, 36)]:
        posterior.extend(inputs[start:stop])
        posterior.drop_caches()
    posterior.truncate(30)
    posterior.extend(inputs[30:])
    expected = np.linalg.inv(np.linalg.cholesky(kernel.noisy(inputs)))
    np.testing.assert_allclose(posterior.factor.inverse, expected, atol=1e-6)


@pytest.mark.parametrize("name", RESOURCE_KERNELS)
def test_a_fantasy_is_the_same_as_observing_it(name):
    rng = np.random.default_rng(2)
    inputs, kernel, y = curves(rng, 8), curve_kernel(name), rng.standard_normal(20)
    candidates, surprise = Inputs.at(rng.random((9, 3)), 2), rng.standard_normal(4)
    waiting = Posterior(kernel, inputs[:20])
    waiting.condition(y)
    mean, factor = waiting.await_reports(inputs[20:])
    told = Posterior(kernel, inputs)
    told.condition(np.concatenate([y, mean + factor @ surprise]))
    before, after = waiting.predict(candidates), told.predict(candidates)
    np.testing.assert_allclose(before.mean + before.sway @ surprise, after.mean, atol=1e-6)
    np.testing.assert_allclose(before.variance, after.variance, atol=1e-8)


@pytest.mark.parametrize("name", RESOURCE_KERNELS)
def test_whole_curves_are_blocks_of_the_joint_posterior(name):
    rng = np.random.default_rng(3)
    inputs, kernel = curves(rng, 8), curve_kernel(name)
    posterior = Posterior(kernel, inputs[:19])
    posterior.condition(rng.standard_normal(19))
    mean, covariance = posterior.curves(inputs.x[18::3], inputs.trial[18::3], np.arange(3))
    joint_mean, joint = posterior.joint(inputs[18:])
    joint -= np.diag(kernel.tables.noise[inputs.level[18:]])
    np.testing.assert_allclose(mean.ravel(), joint_mean, atol=1e-8)
    np.testing.assert_allclose(covariance, [joint[:3, :3], joint[3:, 3:]], atol=1e-8)


def test_blocks_in_float32_agree_with_one_pass_in_float64(monkeypatch):
    rng = np.random.default_rng(4)
    x, candidates = rng.random((80, 3)), Inputs.at(rng.random((300, 3)))
    posterior = Posterior(flat_kernel([0.5] * 3), Inputs.at(x))
    posterior.condition(np.sin(3 * x).sum(axis=1))
    exact = posterior.predict(candidates)
    monkeypatch.setattr(posterior_module, "BLOCK", 64)
    rough = posterior.predict(candidates, rough=True)
    assert (rough.mean != exact.mean).any()
    np.testing.assert_allclose(rough.mean, exact.mean, atol=1e-3)
    np.testing.assert_allclose(rough.variance, exact.variance, atol=1e-4)


@pytest.mark.parametrize("noise", [1e-8, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("length", [0.02, 0.3, 5.0])
@pytest.mark.parametrize("cluster", [1e-6, 1e-2, 1.0])
def test_float32_is_never_used_where_it_would_be_wrong(noise, length, cluster):
    rng = np.random.default_rng(5)
    x = 0.9 - 0.9 * cluster * rng.random((150, 3))
    posterior = Posterior(flat_kernel([length] * 3, noise=noise), Inputs.at(x))
    posterior.condition(rng.standard_normal(150))
    candidates = Inputs.at(x + 0.1 * cluster * rng.standard_normal(x.shape))
    exact, rough = posterior.predict(candidates), posterior.predict(candidates, rough=True)
    np.testing.assert_allclose(rough.mean, exact.mean, atol=5e-3)
    np.testing.assert_allclose(rough.variance, exact.variance, atol=5e-3)


def test_a_singular_matrix_gets_jitter_and_says_so(caplog):
    caplog.set_level("INFO")
    lower = cholesky(np.ones((60, 60)))
    np.testing.assert_allclose(lower @ lower.T, 1.0, atol=1e-6)
    assert "jitter" in caplog.text


def test_a_failed_append_leaves_the_factor_as_it_was():
    factor = Factor()
    factor.append(np.zeros((1, 0)), np.array([[4.0]]))
    with pytest.raises(np.linalg.LinAlgError):
        factor.append(np.array([[1.0]]), np.array([[-5.0]]))
    assert factor.inverse.tolist() == [[0.5]]
