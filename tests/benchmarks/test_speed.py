import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.speed import algebra, slurm
from benchmarks.speed.slurm_cluster import missing_programs


def test_gp_ucb_on_a_grid_chooses_the_points_that_scikit_learn_does():
    [row] = algebra.grid_ucb(side=24, iterations=30, every=1).rows
    assert row[3:] == ["29 of 29", "float32"]


@pytest.mark.slow
def test_the_command_prints_its_tables_and_draws_the_plot(tmp_path):
    parts = [f"--part={part}" for part in ("tenants", "scoring")]
    command = [sys.executable, "-m", "benchmarks", "speed", *parts, "--shrink=250", f"--plots={tmp_path}"]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    assert all(title in output for title in ("trials for each tenant", "Where the time goes", "Scoring 32 candidates"))
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.skipif(bool(missing_programs()), reason="Slurm is not installed")
def test_short_trials_share_their_slurm_jobs():
    gaps, submissions = slurm.measure(trials=20, workers=2)
    assert submissions == 2 and len(gaps) >= 18 and min(gaps) > 0
