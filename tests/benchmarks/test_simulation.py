from collections import Counter
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.optimizer.scheduler import TrialScheduler, TrialSuggestion

from benchmarks.harness.methods import OURS, factory_of
from benchmarks.harness.problems import Curve, Pool, Task
from benchmarks.harness.scoring import score
from benchmarks.harness.simulation import simulate
from benchmarks.harness.workloads import draw_pool
from benchmarks.harness.workloads.yahpo import forward_clock
from mmt_scheduler.backends import SimulatedBackend, SimulatedTime

START = TrialSuggestion.start_suggestion({})
RESUME = TrialSuggestion.resume_suggestion(0)
THREE_STEPS = Task("only", {}, "loss", "min", "step", 3, lambda _: Curve(np.r_[3, 2, 1], np.r_[10, 30, 60]), 1, 3)
ONE_WORKER = Pool((THREE_STEPS,), workers=1, horizon=1000, startup_seconds=2)


@pytest.fixture(scope="module")
def pool():
    return replace(draw_pool("synthetic", 0), horizon=200)


class Scripted(TrialScheduler):
    def __init__(self, suggestions, decisions=()):
        self.suggestions, self.decisions = iter(suggestions), iter(decisions)

    def suggest(self):
        return next(self.suggestions, None)

    def on_trial_result(self, trial, result):
        return next(self.decisions, "CONTINUE")


class PausesThenResumes(TrialScheduler):
    """Pauses every trial at step 3, resumes the odd ones, and stops some of those at step 9."""

    def __init__(self, pool, seed):
        self.tasks, self.random_state, self.paused = pool.tasks, np.random.RandomState(seed), []

    def suggest(self):
        if self.paused:
            return TrialSuggestion.resume_suggestion(self.paused.pop())
        task = self.tasks[self.random_state.randint(len(self.tasks))]
        config = {name: domain.sample(random_state=self.random_state) for name, domain in task.config_space.items()}
        return TrialSuggestion.start_suggestion({**config, "tenant": task.name})

    def on_trial_result(self, trial, result):
        if result["step"] == 3:
            self.paused += [trial.trial_id] * (trial.trial_id % 2)
            return "PAUSE"
        return "STOP" if result["step"] == 9 and trial.trial_id % 4 == 1 else "CONTINUE"


class Recorded(TrialScheduler):
    """Notes every call to another scheduler."""

    def __init__(self, scheduler):
        self.calls = []
        for method in ("suggest", "on_trial_add", "on_trial_result", "on_trial_remove", "on_trial_complete"):
            setattr(self, method, partial(self.forward, scheduler, method))

    def forward(self, scheduler, method, *args, **kwargs):
        given = dict(zip(("trial", "result"), args, strict=False), **kwargs)
        keys = ("step", "accuracy", "st_worker_time", "st_worker_timestamp", "st_tuner_time")
        report = [given.get("result", {}).get(key) for key in keys]
        self.calls.append((method, list(kwargs), getattr(given.get("trial"), "trial_id", None), *report))
        return getattr(scheduler, method)(*args, **kwargs)

    def metadata(self):
        return {}

    def metric_names(self):
        return ["accuracy"]

    def metric_mode(self):
        return "max"


def worker_seconds(trace):
    seconds = Counter()
    for run in trace.intervals:
        seconds[run.tenant] += run.end - run.start
    return np.array(list(seconds.values()))


def test_a_resumed_trial_pays_start_up_again_and_continues_from_its_checkpoint():
    trace = simulate(ONE_WORKER, Recorded(Scripted([START, RESUME], ["PAUSE"])))
    assert [(report.step, report.time) for report in trace.reports] == [(1, 12), (2, 34), (3, 64)]
    assert [(run.start, run.end) for run in trace.intervals] == [(0, 12), (12, 64)]
    assert [call[5] for call in trace.scheduler.calls if call[0] == "on_trial_result"] == [10, 20, 50]


def test_the_horizon_cuts_running_trials_short():
    trace = simulate(replace(ONE_WORKER, horizon=40), Scripted([START]))
    assert [report.time for report in trace.reports] == [12, 32]
    assert trace.intervals[-1].end == 40


@pytest.mark.parametrize("decisions", [[], ["CONTINUE", "CONTINUE", "PAUSE"]])
def test_a_curve_that_ends_early_completes_even_if_it_was_paused_there(decisions):
    pool = replace(ONE_WORKER, tasks=(replace(THREE_STEPS, max_resource=9),))
    trace = simulate(pool, Recorded(Scripted([START, RESUME][: 1 + bool(decisions)], decisions)))
    assert len(trace.reports) == 3 and trace.intervals[-1].end == 62 + 2 * bool(decisions)
    assert [call[0] for call in trace.scheduler.calls].count("on_trial_complete") == 1


