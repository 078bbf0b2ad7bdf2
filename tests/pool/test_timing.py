import pytest

from mmt_scheduler.pool.timing import TrialTimer


def test_worker_time_is_summed_over_runs_and_start_up_is_the_rest():
    watch = TrialTimer(None)
    assert watch.split({"st_worker_time": 3, "st_worker_timestamp": 105}, 5, True, 1) == (3, 2)
    assert watch.split({"st_worker_time": 7, "st_worker_timestamp": 109}, 4, False, 1) == (4, None)
    assert watch.split({"st_worker_time": 8, "st_worker_timestamp": 210}, 10, True, 2) == (8, 2)


def test_a_report_left_over_from_the_paused_process_is_not_charged_twice():
    watch = TrialTimer(None)
    watch.split({"st_worker_time": 30, "st_worker_timestamp": 130}, None, True, 1)
    assert watch.split({"st_worker_time": 31, "st_worker_timestamp": 131}, 0, True, 1).seconds == 1
    assert watch.split({"st_worker_time": 1, "st_worker_timestamp": 134}, 3, False, 1) == (1, 2)


@pytest.mark.parametrize("cost", [11, 21], ids=["per run", "kept in the checkpoint"])
def test_a_cost_may_restart_or_count_on(cost):
    watch = TrialTimer("cost")
    watch.split({"cost": 10}, None, True, 1)
    assert watch.split({"cost": cost}, None, True, 1).seconds == 11


@pytest.mark.parametrize("result", [{}, {"st_worker_time": "soon"}, {"st_worker_time": float("inf")}])
def test_with_no_time_the_cost_is_the_resource(result):
    assert TrialTimer(None).split(result, None, False, 4) == (4, None)
