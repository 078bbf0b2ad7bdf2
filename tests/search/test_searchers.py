import pickle
import tracemalloc

import numpy as np
import pytest
from syne_tune.config_space import choice, randint, uniform
from syne_tune.optimizer.schedulers.searchers.last_value_multi_fidelity_searcher import LastValueMultiFidelitySearcher
from syne_tune.optimizer.schedulers.searchers.regularized_evolution import RegularizedEvolution

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.search import SEARCHERS, ExpectedImprovement, GridSearch, LocalSearch, UpperConfidenceBound
from mmt_scheduler.search.improvement import ensemble
from tests.toys import SPACE, ByHand, bowl, curve_of, plain_tenant, tenant, tune


def by_hand(searcher, space=SPACE):
    return ByHand(MultiTenantScheduler([plain_tenant(space=space, searcher=searcher)], random_seed=0))


@pytest.mark.parametrize("name", SEARCHERS)
class TestContract:
    def test_it_tries_each_point_of_a_finite_space_once(self, name):
        run = by_hand(name, {"n": randint(1, 4), "c": choice(list("abc"))})
        configs = run.evaluate(lambda config: np.nan if config["n"] == 1 else config["n"], 9)
        configs += [run.start().config for _ in range(3)]
        assert len({(config["n"], config["c"]) for config in configs}) == 12 and run.start() is None

    def test_it_repeats_itself_and_survives_pickling(self, name):
        straight, broken = by_hand(name), by_hand(name)
        first = broken.evaluate(bowl, 12)
        assert straight.evaluate(bowl, 16) == first + pickle.loads(pickle.dumps(broken)).evaluate(bowl, 4)

    def test_it_serves_a_tenant_with_curves_in_a_pool(self, name, caplog):
        tenants = [tenant("a", searcher=name, max_trials=14), tenant("b", max_trials=3)]
        scheduler = MultiTenantScheduler(tenants, random_seed=0)
        tune(scheduler, curve_of())
        assert scheduler.summary().trials.tolist() == [14, 3] and "raised" not in caplog.text


@pytest.mark.parametrize("name", ["ei", "hypertune", "ucb", "qlcb", "rambo"])
def test_a_model_finds_the_bottom_of_a_bowl(name):
    assert min(map(bowl, by_hand(name).evaluate(bowl, 30))) < 1e-3


def test_a_larger_beta_explores_more():
    def spread(beta):
        return np.mean([bowl(config) for config in by_hand(UpperConfidenceBound(beta=beta)).evaluate(bowl, 20)[8:]])

    assert spread(100) > 2 * spread(0.5)


@pytest.mark.parametrize("kind", [ExpectedImprovement, UpperConfidenceBound])
def test_a_search_stays_within_its_candidates_or_grid(kind):
    candidates = [{"x": x / 7, "y": 1 - x / 9} for x in range(6)]
    run = by_hand(kind(candidates=candidates))
    assert sorted(c["x"] for c in run.evaluate(bowl, 6)) == pytest.approx([c["x"] for c in candidates])
    assert run.start() is None
    on_grid = by_hand(kind(resolution=11)).evaluate(bowl, 15)
    assert all(round(config["x"] * 10, 9) % 1 == 0 for config in on_grid) and min(map(bowl, on_grid)) < 1e-20


def test_bad_candidates_and_huge_grids_are_refused_with_the_tenant():
    with pytest.raises(ValueError, match=r"candidates\[0\]\['x'\]=2"):
        plain_tenant(searcher={"kind": "ucb", "candidates": [{"x": 2}]})
    with pytest.raises(ValueError, match=r"resolution=10000 .* grid"):
        plain_tenant(searcher={"kind": "ucb", "resolution": 10_000})


def test_grid_search_walks_the_grid():
    run = by_hand(GridSearch(resolution=3), {"x": uniform(0, 1), "c": choice(list("ab"))})
    assert [(c["x"], c["c"]) for c in run.evaluate(len, 6)] == [(x, c) for x in (0, 0.5, 1) for c in "ab"]
    assert run.start() is None


def test_local_search_takes_over_and_closes_in(monkeypatch):
    calls, propose = [], LocalSearch.propose
    monkeypatch.setattr(LocalSearch, "propose", lambda self, study: calls.append(1) or propose(self, study))
    configs = by_hand(ExpectedImprovement(local_after=4)).evaluate(bowl, 200)
    assert len(calls) == 196 and min(map(bowl, configs)) < 1e-5


@pytest.mark.parametrize(
    "searcher",
    [
        "kde",
        "random_search",
        pytest.param("bore", marks=pytest.mark.slow),
        RegularizedEvolution,
        RegularizedEvolution(SPACE),
        LastValueMultiFidelitySearcher,
    ],
)
def test_syne_tunes_searchers_serve_a_tenant(searcher, caplog):
    scheduler = MultiTenantScheduler([tenant(searcher=searcher, rule="halving", max_trials=12)], random_seed=0)
    tune(scheduler, curve_of())
    assert scheduler.trials().config_x.nunique() > 6 and "raised" not in caplog.text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:After 0.17:FutureWarning")  # of statsmodels, about how Syne Tune calls it
def test_bohbs_density_learns_from_the_results():
    losses = [bowl(config) for config in by_hand("kde").evaluate(bowl, 70)]
    assert np.median(losses[45:]) < 0.5 * np.median([bowl(config) for config in by_hand("random").evaluate(bowl, 70)])


def test_hyper_tune_weighs_the_rungs_means_and_their_variances_by_the_squared_weights():
    scheduler = MultiTenantScheduler([tenant(max_trials=12, model={"kernel": "independent"})], random_seed=0)
    tune(scheduler, curve_of())
    model = scheduler._pool.planner(scheduler._pool.state.study("a")).view.curves()
    points, weights = np.random.default_rng(0).random((5, 2)), np.array([0.5, 0.2, 0.3])
    means, deviations = np.array([model.predict(Inputs.at(points, rung)) for rung in range(3)]).transpose(1, 0, 2)
    mean, deviation = ensemble(model, weights, points)
    np.testing.assert_allclose(mean[:, 0], weights @ means, atol=5e-3)
    np.testing.assert_allclose(deviation**2, weights**2 @ deviations**2, atol=5e-3)


@pytest.mark.slow
def test_a_huge_grid_with_many_fantasies_is_scored_in_little_memory():
    searcher, model = {"kind": "ei", "resolution": 400}, {"fantasies": 1024}
    run = ByHand(MultiTenantScheduler([plain_tenant(searcher=searcher, model=model)], random_seed=0))
    run.evaluate(bowl, 1)
    run.start()
    tracemalloc.start()
    try:
        assert run.start() is not None
        assert tracemalloc.get_traced_memory()[1] < 400**2 * 1024 * 8 / 5  # of one array for all points and fantasies
    finally:
        tracemalloc.stop()
