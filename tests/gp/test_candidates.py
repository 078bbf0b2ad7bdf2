import numpy as np
import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.gp import candidates as candidates_module
from mmt_scheduler.gp.candidates import CandidateSet
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.search import confidence
from tests.gp.test_posterior import flat_kernel
from tests.toys import ByHand, bowl, plain_tenant

GRID = Inputs.at(np.stack(np.meshgrid(*[np.linspace(0, 1, 30)] * 2), axis=-1).reshape(-1, 2))


@pytest.mark.parametrize(("noise", "length", "dtype"), [(1e-2, 0.3, np.float32), (1e-10, 3.0, np.float64)])
@pytest.mark.parametrize("retarget", [False, True])
def test_row_by_row_updates_choose_what_predicting_afresh_does(noise, length, dtype, retarget, monkeypatch):
    monkeypatch.setattr(candidates_module, "BLOCK", 256)
    rng = np.random.default_rng(0)
    posterior = Posterior(flat_kernel([length] * 2, noise=noise), GRID[:0])
    candidates, handicap = CandidateSet(posterior, GRID), 0.1 * rng.random(len(GRID))
    for step in range(40):
        posterior.extend(Inputs.at(rng.random((1 + step % 3, 2))))
        targets = np.sin(5 * posterior.inputs.x).sum(axis=1)
        posterior.condition(targets - retarget * targets.mean())
        posterior.await_reports(Inputs.at(rng.random((step % 2 * 2, 2))))
        exact = posterior.predict(GRID)
        scores = 2 * np.sqrt(exact.variance) - exact.mean - handicap
        np.testing.assert_allclose(scores[candidates.leaders(2.0, 5, handicap)], np.sort(scores)[:-6:-1], atol=1e-3)
    assert candidates.dtype is dtype


def test_ucb_on_a_grid_decides_the_same_with_and_without_the_solved_block(monkeypatch):
    def configs():
        tenants = [plain_tenant(name, searcher={"kind": "ucb", "resolution": 40}) for name in "ab"]
        run = ByHand(MultiTenantScheduler(tenants, policy="fair", random_seed=0))
        run.start()
        return run.evaluate(bowl, 30)

    fast = configs()
    monkeypatch.setattr(confidence, "WORTH_KEEPING_SOLVED", range(0))
    assert fast == configs()
