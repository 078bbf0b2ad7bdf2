import sys
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from benchmarks.harness.archive import Archive
from benchmarks.harness.methods import OURS, factory_of
from benchmarks.harness.options import parse_seeds
from benchmarks.harness.runner import Run, execute
from benchmarks.quality.pools import app, select_peers


@pytest.fixture
def benchmarks(tmp_path):
    def invoke(*arguments):
        folders = ["--curves", str(tmp_path), "--plots", str(tmp_path)]
        return CliRunner().invoke(app, [*arguments, *folders], env={"COLUMNS": "300"})

    return invoke


@pytest.mark.slow
def test_a_comparison_prints_tables_and_draws_a_plot(benchmarks, tmp_path, monkeypatch):
    monkeypatch.setitem(OURS, "twin", factory_of("asha.in_turn"))
    result = benchmarks("--methods", "twin", "--peers", "asha.in_turn", "--seeds", "0-1", "--markdown")
    assert result.exit_code == 0, result.output
    assert "| twin | 2 | 0." in result.stdout
    assert "| Syne Tune 0.16 ASHA, in turn | 2 | 1.00 [1.00, 1.00] |" in result.stdout
    assert (tmp_path / "synthetic.png").read_bytes().startswith(b"\x89PNG")
    assert [file.name for file in (tmp_path / "synthetic").iterdir()] == ["asha.in_turn.jsonl"]


@pytest.mark.slow
def test_kept_curves_are_reused_unless_a_rerun_is_asked_for(benchmarks, tmp_path):
    measured = execute(Run("synthetic", "asha.by_time", 0))
    Archive(tmp_path).save("synthetic", "asha.by_time", 0, replace(measured, regret=0.9876))
    arguments = ("--methods", "none", "--peers", "asha.by_time", "--seeds", "0")
    assert "0.9876" in benchmarks(*arguments).stdout
    assert f"{measured.regret:.4f}" in benchmarks(*arguments, "--rerun", "--jobs", "2").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--seeds", "5-2"], "--seeds='5-2' must be"),
        (["--methods", "best"], "--methods='best' must name only eirate"),
        (["--peers", "asha.never"], "--peers='asha.never' must name only"),
        (["--workloads", "lcbench"], "data=None must contain lcbench/model.onnx"),
        (["--workloads", "rpart", "--data", "nowhere"], "data='nowhere' must contain rbv2_rpart/model.onnx"),
        (["--old-python", sys.executable], "must have Syne Tune 0.13, but has 0.16"),
        (["--methods", "none", "--peers", "none"], "must not be given together"),
    ],
)
def test_bad_options_are_refused_with_the_rule(benchmarks, arguments, message):
    result = benchmarks(*arguments)
    assert result.exit_code == 2
    assert message in " ".join(result.stderr.replace("│", " ").split())


def test_seeds_are_lists_of_ranges():
    assert parse_seeds("7, 0-2,1") == [0, 1, 2, 7]


def test_slow_peers_run_only_by_name_and_old_ones_only_with_their_interpreter():
    assert "old_asha.by_time" in select_peers("all", has_old_python=True)[1]
    assert "old_mobster.by_time" not in select_peers("all", has_old_python=True)[1]
    assert select_peers("old_mobster.by_time", has_old_python=True) == (["old_mobster.by_time"],) * 2
    assert select_peers("old_mobster.by_time", has_old_python=False) == (["old_mobster.by_time"], [])
