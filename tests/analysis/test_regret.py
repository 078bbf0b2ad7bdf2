import numpy as np
import pandas as pd
import pytest

from mmt_scheduler import MMGPEI, MultiTenantScheduler
from mmt_scheduler.analysis import regret
from tests.toys import ByHand, curve_of, keep_up, plain_tenant, tenant, tune

RESULTS = pd.DataFrame(
    {"st_tuner_time": [1, 2, 3, 4, 5], "config_tenant": list("abaab"), "score": [0.5, 3, np.nan, 0.9, 1]}
)
COLUMNS = {"metric": "score", "mode": {"a": "max", "b": "min"}}


def test_an_example_worked_by_hand():
    curve = regret(RESULTS, {"a": 1, "b": 0}, worst={"a": 0, "b": 4}, until=7, **COLUMNS)
    assert curve["time"].tolist() == [0, 1, 2, 4, 5, 7]
    assert (2 * curve["instantaneous"]).tolist() == pytest.approx([5, 4.5, 3.5, 3.1, 1.1, 1.1])
    assert curve["cumulative"].tolist() == pytest.approx([0, 5, 9.5, 16.5, 19.6, 21.8])


def test_the_extremes_default_to_the_runs_own():
    curve = regret(RESULTS, relative=True, **COLUMNS)
    assert curve[["time", "instantaneous"]].to_numpy().tolist() == [[0, 1], [4, 0.5], [5, 0]]


def test_a_scheduler_its_directory_and_its_results_agree(tmp_path):
    scheduler = MultiTenantScheduler([tenant(name, searcher="random") for name in "ab"], policy="fair", random_seed=0)
    results = keep_up(scheduler, curve_of(), seconds=30, directory=tmp_path / "run", startup_seconds=0.5)
    expected = regret(results, metric="loss", mode="min")
    assert len(expected) > 5
    pd.testing.assert_frame_equal(regret(scheduler), expected)
    pd.testing.assert_frame_equal(regret(tmp_path / "run"), expected)


def test_a_shared_model_counts_for_each_of_its_tenants():
    values = {"shared": 1.0, "own": 3.0}
    scheduler = MMGPEI(
        {"vision": ["shared"], "speech": ["shared", "own"]},
        mean={"shared": 1, "own": 0},
        covariance=pd.DataFrame(np.eye(2), list(values), list(values)),
        costs=dict.fromkeys(values, 2),
        metric="z",
    )
    tune(scheduler, lambda config: [{"z": values[config["model"]], "seconds": 2}], workers=1)
    assert regret(scheduler, worst={"vision": 0, "speech": 0}).to_numpy().tolist() == [[0, 2, 0], [2, 1, 8], [4, 0, 12]]


def test_a_run_without_times_is_refused():
    scheduler = MultiTenantScheduler([plain_tenant()])
    ByHand(scheduler).evaluate(lambda config: config["x"], 1)
    with pytest.raises(ValueError, match="must carry times"):
        regret(scheduler)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run": 3}, "run=3"),
        ({"metric": None}, "metric=None"),
        ({"mode": {"a": "max"}}, "mode=None"),
        ({"optima": {"c": 1}}, "optima key='c'"),
        ({"worst": {"a": 2}}, r"worst\['a'\]=2"),
        ({"until": -1}, "until=-1"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        regret(**{"run": RESULTS, **COLUMNS, **changes})
