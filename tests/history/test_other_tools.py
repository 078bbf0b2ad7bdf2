"""Tables made by the real Optuna and scikit-learn, and by the real Ray Tune for the files in fixtures/."""

import io
import math
import warnings
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.svm import SVR
from syne_tune.config_space import choice, loguniform, randint, uniform

from mmt_scheduler import MultiTenantScheduler, Tenant
from mmt_scheduler.history import read_history
from tests.history.learning import learned

FIXTURES = Path(__file__).parent / "fixtures"
SPACE = {"lr": loguniform(1e-4, 1), "norm": choice(["None", "batch"])}
CURVES = {"resource_attr": "epoch", "max_resource": 3}
RATES = [0.1, 0.2, 0.3, 0.4, 0.5]


def tenant(space=SPACE, metric="mae", **options):
    return Tenant("today", space, metric=metric, **options)


def saying(source, **columns):
    return {"source": source, "columns": columns}


def objective(trial):
    """Complete, failed, pruned after a step, pruned with nothing to show, and complete."""
    rate = trial.suggest_float("lr", 1e-4, 1, log=True)
    trial.suggest_categorical("norm", [None, "batch"])
    if trial.number in (1, 3):
        raise MemoryError if trial.number == 1 else optuna.TrialPruned
    for step in range(3):
        trial.report(rate + 2 - step, step)
        if trial.number == 2:
            raise optuna.TrialPruned
    trial.set_user_attr("f1", 1 - rate)
    return rate


@pytest.fixture(scope="module")
def study():
    study = optuna.create_study()
    for rate in RATES:
        study.enqueue_trial({"lr": rate, "norm": None if rate == 0.1 else "batch"})
    study.optimize(objective, len(RATES), catch=MemoryError)
    study.ask()
    study.enqueue_trial({"lr": 0.9})
    return study


def test_optunas_states_and_durations_are_read(study):
    history = read_history(saying(study.trials_dataframe(), mae="value"), [tenant()])
    assert history[["trial", "lr", "norm", "mae", "trial_state"]].fillna(-1).values.tolist() == [
        [0, 0.1, "None", 0.1, "completed"],
        [1, 0.2, "batch", -1, "failed"],
        [2, 0.3, "batch", 2.3, "stopped"],
        [4, 0.5, "batch", 0.5, "completed"],
    ]
    assert history.seconds.tolist() == pytest.approx([study.trials[n].duration.total_seconds() for n in history.trial])
    assert_frame_equal(read_history(history, [tenant()]), history)


@pytest.mark.parametrize("options", [{}, CURVES])
def test_a_failure_teaches_and_a_pruned_trials_time_does_not(study, options):
    [ledger] = learned(saying(study.trials_dataframe(), mae="value"), tenant(**options))
    seen = [(one.trial.config["lr"], one.loss, math.isnan(one.pace)) for one in ledger.observations]
    assert list(dict.fromkeys(seen)) == [(0.1, 0.1, False), (0.2, math.inf, True), (0.3, 2.3, True), (0.5, 0.5, False)]


SAVED = {
    "csv": lambda frame: frame.to_csv().encode(),
    "no index": lambda frame: frame.to_csv(index=False).encode(),
    "european": lambda frame: frame.to_csv(sep=";", decimal=",").encode("utf-16"),
    "titled": lambda frame: b"My study\n\n" + frame.to_csv().upper().encode(),
    "read and saved": lambda frame: pd.read_csv(io.StringIO(frame.to_csv())).to_csv().encode(),
    "parquet": lambda frame: frame.to_parquet(),
}


@pytest.mark.parametrize("form", [*SAVED, "two header rows"])
def test_a_saved_study_reads_as_its_frame(study, form, tmp_path):
    frame = study.trials_dataframe().drop(columns="system_attrs_fixed_params")
    content = SAVED[form](frame) if form in SAVED else study.trials_dataframe(multi_index=True).to_csv().encode()
    (tmp_path / "history").write_bytes(content)
    ours, theirs = (read_history(saying(one, mae="value"), [tenant()]) for one in (tmp_path / "history", frame))
    assert_frame_equal(
        ours[["trial", "lr", "norm", "mae", "seconds"]], theirs[["trial", "lr", "norm", "mae", "seconds"]]
    )


