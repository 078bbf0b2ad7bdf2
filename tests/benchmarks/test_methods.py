from itertools import pairwise

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.harness.archive import Archive
from benchmarks.harness.estimates import ratio
from benchmarks.harness.methods.single_tenant import OUR_SCHEDULERS
from benchmarks.harness.problems import Pool
from benchmarks.harness.scoring import TIME_GRID, Score
from benchmarks.harness.simulation import Interval, Report, Trace
from benchmarks.harness.timeline import lanes_of
from benchmarks.harness.workloads import functions as formulas
from benchmarks.harness.workloads.functions import FUNCTIONS, shifted
from benchmarks.harness.workloads.synthetic import synthetic_pool
from benchmarks.harness.workloads.uneven import uneven_task
from benchmarks.quality import functions, rambo, single, single_run, stopping


def invoke(command, *arguments):
    return CliRunner().invoke(command.app, list(map(str, arguments)), env={"COLUMNS": "300"})


def rows_of(result):
    assert result.exit_code == 0, result.output
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in result.stdout.splitlines() if "|" in line][2:]


@pytest.fixture
def without_data(monkeypatch):
    pool = synthetic_pool(0)
    for module in (single_run, stopping):
        monkeypatch.setattr(module, "lcbench_pool", lambda seed, data: pool)


def test_single_runs_every_variant_and_keeps_only_the_peers(without_data, tmp_path):
    options = ("--seeds", 0, "--peer-seeds", "0,6", "--horizon", 8, "--curves", tmp_path)
    rows = rows_of(invoke(single, "--data", tmp_path, *options))
    assert [row[:2] for row in rows] == [*([name, "1"] for name in OUR_SCHEDULERS), ["Syne Tune 0.16 ASHA", "2"]]
    assert [file.name for file in (tmp_path / "single-8").iterdir()] == ["asha.jsonl"]
    kept = Archive(tmp_path).load("single-8", "asha", [0, 6])
    assert kept[0].pool == kept[6].pool


def test_single_compares_each_run_with_the_peers_runs_on_its_task():
    def run(task, regret):
        return Score(task, 2 * regret, 2 * regret, 0.0, np.full(len(TIME_GRID), regret))

    results = {
        "mobster": {0: run("a", 0.1)},
        "asha": {0: run("a", 0.3), 1: run("b", 9.0), 6: run("a", 0.5)},
        "old_mobster": {0: run("a", 0.15), 1: run("b", 9.0)},
    }
    assert single.single_table(results, 100).rows[0][4:7] == ["-0.1000", "-0.0500", "0.25"]


@pytest.mark.parametrize(
    ("formula", "point", "value"),
    [
        (formulas.beale, [0, 0], 14.203125),
        (formulas.branin, [-np.pi, 12.275], 0.397887),
        (formulas.ellipsoidal, [2, 1], 1_000_004),
        (formulas.rastrigin, [0.5, 1], 21.25),
        (formulas.rosenbrock, [-1.2, 1], 24.2),
        (formulas.six_hump_camel, [-0.0898, 0.7126], -1.031628),
        (formulas.sphere, [3, 4], 25),
        (formulas.styblinski, [-2.903534, -2.903534], -78.33233),
    ],
)
def test_functions_have_their_textbook_values(formula, point, value):
    assert formula(np.array(point, float)) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_shifted_function_has_its_minimum_at_its_location(name):
    problem, rng = shifted(name, 4, seed=0), np.random.default_rng(0)
    assert not np.allclose(problem.location, shifted(name, 4, seed=1).location)
    assert problem.gap(problem.location) == 0
    assert problem.gap(np.vstack([rng.uniform(size=(2000, 4)), rng.normal(problem.location, 1e-4, (200, 4))])).min() > 0


def test_ratios_are_taken_for_each_function_before_they_are_averaged():
    assert ratio([[1, 900], [3, 900]], [[20, 1000], [20, 1000]]).value == pytest.approx(0.5)


def test_the_model_beats_twice_the_random_trials_on_a_sphere(tmp_path):
    options = ("--functions", "sphere", "--dimensions", 4, "--trials", 30, "--seeds", 0, "--curves", tmp_path)
    gaps = {row[1]: float(row[2]) for row in rows_of(invoke(functions, *options))}
    assert gaps["ei"] < gaps["2x random search"] < 1
    assert Archive(tmp_path).load("functions-30", "optuna.sphere-4", [0])


def test_stopping_rules_save_worker_time(without_data, tmp_path):
    rows = rows_of(invoke(stopping, "--data", tmp_path, "--seeds", 0, "--trials", 20))
    assert rows[0][:4] == ["none", "0%", "1.00", "1 of 1"]
    assert [float(row[2]) > 1 for row in rows[1:]] == [True, True]


def test_time_to_equal_regret_is_taken_at_the_regret_that_both_runs_reach():
    pool = Pool((shifted("sphere", 2, 0).task("t"),), workers=2, horizon=100, startup_seconds=0)

    def trace(*runs):
        reports = [Report(end, "t", index, 1, gap) for index, (_, end, gap) in enumerate(runs)]
        return Trace(pool, None, reports, [Interval("t", index, *run[:2]) for index, run in enumerate(runs)])

    stopped, unstopped = trace((0, 2, 3.0), (0, 3, 4.0)), trace((0, 8, 3.0), (0, 10, 1.0))
    assert stopping.outcome(stopped, unstopped) == (5, 18, 3.0, 1.0, 4, 16)


def test_rambo_prints_a_table_and_draws_the_workers(tmp_path):
    rows = rows_of(invoke(rambo, "--seeds", 0, "--length", 8, "--plots", tmp_path))
    busy = {row[0]: int(row[1].removesuffix("%")) for row in rows}
    assert busy["qLCB"] < busy["Random search"] == 100
    assert (tmp_path / "rambo-synthetic.png").read_bytes().startswith(b"\x89PNG")


def test_a_timeline_has_every_run_and_no_overlaps():
    trace = rambo.tune(Pool((uneven_task(0),), rambo.WORKERS, 800, 0), 0, pack=True).trace
    lanes = lanes_of(trace)
    assert sum(map(len, lanes)) == len(trace.scheduler.trials()) > rambo.INITIAL
    assert all(run.end <= later.start + 1e-6 for lane in lanes for run, later in pairwise(lane))


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        (single, ["--data", "nowhere", "--peers", "old_dyhpo"], "--old-python must be an interpreter"),
        (single, ["--data", "nowhere"], "must contain lcbench/model.onnx"),
        (functions, ["--dimensions", 3], "dimensions=3 must be even"),
        (stopping, ["--data", "nowhere"], "must contain lcbench/model.onnx"),
        (rambo, ["--data", "nowhere"], "must contain rbv2_rpart/model.onnx"),
    ],
)
def test_bad_options_are_refused_with_the_rule(command, arguments, message):
    result = invoke(command, *arguments)
    assert result.exit_code == 2
    assert message in " ".join(result.stderr.replace("│", " ").split())
