import inspect
import itertools

import numpy as np
import pytest
from syne_tune.optimizer.schedulers.asha import AsynchronousSuccessiveHalving
from syne_tune.optimizer.schedulers.single_objective_scheduler import SingleObjectiveScheduler

from mmt_scheduler import (
    ASHA,
    MOBSTER,
    BayesianOptimization,
    DyHPO,
    FIFOScheduler,
    HyperbandScheduler,
    HyperTune,
    StandaloneSearcher,
)
from mmt_scheduler.gp.fitting import KernelFamily
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS
from mmt_scheduler.models.curves import model as curves
from mmt_scheduler.schedulers import old_options
from tests.toys import SPACE, bowl, curve_of, result_of, tune

MODELS = [
    *({"gp_resource_kernel": kernel} for kernel in old_options.RESOURCE_KERNELS),
    *({"model": model} for model in ("gp_independent", "gp_expdecay", "gp_issm")),
    {"model": "gp_independent", "separate_noise_variances": True},
]


def build(kind=MOBSTER, **options):
    return kind(SPACE, "loss", "epoch", **{"max_t": 9, "random_seed": 0, **options})


def model_of(scheduler):
    [planner] = scheduler._pool._planners.values()
    return planner.view.curves()


@pytest.mark.parametrize(
    ("kind", "options", "ending"),
    [
        (MOBSTER, {}, "STOP"),
        (MOBSTER, {"type": "promotion", "brackets": 2}, "PAUSE"),
        (HyperTune, {}, "STOP"),
        (HyperTune, {"type": "promotion", "brackets": 3, "search_options": {"model": "gp_multitask"}}, "PAUSE"),
        (DyHPO, {"probability_sh": 0.4}, "PAUSE"),
    ],
)
def test_each_serves_one_tenant_without_naming_it(kind, options, ending, caplog):
    scheduler = build(kind, **options)
    reports = tune(scheduler, curve_of(), seconds=60)
    assert bowl(scheduler.best().config) < 0.01 and "config_tenant" not in reports and "raised" not in caplog.text
    assert set(reports.st_decision[reports.epoch == 1]) == {"CONTINUE", ending}
    assert {"max_t", "rung_levels", "searcher_data", "probability_sh"} < set(inspect.signature(kind).parameters)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ASHA, {}),
        (MOBSTER, {"searcher": "bayesopt"}),
        (HyperTune, {"searcher": "hypertune"}),
        (DyHPO, {"searcher": "dyhpo", "rung_increment": 2, "rung_system_kwargs": {"probability_sh": 0.5}}),
    ],
)
def test_hyperband_with_a_searcher_is_the_scheduler_of_that_name(kind, options):
    named, general = (build(one, type="promotion", **options) for one in (kind, HyperbandScheduler))
    assert set(tune(named, curve_of(), seconds=15).st_decision) >= {"CONTINUE", "PAUSE"}
    [ours], [theirs] = named.tenants.values(), general.tenants.values()
    assert (ours.methods, ours.levels) == (theirs.methods, theirs.levels)
    assert general.suggest().config == {"x": 0.5, "y": 0.5}


@pytest.mark.parametrize("searcher", ["random", "grid", "kde", "bayesopt"])
def test_first_in_first_out_runs_every_trial_to_its_end(searcher, caplog):
    scheduler = FIFOScheduler({**SPACE, "epochs": 3}, searcher=searcher, metric="loss", max_resource_attr="epochs")
    reports = tune(scheduler, curve_of(steps=3), seconds=12)
    assert set(reports.st_decision) == {"CONTINUE"} and reports.trial_id.nunique() == 8 and "raised" not in caplog.text


def test_the_arguments_can_be_read_back():
    space = {**SPACE, "epochs": 27}
    halving, plain = ASHA(space, "acc", mode="max", max_resource_attr="epochs"), BayesianOptimization(space, "loss")
    assert [(s.config_space, s.metric, s.mode) for s in (halving, plain)] == [
        (space, "acc", "max"),
        (space, "loss", "min"),
    ]
    assert (halving.resource_attr, halving.rung_levels, halving.max_t) == ("epoch", [1, 3, 9], 27)


def test_random_search_keeps_to_a_list_and_ignores_the_models_options():
    listed = [{"x": x / 10, "y": 0.5} for x in range(6)]
    with pytest.warns(UserWarning, match="model='gp_issm' has no effect"):
        scheduler = build(ASHA, search_options={"restrict_configurations": listed, "model": "gp_issm"})
    tune(scheduler, curve_of())
    assert sorted(scheduler.trials().config_x) == pytest.approx([config["x"] for config in listed])