def test_optunas_intermediate_values_are_curves(study):
    attributes = ("number", "value", "duration", "params", "intermediate_values", "state")
    frame = study.trials_dataframe(attributes, multi_index=True)
    [ledger] = learned(saying(frame, mae="value"), tenant(**CURVES))
    first, failed, pruned, _ = ledger.trials.values()
    assert (list(first.resources), list(first.losses)) == ([1, 2, 3], pytest.approx([2.1, 1.1, 0.1]))
    assert first.seconds[0] == pytest.approx(study.trials[0].duration.total_seconds() / 3)
    assert (failed.state, pruned.state, list(pruned.resources)) == ("failed", "stopped", [1])


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_objectives_and_attributes_are_found_by_name_or_as_the_user_says(study):
    assert read_history(study.trials_dataframe(), [tenant(metric="f1")]).f1.dropna().tolist() == [0.9, 0.5]
    several = optuna.create_study(directions=["minimize", "maximize"])
    several.optimize(lambda trial: (trial.suggest_float("lr", 0.2, 0.2), 7), 1)
    with pytest.raises(ValueError, match=r"\['mae'\]; its columns are \['values_0', 'values_1'"):
        read_history(several.trials_dataframe(), [tenant()])
    assert read_history(saying(several.trials_dataframe(), mae="-values_1"), [tenant()]).mae.tolist() == [-7]
    several.set_metric_names(["MAE", "speed"])
    assert read_history(several.trials_dataframe(), [tenant()]).mae.tolist() == [0.2]


def test_a_hyperparameter_may_share_a_name_with_the_tools_own_columns():
    study = optuna.create_study()
    study.optimize(lambda trial: trial.suggest_int("duration", 5, 5) + trial.suggest_int("state", 6, 6), 1)
    today = tenant({"duration": randint(1, 9), "state": randint(1, 9)}, "value")
    [row] = read_history(study.trials_dataframe(), [today]).itertuples()
    assert (row.duration, row.state, row.value, row.trial_state) == (5, 6, 11, "completed") and row.seconds < 5


def test_a_missing_metric_is_named_with_the_columns_and_the_remedy(study, tmp_path):
    study.trials_dataframe().to_csv(tmp_path / "study.csv")
    with pytest.raises(ValueError, match=r"metric, \['mae'\]; its columns are \['value', .*\"mae\": \"value\""):
        read_history(tmp_path / "study.csv", [tenant()])


@pytest.mark.parametrize(
    ("change", "columns", "message"),
    [
        ({}, {"mae": "vaule"}, "no column 'vaule' for 'mae'; did you mean 'value'"),
        ({}, {"mae": 3}, r"history\['columns'\]=.*must be a dict"),
        ({}, {"mae": "value", "lr": "-params_lr"}, "only a metric can be negated"),
        ({"state": "DONE"}, {"mae": "value"}, "row 1, column 'state': 'DONE'.*COMPLETE, PRUNED"),
        ({"duration": "soon"}, {"mae": "value"}, "row 1, column 'duration': 'soon'"),
    ],
)
def test_a_mistake_is_refused_by_its_cause(study, change, columns, message):
    with pytest.raises(ValueError, match=message):
        read_history(saying(study.trials_dataframe().assign(**change), **columns), [tenant()])


@pytest.mark.parametrize(
    ("rate", "layers", "metric"),
    [
        ("lr", "layers", "val_loss"),
        ("optimizer.lr", "model.encoder.layers", "val/loss"),
        ("optimizer_lr", "encoder/layers", "val.loss"),
    ],
)
def test_ray_tunes_nested_names_are_found(rate, layers, metric):
    today = tenant({rate: loguniform(1e-4, 1), layers: randint(1, 4), "norm": SPACE["norm"]}, metric, **CURVES)
    theirs, ours = pd.read_csv(FIXTURES / "ray-tune.csv"), read_history(FIXTURES / "ray-tune.csv", [today])
    columns = ["config/optimizer/lr", "config/model/encoder/layers", "val/loss", "epoch", "time_total_s"]
    assert ours[[rate, layers, metric, "epoch", "seconds"]].values == pytest.approx(theirs[columns].values)
    assert ours.norm.tolist() == theirs["config/model/norm"].fillna("None").tolist()
    assert ours.trial_state.tolist() == ["completed" if epoch == 3 else "stopped" for epoch in theirs.epoch]


def test_ray_tunes_iterations_are_the_resource_unless_a_column_is():
    today = tenant(metric="val_loss", resource_attr="step", max_resource=3)
    [ledger] = learned(FIXTURES / "ray-tune-curves.csv", today)
    assert [list(trial.resources) for trial in ledger.trials.values()][:3] == [[1, 2, 3], [1], [1, 2, 3]]
    assert ledger.best.config["lr"] == 0.01 and ledger.best.seconds[-1] == pytest.approx(0.15, abs=0.05)


