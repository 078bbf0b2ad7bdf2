import numpy as np
import pandas as pd
import pytest
from syne_tune.config_space import choice, uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.transfer import multitask
from mmt_scheduler.models.transfer.empirical import empirical_prior
from tests.toys import ByHand, bowl, curve_of, keep_up, plain_tenant, tenant

MODELS = list("abcdefgh")


def past(loss=bowl, studies=3, trials=20, metric="loss"):
    points = pd.DataFrame(np.random.default_rng(0).random((studies * trials, 2)), columns=["x", "y"])
    return points.assign(tenant=np.arange(len(points)) // trials, **{metric: loss(points)})


def losses(count, history=None, seed=0, **options):
    run = ByHand(MultiTenantScheduler([plain_tenant(**options)], history=history, random_seed=seed))
    return [bowl(config) for config in run.evaluate(bowl, count)]


def view_of(scheduler, name):
    return scheduler._pool.planner(scheduler._pool.state.study(name)).view


@pytest.mark.parametrize("transfer", ["pooled", "stack"])
def test_history_makes_the_first_trial_good(transfer):
    assert losses(1, past(), model={"transfer": transfer})[0] < 0.2 * losses(1)[0]


def test_history_may_be_in_another_unit_and_an_older_space():
    history = past(lambda points: 100 * bowl(points) + 7).assign(dropped="gone")
    space = {"x": uniform(0.1, 0.6), "y": uniform(0.2, 1.2), "added": uniform(0, 1)}
    assert losses(1, history, space=space)[0] < 0.02


@pytest.mark.parametrize("transfer", ["pooled", "stack"])
def test_misleading_history_is_overcome(transfer):
    assert min(losses(25, past(lambda points: 1 - bowl(points)), model={"transfer": transfer})) < 0.01


def test_direction_does_not_matter_with_history():
    run = ByHand(MultiTenantScheduler([plain_tenant(mode="max")], history=past(lambda p: -bowl(p)), random_seed=0))
    assert [bowl(config) for config in run.evaluate(lambda config: -bowl(config), 6)] == losses(6, past())


def test_a_run_directory_is_history_for_a_tenant_that_joins_later(tmp_path):
    keep_up(MultiTenantScheduler([tenant("old", max_trials=20)], random_seed=0), curve_of(), directory=tmp_path)
    with pytest.warns(UserWarning, match="gave 0 of its 20 trials"):
        scheduler = MultiTenantScheduler([tenant("other", {"z": uniform(0, 1)})], history=tmp_path, random_seed=0)
    scheduler.cancel_tenant("other")
    scheduler.add_tenant(tenant("new"))
    assert bowl(scheduler.suggest().config) < 0.04


@pytest.mark.parametrize(
    ("teaches", "learns", "helped"), [(True, True, True), (False, True, False), (True, False, False)]
)
def test_a_newcomer_learns_from_a_neighbour_unless_either_opts_out(teaches, learns, helped):
    run = ByHand(MultiTenantScheduler([plain_tenant("old", teaches_others=teaches, max_trials=20)], random_seed=0))
    run.evaluate(bowl, 20)
    run.scheduler.add_tenant(plain_tenant("new", learns_from_others=learns))
    assert (bowl(run.start().config) < 0.04) == helped


def test_run_times_are_learned_from_others():
    history = past().assign(seconds=lambda rows: 10 * 20**rows.x)
    view = view_of(MultiTenantScheduler([plain_tenant()], history=history), "a")
    view.model()
    np.testing.assert_allclose(view.seconds([], np.array([[0.0, 0.5], [1.0, 0.5]])).ravel(), [10, 200], rtol=0.15)


def test_leaving_a_tenant_out_of_the_multitask_is_the_same_as_never_having_it():
    run = ByHand(MultiTenantScheduler([plain_tenant(name) for name in "abc"], policy="round_robin", random_seed=0))
    run.evaluate(bowl, 30)
    advice = view_of(run.scheduler, "a").model().advice
    [multitask] = run.scheduler._pool._related._multitask.values()
    sample, own = multitask._sample, run.scheduler._pool.state.study("a").ledger
    others = np.flatnonzero([multitask._sampled[source].ledger is not own for source in sample.source])
    kernel, inputs, source = multitask.family.kernel(advice.theta), sample.inputs[others], sample.source[others]
    covariance = kernel.noisy(inputs) * np.where(source[:, None] == source, 1.0, advice.kinship)
    queries = Inputs.at(np.random.default_rng(0).random((10, 2)))
    expected = advice.kinship * kernel(queries, inputs) @ np.linalg.solve(covariance, sample.targets[others])
    np.testing.assert_allclose(advice.mean(queries), expected, atol=5e-3)


def test_the_empirical_prior_tends_to_the_truth_and_is_never_singular():
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((5, 5))
    table = rng.standard_normal((3000, 5)) @ factor.T + 0.1 * np.arange(5)
    np.testing.assert_allclose(empirical_prior(table).covariance, factor @ factor.T, atol=0.5)
    few = np.where(rng.random((3, 5)) < 0.2, np.nan, table[:3])
    assert np.linalg.eigvalsh(empirical_prior(few).covariance).min() > 1e-2


@pytest.mark.parametrize("kind", [0, 1])
def test_model_selection_learns_which_models_go_together(kind):
    """Studies are of two kinds, and one cheap result tells which."""
    profiles = np.array([[0.3, 0.5, 0.5, 0.5, 0.5, 0.5, 0.1, 0.6], [0.6, 0.5, 0.5, 0.5, 0.5, 0.5, 0.6, 0.1]])
    noise = np.random.default_rng(0).normal(0, 0.02, (20, 8))
    rows = [
        {"tenant": study, "model": name, "loss": profiles[study % 2, i] + noise[study, i], "seconds": 1 + 99 * (i > 0)}
        for study in range(20)
        for i, name in enumerate(MODELS)
    ]
    run = ByHand(MultiTenantScheduler([plain_tenant(space={"model": choice(MODELS)})], history=pd.DataFrame(rows)))
    tried = run.evaluate(lambda config: profiles[kind, MODELS.index(config["model"])], 8)
    assert [config["model"] for config in tried[:2]] == ["a", "gh"[kind]] and run.start() is None


def test_a_past_study_is_read_in_its_namesakes_direction():
    tenants = [plain_tenant("b", mode="max"), plain_tenant("0")]
    scheduler = MultiTenantScheduler(tenants, history=past(studies=1), random_seed=0)
    scheduler.cancel_tenant("b")
    assert bowl(scheduler.suggest().config) < 0.04


def test_history_is_read_the_same_for_a_tenant_that_joins_later():
    rows = [{"tenant": "old", "x": x, "y": 0.5, "epoch": e, "loss": x / e} for x in (0.1, 0.5) for e in range(1, 10)]
    scheduler = MultiTenantScheduler(history=pd.DataFrame(rows))
    scheduler.add_tenant(tenant())
    [(_, ledger)] = scheduler._pool._past
    assert [len(trial.losses) for trial in ledger.trials.values()] == [9, 9]
    with pytest.warns(UserWarning, match="gave 0 of its 0 trials"):
        assert MultiTenantScheduler([tenant()], history=pd.DataFrame()).suggest() is not None


def test_history_that_is_refuted_does_not_come_back(monkeypatch):
    odds = iter([2 * multitask.DISBELIEF])
    monkeypatch.setattr(multitask.MultiTaskModel, "_odds_against_history", lambda _: next(odds, -5.0))
    run = ByHand(MultiTenantScheduler([plain_tenant("a")], history=past(), random_seed=0))
    run.evaluate(bowl, 12)
    assert view_of(run.scheduler, "a").model().favourites is None


def test_one_tenant_tries_history_before_the_others_follow_it():
    tenants = [plain_tenant(name) for name in "abc"]
    run = ByHand(MultiTenantScheduler(tenants, policy="round_robin", history=past(), random_seed=0))
    first, *later = np.reshape([bowl(config) for config in run.evaluate(bowl, 15)], (5, 3))
    assert (first < 0.04).sum() == 1 and (np.min(later, axis=0) < 0.02).all()