def test_regret_is_that_of_the_true_value_of_what_would_be_taken():
    lucky = replace(THREE_STEPS, draw=lambda config, repeat: Curve(np.r_[0, 2, 1] + repeat, np.r_[10, 30, 60]))
    pool, scheduler = replace(ONE_WORKER, tasks=(lucky,)), Scripted([START])
    trace = simulate(pool, Scripted([START, START]), recommending=True)
    assert [report.value for report in trace.reports] == [0, 2, 1, 1, 3, 2] and score(trace).curve[-1] == 2
    scheduler.recommend = lambda name: SimpleNamespace(trial_id=0, resource=2 if seen else 1, value=0, interval=(0, 0))
    seen, scheduler.on_trial_complete = [], lambda trial, result: seen.append(trial)
    assert score(simulate(pool, scheduler, recommending=True)).curve[-1] == 1


def test_one_none_ends_all_scheduling():
    trace = simulate(replace(ONE_WORKER, workers=2), Scripted([START, None, START]))
    assert {report.trial_id for report in trace.reports} == {0}


def test_a_stopped_trial_cannot_be_resumed():
    with pytest.raises(ValueError, match="checkpoint_trial_id=0 must be a paused trial"):
        simulate(ONE_WORKER, Scripted([START, RESUME], ["STOP"]))


@pytest.mark.parametrize("factory", [PausesThenResumes, factory_of("asha.by_time")])
def test_the_loop_makes_the_same_calls_as_the_real_tuner(pool, factory):
    def reports(task, config):
        steps = enumerate(zip(*task.curve(config), strict=True), start=1)
        return [{"step": step, "accuracy": value, "seconds": seconds} for step, (value, seconds) in steps]

    simulated = simulate(pool, Recorded(factory(pool, 0))).scheduler
    real = Recorded(factory(pool, 0))
    curves = {task.name: partial(reports, task) for task in pool.tasks}
    Tuner(
        SimulatedBackend(curves, startup_seconds=pool.startup_seconds, resource_attr="step"),
        real,
        StoppingCriterion(max_wallclock_time=pool.horizon),
        n_workers=pool.workers,
        callbacks=[SimulatedTime()],
        save_tuner=False,
    ).run()
    assert len(real.calls) > 200
    assert simulated.calls == real.calls


@pytest.mark.slow
@pytest.mark.parametrize("method", [*OURS, "asha.in_turn", "bohb.by_time", "optuna.by_time", "random.by_time"])
def test_methods_keep_all_workers_busy_and_repeat_exactly(pool, method):
    first, second = (simulate(pool, factory_of(method)(pool, 1)) for _ in range(2))
    assert first.reports == second.reports
    assert worker_seconds(first).sum() == pytest.approx(pool.workers * pool.horizon)
    assert score(first).curve[-1] < score(first).curve[0]


def test_serving_in_turn_evens_out_trials_and_serving_by_time_evens_out_seconds(pool):
    pool = replace(pool, horizon=2000)
    in_turn, by_time = (simulate(pool, factory_of(name)(pool, 0)) for name in ("asha.in_turn", "asha.by_time"))
    assert np.ptp(list(Counter(run.tenant for run in in_turn.intervals).values())) <= 1
    assert worker_seconds(by_time).std() < worker_seconds(in_turn).std() / 3


def test_synthetic_curves_start_flat_and_differ_in_cost(pool):
    task, random_state = pool.tasks[0], np.random.RandomState(1)
    configs = [
        {name: domain.sample(random_state=random_state) for name, domain in task.config_space.items()}
        for _ in range(300)
    ]
    values, seconds = np.array([task.curve(config) for config in configs]).transpose(1, 0, 2)
    assert values[:, 0].std() < values[:, -1].std() / 10
    assert 5 < seconds[:, -1].max() / seconds[:, -1].min() <= 10
    full_runs = [tenant.curve(configs[0]).seconds[-1] for tenant in pool.tasks]
    assert max(full_runs) / min(full_runs) == pytest.approx(10)


def test_a_clock_that_runs_backwards_is_repaired():
    assert forward_clock(np.array([[10.0, 8.0, 30.0]]))[0] == pytest.approx([10, 11, 33])