def test_two_nested_columns_of_one_name_are_refused_until_one_is_chosen():
    frame = pd.read_csv(FIXTURES / "ray-tune.csv").assign(**{"config/critic/lr": 0.7})
    with pytest.raises(ValueError, match=r"any of \['config/optimizer/lr', 'config/critic/lr'\] could be 'lr'"):
        read_history(frame, [tenant(metric="val_loss")])
    assert set(read_history(saying(frame, lr="config/critic/lr"), [tenant(metric="val_loss")]).lr) == {0.7}
    assert set(read_history(frame.assign(**{"config/lr": 0.6}), [tenant(metric="val_loss")]).lr) == {0.6}


def searched(kind, grid, model=None, **options):
    features = np.random.default_rng(0).random((90, 2))
    with warnings.catch_warnings(action="ignore"):
        search = kind(Pipeline([("model", model or Ridge())]), grid, cv=2, refit=False, **options)
        return search.fit(features, features.sum(axis=1)).cv_results_


@pytest.mark.parametrize("name", ["alpha", "model__alpha", "model_alpha"])
def test_a_pipelines_search_is_read_with_its_failures_and_all_its_folds(name, tmp_path):
    results = searched(GridSearchCV, {"model__alpha": [1, 5, -1]})
    pd.DataFrame(results).to_csv(tmp_path / "history.csv")
    today = tenant({name: uniform(-1, 9)}, "score", mode="max")
    assert_frame_equal(read_history(results, [today]), read_history(tmp_path / "history.csv", [today]))
    [ledger] = learned(results, today)
    assert [one.loss for one in ledger.observations] == [*-results["mean_test_score"][:2], math.inf]
    assert ledger.trials[0].seconds[0] == pytest.approx(2 * (results["mean_fit_time"] + results["mean_score_time"])[0])


@pytest.mark.parametrize(
    ("scoring", "columns"),
    [
        ({"mae": "neg_mean_absolute_error", "r2": "r2"}, {}),
        (["neg_mean_absolute_error", "r2"], {}),
        ("neg_mean_absolute_error", {"mae": "mean_test_score"}),
        ("neg_mean_absolute_error", {"mae": "-mean_test_score"}),
    ],
)
def test_a_negated_score_is_turned_back_for_a_metric_to_minimise(scoring, columns):
    results = searched(GridSearchCV, {"model__alpha": [1, 50]}, scoring=scoring)
    metric = "mean_absolute_error" if isinstance(scoring, list) else "mae"
    history = read_history(saying(results, **columns), [tenant({"alpha": uniform(0, 99)}, metric)])
    assert 0 < history[metric][0] < history[metric][1]


def test_a_word_among_a_parameters_numbers_costs_only_its_trial():
    results = searched(GridSearchCV, {"model__gamma": ["scale", 0.1], "model__C": [2]}, SVR())
    [ledger] = learned(results, tenant({"gamma": loguniform(0.01, 1), "C": uniform(1, 3)}, "score", mode="max"))
    assert [trial.config for trial in ledger.trials.values()] == [{"gamma": 0.1, "C": 2}]


@pytest.mark.parametrize(
    ("options", "resource", "levels"),
    [({}, "n_resources", [30, 90]), ({"resource": "model__max_iter", "max_resources": 90}, "max_iter", [30, 90])],
)
def test_a_halving_searchs_rounds_are_one_trial(options, resource, levels):
    results = searched(HalvingGridSearchCV, {"model__alpha": [1, 2, 3, 4]}, **options)
    space = {"alpha": uniform(0, 9)}
    [ledger] = learned(results, tenant(space, "score", mode="max", resource_attr=resource, max_resource=90))
    assert [list(trial.resources) for trial in ledger.trials.values()] == [levels, levels, levels[:1], levels[:1]]
    assert ledger.trials[0].seconds[1] > ledger.trials[0].seconds[0]
    [ledger] = learned(results, tenant(space, "score", mode="max"))
    paces = {one.trial.config["alpha"]: math.isnan(one.pace) for one in ledger.observations}
    assert paces == {1: False, 2: False, 3: True, 4: True}
    assert -ledger.best.best_loss == results["mean_test_score"][4:].max()


@pytest.mark.parametrize("header", ["params_lr", "param_lr", "config/lr", "Params LR", "params.lr"])
def test_a_table_that_the_user_has_trimmed_and_renamed_still_teaches(header):
    rates = np.geomspace(1e-4, 1, 30)
    frame = pd.DataFrame({header: rates, "mae": np.log(rates / 0.2) ** 2})
    scheduler = MultiTenantScheduler([tenant({"lr": SPACE["lr"]})], history=frame, random_seed=0)
    assert 0.07 < scheduler.suggest().config["lr"] < 0.6
