from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.harness.archive import Archive
from benchmarks.harness.claims import claims_of
from benchmarks.harness.problems import Pool, Task
from benchmarks.harness.scoring import TIME_GRID, Score, mean_of, score, speedup, times_sooner
from benchmarks.harness.simulation import Outlook, Recommendation, Report, Trace
from benchmarks.harness.tables import sooner_than_others

ACCURACY = Task("accuracy", {}, "accuracy", "max", "step", 9, None, best=0.9, worst=0.1)
LOSS = Task("loss", {}, "loss", "min", "step", 9, None, best=1.0, worst=2.0)
POOL = Pool((ACCURACY, LOSS), workers=1, horizon=100, startup_seconds=0)


def falling(pace):
    return 1 / (1 + 10 * pace * TIME_GRID)


def scores(paces, pool="a"):
    return {seed: Score(pool, 1 / pace, 2 / pace, 0.5, falling(pace)) for seed, pace in enumerate(paces)}


def test_regret_of_a_worked_example():
    reports = [(20, "accuracy", 0.5), (30, "accuracy", 0.2), (50, "loss", 1.5), (60, "accuracy", 0.95)]
    result = score(Trace(POOL, None, [Report(time, tenant, 0, 1, value) for time, tenant, value in reports]))
    # Accuracy: 0.8 for 20 s, 0.4 for 40 s, then 0. Loss: 1 for 50 s, then 0.5.
    assert result.regret == pytest.approx((0.32 + 0.75) / 2)
    assert result.worst_tenant_regret == pytest.approx(0.75)
    assert np.interp([0, 0.25, 0.5, 1], TIME_GRID, result.curve) == pytest.approx([0.9, 0.7, 0.45, 0.25])


def test_a_tenant_without_results_keeps_its_worst():
    assert score(Trace(POOL, None)).regret == pytest.approx(0.9)


@pytest.mark.parametrize("pace", [0.5, 1, 3, 20])
def test_the_same_curve_played_faster_is_that_many_times_sooner(pace):
    assert speedup(falling(pace), falling(1)) == pytest.approx(pace, rel=1e-3)


def test_a_peer_on_a_plateau_is_credited_with_its_first_arrival():
    peer, ours = np.where(TIME_GRID < 1 / 8, 1.0, 0.5), np.where(TIME_GRID < 1 / 16, 1.0, 0.5)
    assert speedup(ours, peer) == pytest.approx(2)


def test_the_ratio_is_the_geometric_mean_over_the_checkpoints():
    peer, ours = 1 - TIME_GRID, np.maximum(1 - 2 * np.sqrt(TIME_GRID), 0)
    assert speedup(ours, peer) == pytest.approx((16 * 8 * 4) ** (1 / 3), rel=1e-3)


def test_seeds_are_paired_and_only_shared_ones_count():
    estimate = times_sooner(scores([2, 4, 8, 0.01]), scores([1, 2, 4]))
    assert estimate.seeds == 3
    assert estimate[:3] == pytest.approx((2, 2, 2), rel=1e-3)


def test_scores_from_different_pools_are_not_compared():
    with pytest.raises(ValueError, match=r"seeds=\[0\] must be the same pools"):
        times_sooner(scores([1]), scores([1], pool="b"))


def test_the_interval_of_a_mean_matches_the_normal_approximation():
    regrets = np.random.default_rng(0).normal(10, 1, 400)
    estimate = mean_of(scores(1 / regrets))
    assert estimate.value == pytest.approx(regrets.mean())
    assert estimate.high - estimate.low == pytest.approx(2 * 1.96 * regrets.std() / 20, rel=0.1)


def test_a_peer_counts_with_its_harder_serving():
    results = {"eirate": scores([6]), "asha.in_turn": scores([1]), "asha.by_time": scores([2]), "fair": scores([3])}
    assert list(sooner_than_others("eirate", results)) == ["fair", "asha.by_time"]


def test_the_archive_keeps_scores_and_sets_tuning_seeds_apart(tmp_path):
    archive, (first, second) = Archive(tmp_path), scores([1, 2]).values()
    for seed, result in [(3, second), (1000, second), (3, first)]:
        archive.save("rpart", "asha.by_time", seed, result)
    kept = archive.load("rpart", "asha.by_time", [2, 3, 1000])
    assert {seed: result.regret for seed, result in kept.items()} == {3: 1, 1000: 0.5}
    assert kept[3].curve == pytest.approx(first.curve, abs=1e-5)
    assert (tmp_path / "local/rpart/asha.by_time.jsonl").read_text().count("\n") == 1


@pytest.mark.parametrize(
    ("valid", "change"),
    [
        (POOL, {"workers": 0}),
        (POOL, {"horizon": -1}),
        (POOL, {"startup_seconds": -1}),
        (POOL, {"tasks": (LOSS, LOSS)}),
        (LOSS, {"mode": "up"}),
        (LOSS, {"best": 3}),
        (LOSS, {"max_resource": 0}),
    ],
)
def test_bad_settings_are_refused_by_name(valid, change):
    with pytest.raises(ValueError, match=f"{next(iter(change))}=.* must"):
        replace(valid, **change)


def test_claims_are_held_against_the_truth():
    task = Task("t", {}, "loss", "min", None, 1, None, best=0.0, worst=2.0, draw=print)
    reports = [Report(time, "t", time, 1, value, value + 0.4) for time, value in enumerate([1.0, 0.8, 0.2, 0.9])]
    answer = SimpleNamespace(gain=0.1, value=0.5, interval=(0.0, 0.7))
    trace = Trace(Pool((task,), 1, 16, 0), None, reports)
    trace.recommendations.append(Recommendation(3, reports[2], answer))
    trace.outlooks += [Outlook(report, seconds, answer) for report, seconds in zip(reports, [1, 2, 3, 5], strict=True)]
    assert claims_of(trace) == pytest.approx(
        {"recommendations": 1, "best_overstated": 0.2, "recommendation_overstated": 0.05, "recommendations_covered": 1}
        | {"outlooks": 2, "expected": 0.1, "realised": 0.4, "outlooks_covered": 2}
    )
