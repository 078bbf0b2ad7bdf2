import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.harness.methods.selection import PlainGPEI, Prior
from benchmarks.harness.problems import Pool
from benchmarks.harness.simulation import simulate
from benchmarks.harness.time_to_level import Descent, MeanDescent, sooner_on_average, sooner_per_seed
from benchmarks.harness.workloads.functions import shifted
from benchmarks.harness.workloads.lcdb import full_size_results, lcdb_selection, selection_task
from benchmarks.harness.workloads.synthetic import synthetic_pool
from benchmarks.quality import calibration, ingredients, lcdb, misleading, speedup, transfer


def table_of(command, *options):
    result = CliRunner().invoke(command.app, list(map(str, options)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    rows = [line.strip("| ").split(" | ") for line in result.stdout.splitlines() if line.startswith("|")]
    return [row for row in rows if row not in rows[:2]]


@pytest.fixture
def lcdb_file(tmp_path, monkeypatch):
    """Odd ids are unusable, and so are data set 0, which is small, and 2, where a learner stops short."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    rng = np.random.default_rng(0)
    rows = [
        (task, learner, size, rng.uniform(0.5, 1) if size > 100 else 0, seconds)
        for task in range(100)
        for learner in ("a", "b", "c", "sklearn.naive_bayes.MultinomialNB")
        for size in (100, 600 if task else 400)
        for seconds in (1, 3)
        if (task, learner, size) != (2, "b", 600)
    ]
    columns = ["openmlid", "learner", "size_train", "score_test", "traintime"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "lcdb.csv", index=False)
    return tmp_path / "lcdb.csv"


def test_lcdb_keeps_the_full_size_results_of_usable_data_sets(lcdb_file):
    table = full_size_results(lcdb_file)
    assert set(table["tenant"]) == {f"openml-{task}" for task in range(4, 100, 2)}
    assert (set(table["model"]), set(table["seconds"])) == (set("abc"), {2})
    assert table["accuracy"].min() >= 0.5
    pool, history = lcdb_selection(lcdb_file, 0)
    assert len({task.name for task in pool.tasks} - set(history["tenant"])) == 16


@pytest.mark.slow
def test_lcdb_compares_every_method(lcdb_file):
    rows = table_of(lcdb, "--file", lcdb_file, "--seeds", 0)
    assert {row[1] for row in rows} == {*lcdb.OURS, *lcdb.PUBLISHED}
    assert all(0 < float(row[2]) <= 16 * 3 * 3 / int(row[0]) for row in rows)


def test_the_peer_warms_up_and_then_follows_its_posterior():
    models, covariance = list("abcd"), np.eye(4)
    covariance[0, 3] = covariance[3, 0] = 0.9
    task = selection_task("t", models, np.array([1.0, 0.0, 0.1, 0.9]), np.array([2.0, 1.0, 3.0, 100.0]))
    pool = Pool((task,), 1, 1000, 0)
    trace = simulate(pool, PlainGPEI(pool, 0, Prior(models, np.zeros(4), covariance)))
    assert [report.value for report in trace.reports] == [0.0, 1.0, 0.9, 0.1]


def test_the_mean_curve_waits_for_the_slow_seed():
    ours = [Descent(np.array([0.0, time]), np.array([1.0, 0])) for time in (1, 8)]
    peer = [Descent(np.array([0.0, 16]), np.array([1.0, 0]))] * 2
    assert MeanDescent(ours).time_to_level() == 8
    assert sooner_on_average(ours, peer).value == 2
    assert sooner_per_seed(ours, peer).value == pytest.approx(np.sqrt(16 * 2))


def test_more_workers_are_sooner():
    speedups = [float(row[2]) for row in table_of(speedup, "--seeds", 0, "--tenants", 6, "--models", 8)]
    assert speedups[0] == 1
    assert speedups[-1] > 4


def test_transfer_reports_each_method():
    rows = table_of(transfer, "--functions", "sphere", "--studies", 2)
    assert [row[0] for row in rows[:2]] == list(transfer.METHODS)
    assert rows[2][1] == "100.0%"


def test_a_reversed_history_ranks_the_same_trials_backwards():
    tasks = synthetic_pool(0).tasks[:1]
    true, wrong = (misleading.history_of(tasks, 0, reverse).query("step == 27") for reverse in (False, True))
    assert true.drop(columns="accuracy").equals(wrong.drop(columns="accuracy"))
    assert true["accuracy"].corr(wrong["accuracy"], method="spearman") == pytest.approx(-1)


def test_a_mirrored_task_has_its_optimum_opposite():
    problem = shifted("sphere", 2, 0)
    opposite = dict(zip(("x0", "x1"), 1 - problem.location, strict=True))
    assert misleading.mirrored(problem.task("t")).curve(opposite).values[0] == pytest.approx(0)


@pytest.mark.slow
def test_misleading_reports_each_case():
    assert [row[1] for row in table_of(misleading, "--seeds", 0, "--share", 0.01)] == list(misleading.COMPARISONS)


@pytest.mark.slow
def test_calibration_sorts_runs_by_their_predicted_rate(tmp_path):
    predicted = [float(row[3]) for row in table_of(calibration, "--seeds", 0, "--share", 0.05, "--plots", tmp_path)]
    assert len(predicted) == calibration.BINS
    assert predicted == sorted(predicted)
    assert (tmp_path / "calibration.png").is_file()


@pytest.mark.slow
def test_leaving_ingredients_out_changes_the_run():
    rows = table_of(ingredients, "--seeds", 0, "--share", 0.02)
    assert [name for name, _ in rows] == list(ingredients.WITHOUT)
    assert len({float(sooner) for _, sooner in rows}) > len(rows) / 2
