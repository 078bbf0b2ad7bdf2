import itertools
from types import SimpleNamespace

import dill
import numpy as np
import pandas as pd
import pytest
from syne_tune import StoppingCriterion
from syne_tune.backend.trial_status import Status
from syne_tune.config_space import uniform
from syne_tune.optimizer.baselines import ASHA
from syne_tune.optimizer.scheduler import TrialSuggestion
from syne_tune.tuner_callback import TunerCallback
from syne_tune.tuning_status import TuningStatus

from mmt_scheduler import Tenant
from mmt_scheduler.backends import LocalBackend, SimulatedBackend, SimulatedTime
from mmt_scheduler.backends.simulated import backend as simulated
from tests.scripted import ScriptedScheduler, tune

TABLE = pd.DataFrame(
    [{"x": x, "epoch": epoch, "loss": x / epoch, "seconds": 10 * epoch} for epoch in (2, 1) for x in (0.3, 0.6)]
)


def three_epochs(config):
    return [{"epoch": epoch, "loss": 1 / epoch, "seconds": epoch * config.get("pace", 10)} for epoch in (1, 2, 3)]


def simulate(backend, scheduler, *callbacks, seconds=1e9, **options):
    options.setdefault("stop", StoppingCriterion(max_wallclock_time=seconds))
    # The test would hang if the Tuner slept.
    return tune(backend, scheduler, sleep_time=1e6, callbacks=[SimulatedTime(), *callbacks], **options)


def test_reports_carry_simulated_times():
    scheduler = ScriptedScheduler([{}])
    simulate(SimulatedBackend(three_epochs, startup_seconds=5), scheduler)
    assert scheduler.seen("st_tuner_time") == scheduler.seen("st_worker_timestamp") == [15, 25, 35]
    assert scheduler.seen("st_worker_time") == [10, 20, 30]
    assert scheduler.events() == ["add", "result", "result", "result", "complete"]


def test_a_freed_worker_is_filled_before_time_moves():
    scheduler = ScriptedScheduler([{"pace": 100}, {"pace": 1}, {"pace": 2}])
    simulate(SimulatedBackend(three_epochs), scheduler, n_workers=2)
    assert scheduler.seen("st_tuner_time") == [1, 2, 3, 5, 7, 9, 100, 200, 300]


@pytest.mark.parametrize(
    ("checkpoints", "expected"),
    [
        (True, [(1, 15, 10), (2, 25, 20), (3, 40, 10)]),
        (False, [(1, 15, 10), (2, 25, 20), (1, 40, 10), (2, 50, 20), (3, 60, 30)]),
    ],
)
def test_a_resume_pays_start_up_and_whatever_was_not_checkpointed(checkpoints, expected):
    scheduler = ScriptedScheduler([{}], pause_at=[2])
    simulate(SimulatedBackend(three_epochs, startup_seconds=5, checkpoints=checkpoints), scheduler)
    assert scheduler.seen("epoch", "st_tuner_time", "st_worker_time") == expected


def test_a_pause_loses_no_report_when_all_come_at_once():
    scheduler = ScriptedScheduler([{"pace": 0}], pause_at=[1, 3])
    simulate(SimulatedBackend(three_epochs), scheduler)
    assert scheduler.seen("epoch") == [1, 2, 3]
    assert scheduler.events()[-1] == "complete"


def test_a_run_ends_at_the_level_in_its_config():
    scheduler = ScriptedScheduler([{"epochs": 1}], pause_at=[1], on_resume={"epochs": 2})
    simulate(SimulatedBackend(three_epochs, max_resource_attr="epochs"), scheduler)
    assert scheduler.events() == ["add", "result", "remove", "result", "complete"]


def test_a_new_trial_can_start_from_anothers_checkpoint():
    scheduler = ScriptedScheduler([{}, TrialSuggestion.start_suggestion({}, checkpoint_trial_id=0)], stop_at=2)
    simulate(SimulatedBackend(three_epochs), scheduler)
    assert scheduler.seen("trial_id", "epoch") == [(0, 1), (0, 2), (1, 3)]