@pytest.mark.parametrize("search_options", MODELS, ids=str)
def test_every_model_tunes(search_options, caplog):
    scheduler = build(type="promotion", search_options=search_options)
    tune(scheduler, curve_of(), seconds=35)
    assert bowl(scheduler.best().config) < 0.02 and "raised" not in caplog.text


def test_the_only_two_models_that_are_equal_are_so_in_syne_tune_too():
    def tables(kernel):
        family = KernelFamily(kernel, np.array([1.0, 3.0, 9.0]), np.zeros(1, bool))
        return np.concatenate([table.ravel() for table in family.tables(family.centre)])

    aliases = [
        {one, other}
        for (one, first), (other, second) in itertools.combinations(RESOURCE_KERNELS.items(), 2)
        if first.profile is second.profile and np.abs(tables(first) - tables(second)).max() < 1e-3
    ]
    assert aliases == [{"freeze-thaw", "expdecay"}]


@pytest.mark.parametrize(("data", "expected"), [("rungs", [1, 3]), ("rungs_and_last", [1, 3, 6]), ("all", range(1, 7))])
def test_searcher_data_selects_the_reports(data, expected):
    scheduler = build(searcher_data=data)
    scheduler.suggest()
    trial = scheduler._pool.state.trial(0)
    for epoch in range(1, 7):
        scheduler._monitor.take_reports(trial, [{"epoch": epoch, "loss": 1 / epoch}])
        model = model_of(scheduler)
    assert sorted(model.family.levels[model._posterior.inputs.level]) == list(expected)


def test_the_models_size_and_refits_can_be_set(monkeypatch):
    sizes, fit = [], curves.fit
    monkeypatch.setattr(curves, "fit", lambda likelihood, *rest: sizes.append(1) or fit(likelihood, *rest))
    options = {"max_size_data_for_model": 15, "opt_skip_init_length": 0, "opt_skip_period": 20}
    scheduler = build(search_options=options)
    tune(scheduler, curve_of(), seconds=80, workers=1)
    model = model_of(scheduler)
    assert len(model._kept) <= 15 < model._read and len(sizes) == pytest.approx(model._read / 20, abs=1)


@pytest.mark.parametrize(
    "options",
    [{"search_options": {"debug_log": False}}, {"do_snapshots": True}, {"reduction_factor": 2, "rung_increment": 1}],
)
def test_an_option_without_meaning_here_is_warned_of(options):
    with pytest.warns(UserWarning, match="has no effect"):
        build(**options)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (MOBSTER, {"type": "pasha"}, "'stopping' or 'promotion'"),
        (MOBSTER, {"max_t": None}, "max_t=None"),
        (MOBSTER, {"probability_sh": 0.5}, "only DyHPO"),
        (MOBSTER, {"early_checkpoint_removal_kwargs": {}}, "checkpoint_cap"),
        (MOBSTER, {"search_options": {"modle": "gp_issm"}}, "did you mean 'model'"),
        (MOBSTER, {"search_options": {"transfer_learning_task_attr": "t"}}, "history="),
        (ASHA, {"searcher": "bayesopt"}, "searcher='bayesopt'.*one of .'random'.; a Tenant"),
        (ASHA, {"search_options": {"debug_lag": True}}, "did you mean 'debug_log'"),
        (ASHA, {"rung_system_kwargs": {"num_threshold_candidates": 2}}, "RUSH"),
        (HyperbandScheduler, {"searcher": "kde", "search_options": {"restrict_configurations": []}}, "to a list"),
        (HyperbandScheduler, {"searcher": "grid", "search_options": {"num_samples": {"x": 3}}}, "resolution"),
        (HyperTune, {"searcher_data": "all"}, "only the rungs"),
        (DyHPO, {"search_options": {"model": "gp_independent"}}, "no data yet"),
    ],
)
def test_an_option_that_cannot_be_met_is_refused_with_advice(kind, options, message):
    with pytest.raises(ValueError, match=message):
        build(kind, **options)


@pytest.mark.parametrize("searcher", ["ei", "ucb"])
def test_our_searchers_work_in_syne_tunes_schedulers(searcher):
    def crashing(config):
        assert config["x"] < 0.9
        return result_of()(config)

    plain = SingleObjectiveScheduler(SPACE, "loss", searcher=StandaloneSearcher(SPACE, None, 0, searcher=searcher))
    assert tune(plain, crashing, seconds=15).loss.min() < 1e-3
    ours = StandaloneSearcher(SPACE, random_seed=0, searcher=searcher)
    halving = AsynchronousSuccessiveHalving(SPACE, "loss", searcher=ours, time_attr="epoch", max_t=9)
    assert tune(halving, curve_of(), seconds=70).loss.min() < 0.2 / 9 + 5e-3
