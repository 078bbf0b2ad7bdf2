from dataclasses import replace

import numpy as np
import pytest
from syne_tune.config_space import ordinal

from benchmarks.harness import trade_off_runs
from benchmarks.harness.problems import Curve, Pool, Task
from benchmarks.harness.workloads.trade_offs import TradeOff
from benchmarks.quality.objectives import CONTESTS, score

SIZES = np.arange(1.0, 7.0)


def problem_of(steps):
    """Every size is on the front."""

    def curve(config):
        return Curve(np.full(steps, -config["size"]), np.arange(1.0, steps + 1))

    space = {"size": ordinal(SIZES.tolist(), kind="equal")}
    task = Task("toy", space, "error", "min", "step" if steps > 1 else None, steps, curve, -6.0, -1.0)
    return TradeOff(Pool((task,), 1, 30, 0), "cost", -SIZES[:, None], 2 ** SIZES[:, None], lambda c: 2 ** c["size"])


def test_missed_hypervolume_and_regret_under_a_limit():
    sizes = np.array([3.0, 3.0, 5.0])
    found = trade_off_runs.Findings(np.arange(3.0), -sizes, 2**sizes, np.array([np.nan, -1.75, -2.0]), 3, 0.0)
    # The front's steps cover 10 cells, size 3 alone 2 by 3, and size 5 adds 2 by 1.
    assert trade_off_runs.missed_hypervolume(problem_of(1), found) == pytest.approx([0.4, 0.4, 0.2])
    assert trade_off_runs.regret_within_limit(problem_of(1), found) == pytest.approx([1.0, 0.5, 0.0])


@pytest.mark.parametrize(
    ("contest", "peer", "steps"),
    [
        ("front-nmt", None, 1),
        ("limit-nmt", None, 1),
        ("front-nmt", "optuna_nsga", 1),
        ("limit-nmt", "optuna_nsga", 1),
        ("front-nmt-curves", "moasha_mended", 2),
    ],
)
def test_methods_exhaust_a_small_problem(contest, peer, steps):
    contest, problem = CONTESTS[contest], problem_of(steps)
    problem = replace(problem, pool=replace(problem.pool, horizon=100))
    found = score(contest, problem, 0, peer and contest.peers[peer][1])
    assert (found.curve[0], found.curve[-1]) == pytest.approx((1, 0))