def test_tenants_have_their_own_curves_and_options():
    backend = SimulatedBackend(
        {"table": TABLE, "function": lambda config: [{"step": step, "seconds": step} for step in (1, 2, 3)]},
        startup_seconds={"function": 100},
        resource_attr={"function": "step"},
        max_resource_attr={"function": "steps"},
    )
    scheduler = ScriptedScheduler([{"tenant": "table", "x": 0.1 + 0.2}, {"tenant": "function", "steps": 2}])
    simulate(backend, scheduler, n_workers=2)
    assert scheduler.seen("trial_id", "st_tuner_time") == [(0, 10), (0, 20), (1, 101), (1, 102)]
    assert [result["loss"] for result in scheduler.results[:2]] == [0.3, 0.15]


def test_one_table_can_hold_all_tenants():
    table = pd.concat([TABLE.assign(tenant="a"), TABLE.assign(tenant="b", loss=7.0)])
    scheduler = ScriptedScheduler([{"tenant": "b", "x": 0.6}, {"tenant": "a", "x": 0.6}])
    simulate(SimulatedBackend(table), scheduler)
    assert scheduler.seen("loss") == [7, 7, 0.6, 0.3]


def crashes_after_one_epoch(config):
    yield {"epoch": 1, "seconds": 1}
    raise MemoryError("batch too large")


@pytest.mark.parametrize(
    ("curves", "n_reports", "message"),
    [
        (lambda config: 1 / 0, 0, "ZeroDivisionError"),
        (crashes_after_one_epoch, 1, "batch too large"),
        (lambda config: [], 0, "has no reports"),
        (lambda config: [{"loss": 1}], 0, "a report must be a mapping with seconds_attr='seconds'"),
        (lambda config: [{"seconds": float("nan")}], 0, "it must be a finite number, at least 0"),
        (lambda config: [{"seconds": 2}, {"seconds": 1}], 1, "seconds must be cumulative, got 1 after 2"),
        (TABLE, 0, "has no rows for {'x': 0.5}"),
        ({"a": three_epochs}, 0, "nothing for tenant=None, only for ['a']"),
    ],
)
def test_a_bad_curve_is_a_failed_trial_with_its_reason(curves, n_reports, message):
    backend, scheduler = SimulatedBackend(curves), ScriptedScheduler([{"x": 0.5}])
    simulate(backend, scheduler)
    assert scheduler.events() == ["add", *["result"] * n_reports, "error"]
    assert message in "".join(backend.stderr(0))


def test_a_trial_stopped_by_a_callback_frees_its_worker_at_once():
    backend, scheduler = SimulatedBackend(three_epochs), ScriptedScheduler([{}, {}])

    class StopFirstTrial(TunerCallback):
        def on_loop_end(self):
            if backend.now == 10 and (0, Status.in_progress) in backend.busy_trial_ids():
                backend.stop_trial(0)

    simulate(backend, scheduler, StopFirstTrial(), save_tuner=False)
    assert scheduler.seen("trial_id", "st_tuner_time") == [(0, 10), (1, 20), (1, 30), (1, 40)]


def test_max_wallclock_time_is_simulated_time_and_nothing_later_counts():
    backend, scheduler = SimulatedBackend(three_epochs), ScriptedScheduler([{"pace": 3600}])
    simulate(backend, scheduler, seconds=7200)
    assert scheduler.seen("st_tuner_time") == [3600, 7200]
    assert backend.now == pytest.approx(7200)


def test_an_idle_backend_waits_one_poll_for_work_and_then_jumps_to_its_alarm():
    backend = SimulatedBackend(three_epochs)
    backend.wake_at(50)
    assert [(backend.fetch_status_results([]), backend.now) for _ in range(2)] == [(({}, []), 0), (({}, []), 50)]


def test_any_stopping_criterion_sees_simulated_time():
    scheduler = ScriptedScheduler([{}])
    simulate(SimulatedBackend(three_epochs), scheduler, stop=lambda status: status.wallclock_time >= 20)
    assert scheduler.seen("epoch") == [1, 2]


