"""Behaviour of Syne Tune that the design rests on. A failure here means a new release has changed it."""

import itertools
import os
import subprocess
import sys

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend import LocalBackend
from syne_tune.optimizer.scheduler import TrialScheduler
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.backends import SimulatedBackend
from tests.scripted import ScriptedScheduler, tune


@pytest.fixture
def simulator():
    return SimulatedBackend(lambda config: [{"epoch": epoch, "seconds": epoch} for epoch in (1, 2, 3)])


@pytest.fixture
def stock_backend(write_script):
    return lambda body: LocalBackend(str(write_script(body)), rotate_gpus=False)


def test_one_none_from_suggest_ends_promotions_too(simulator):
    scheduler = ScriptedScheduler([{}], pause_at=[1])
    tune(simulator, scheduler, n_workers=2)
    assert scheduler.events() == ["add", "result", "remove"]
    assert len(scheduler.queue) == 1


def test_a_silent_exit_raises_out_of_the_main_loop(stock_backend):
    with pytest.raises(ValueError, match="no metrics got observed"):
        tune(stock_backend(""), ScriptedScheduler([{}]))


def test_by_default_the_second_failure_ends_all_tuning(stock_backend):
    scheduler = ScriptedScheduler([{}] * 5)
    tuner = Tuner(stock_backend("sys.exit(1)"), scheduler, StoppingCriterion(), n_workers=1, sleep_time=0.01)
    with pytest.raises(ValueError, match="failed"):
        tuner.run()
    assert tuner.tuning_status.num_trials_failed == 2


def test_the_local_backend_splits_values_on_spaces(stock_backend):
    scheduler = ScriptedScheduler([{"a": "x --b 1"}])
    tune(stock_backend("report(a=args.a, b=args.b)"), scheduler)
    assert scheduler.seen("a", "b") == [("x", "1")]


def test_reports_after_a_pause_in_the_same_poll_are_dropped(stock_backend):
    backend = stock_backend("""
        if args.run == "first":
            os.write(1, f"{line(epoch=1)}\\n{line(epoch=2)}\\n".encode())
            time.sleep(100)
        report(epoch=3)
    """)
    scheduler = ScriptedScheduler([{"run": "first"}], pause_at=[1], on_resume={"run": "second"})
    tune(backend, scheduler)
    assert scheduler.seen("epoch") == [1, 3]


def test_a_resume_is_not_an_add_and_both_pause_and_stop_are_a_remove(simulator):
    scheduler = ScriptedScheduler([{}], pause_at=[1], stop_at=2)
    tune(simulator, scheduler)
    assert scheduler.events() == ["add", "result", "remove", "result", "remove"]


def test_completion_repeats_the_last_result(simulator):
    scheduler = ScriptedScheduler([{}])
    tune(simulator, scheduler)
    assert scheduler.last_completed_with["epoch"] == scheduler.seen("epoch")[-1] == 3


def test_the_tuner_calls_by_keyword(simulator):
    class OtherNames(ScriptedScheduler):
        def on_trial_result(self, job, report):
            return super().on_trial_result(job, report)

    with pytest.raises(TypeError, match="unexpected keyword argument 'trial'"):
        tune(simulator, OtherNames([{}]), save_tuner=False)


def test_the_tuner_needs_metric_names_which_the_base_class_lacks(simulator):
    with pytest.raises(AttributeError, match="metric_names"):
        tune(simulator, TrialScheduler())


def test_the_base_metadata_is_the_schedulers_whole_state():
    scheduler = TrialScheduler()
    assert scheduler.metadata()["scheduler_kwargs"] is vars(scheduler)


def test_a_loaded_tuner_never_polls_the_trials_that_were_running(simulator):
    tuner = tune(simulator, ScriptedScheduler([{}]), stop=StoppingCriterion(max_num_evaluations=0))
    loaded = Tuner.load(tuner.tuner_path)
    assert len(loaded.trial_backend.busy_trial_ids()) == 1  # Saved before the trials were stopped.
    loaded.stop_criterion = StoppingCriterion()
    loaded.run()
    assert loaded.scheduler.events() == ["add", "result"]


def test_start_jobs_without_delay_false_can_lose_a_new_trial(simulator):
    class EndsBehindTheTunersBack(TunerCallback):
        def on_trial_result(self, trial, **_):
            simulator.stop_trial(trial.trial_id)

    scheduler, polls = ScriptedScheduler([{}, {}]), itertools.count()
    options = {"start_jobs_without_delay": False, "save_tuner": False, "callbacks": [EndsBehindTheTunersBack()]}
    tune(simulator, scheduler, stop=lambda status: next(polls) > 20, **options)
    assert scheduler.events(1) == ["add"]


def test_importing_the_backends_limits_openmp_to_one_thread():
    env = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    code = "import os, syne_tune.backend; print(os.environ['OMP_NUM_THREADS'])"
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True).split()[-1] == "1"