@pytest.mark.parametrize(("add_decision_time", "start"), [(False, 0), (True, 1)])
def test_decision_time_is_added_only_on_request(monkeypatch, add_decision_time, start):
    monkeypatch.setattr(simulated, "time", SimpleNamespace(perf_counter=itertools.count().__next__))
    scheduler = ScriptedScheduler([{}])
    simulate(SimulatedBackend(three_epochs, add_decision_time=add_decision_time), scheduler)
    assert scheduler.seen("st_tuner_time")[0] == start + 10


def test_a_stock_scheduler_gets_the_same_results_twice():
    def results():
        np.random.seed(0)  # noqa: NPY002 - Syne Tune's random searcher draws from the global generator.
        scheduler = ASHA({"pace": uniform(1, 9)}, metric="loss", time_attr="epoch", max_t=3, random_seed=0)
        tuner = simulate(SimulatedBackend(three_epochs), scheduler, seconds=100, n_workers=4)
        return pd.read_csv(tuner.tuner_path / "results.csv.zip")

    first = results()
    assert first["trial_id"].nunique() > 10
    pd.testing.assert_frame_equal(first, results())


def test_a_pickled_backend_goes_on_where_it_was():
    backend = SimulatedBackend(TABLE)
    backend.start_trial({"x": 0.3})
    backend.fetch_status_results([0])
    assert dill.loads(dill.dumps(backend)).fetch_status_results([0]) == backend.fetch_status_results([0])


@pytest.mark.slow
def test_with_thousands_of_workers_a_poll_returns_only_what_changed():
    sizes = []

    class PollSizes(TunerCallback):
        def on_fetch_status_results(self, trial_status_dict, new_results):
            sizes.append(len(trial_status_dict))

    scheduler = ScriptedScheduler([{"pace": 1 + index * 1e-5} for index in range(2000)])
    simulate(SimulatedBackend(three_epochs), scheduler, PollSizes(), n_workers=2000, save_tuner=False)
    assert sum(sizes) == len(scheduler.results) == 6000


def test_the_running_counts_of_statuses_match_syne_tunes_own():
    scheduler = ScriptedScheduler([{"pace": pace} for pace in (1, -1, 2, 50, 3, 4)], pause_at=[1])
    status = simulate(SimulatedBackend(three_epochs), scheduler, seconds=20, n_workers=2).tuning_status
    plain = TuningStatus(["loss"])
    plain.last_trial_status_seen = status.last_trial_status_seen
    for count in ("num_trials_completed", "num_trials_failed", "num_trials_finished", "num_trials_running"):
        assert getattr(status, count) == getattr(plain, count)
    assert status.num_trials_failed == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": "table.csv"}, "curves='table.csv' is not valid: it must be a function or a DataFrame"),
        ({"curves": TABLE, "seconds_attr": "time"}, "seconds_attr='time' .* one of the columns"),
        ({"curves": TABLE, "startup_seconds": {"a": -1}}, r"startup_seconds\['a'\]=-1 .* at least 0"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SimulatedBackend(**options)


def test_simulated_time_refuses_a_real_backend():
    with pytest.raises(TypeError, match="needs a SimulatedBackend as trial_backend, got LocalBackend"):
        SimulatedTime().on_tuning_start(SimpleNamespace(trial_backend=LocalBackend(__file__)))


def test_recovered_trials_can_be_resumed_on_the_simulated_clock():
    backend = SimulatedBackend(lambda config: [{"loss": config["x"], "seconds": 7}])
    assert backend.recover({0: {"x": 1}, 1: {"x": 2}}, [1]) == (set(), {1: []})
    backend.resume_trial(1)
    _, [(_, report)] = backend.fetch_status_results([1])
    assert (report["loss"], backend.clock()) == (2, 7)
    assert backend.start_trial({"x": 3}).trial_id == 2


def test_a_tenant_without_curves_is_refused():
    backend = SimulatedBackend({"a": TABLE})
    backend.check(Tenant("a", {"x": 1}, metric="loss"))
    with pytest.raises(ValueError, match=r"tenant='b' .* only for \['a'\]"):
        backend.check(Tenant("b", {"x": 1}, metric="loss"))
