"""Random sequences of reports, failures, changes and restarts."""

import math
import shutil
import tempfile
from contextlib import suppress

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from syne_tune.config_space import choice

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.journal import read_state
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.monitor import Ending
from mmt_scheduler.records import TrialState
from mmt_scheduler.schedulers.adapter import engine_of
from tests.toys import plain_tenant, tenant

TENANTS = [
    tenant("a", max_workers=2, max_trials=6, min_share=0.3),
    tenant("b", {"x": choice([1, 2, 3])}, mode="max", rule="halving", budget=40),
    plain_tenant("c", max_workers=1, target=0.05),
]
names, picks = st.sampled_from("abc"), st.integers(0, 50)
busy = precondition(lambda self: self.on_workers)


def snapshot(state):
    usage = [(s.usage.seconds, s.usage.head_start, list(s.usage.runs), s.exhausted) for s in state.studies.values()]
    seen = [[(o.trial.id, o.rung, o.loss) for o in s.ledger.observations] for s in state.studies.values()]
    return usage, seen, [repr(tables.trial_row(state, i)) for i in state.owners], state.turns, state.intervals


class RandomHistory(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.directory, self.now, self.queued = tempfile.mkdtemp(), 0.0, dict.fromkeys("abc", 0)
        self.open()

    def open(self):
        self.scheduler = MultiTenantScheduler(TENANTS, random_seed=0, journal=self.directory)
        self.engine = engine_of(self.scheduler)
        self.pool, self.on_workers = self.engine.pool, []
        self.pool.now = self.now

    def teardown(self):
        self.scheduler.close()
        shutil.rmtree(self.directory)

    def pick(self, index):
        return self.on_workers[index % len(self.on_workers)]

    @rule()
    def fill_workers(self):
        while len(self.on_workers) < 4 and (assignment := self.pool.assign()):
            assert assignment.trial not in self.on_workers, "a trial holds two workers"
            study = self.pool.state.study(assignment.tenant)
            assert study.state == "active" and study.goal_reached() is None
            self.on_workers.append(assignment.trial)

    @busy
    @rule(
        index=picks,
        steps=st.lists(st.integers(-1, 4), min_size=1, max_size=3),
        value=st.floats(0, 1) | st.just(math.nan),
    )
    def report(self, index, steps, value):
        trial = self.pick(index)
        self.now = self.pool.now = self.now + 1.5
        self.engine.monitor.take_reports(trial, [{"epoch": trial.resource + step, "loss": value} for step in steps])

    @busy
    @rule(index=picks, how=st.sampled_from(["exit", "crash", "vanish"]))
    def end(self, index, how):
        trial, monitor = self.pick(index), self.engine.monitor
        if how == "exit":
            monitor.exited(trial, resumable=True)
        elif how == "crash":
            monitor.end(trial, Ending(TrialState.FAILED, "crashed"))
        else:
            self.pool.lose(trial)

    @rule(name=names, action=st.sampled_from(["pause", "resume", "resume", "cancel", "weight", "searcher", "queue"]))
    def change_tenant(self, name, action):
        with suppress(ValueError):
            if action == "queue":
                self.scheduler.queue_config(name, {})
                self.queued[name] += 1
            elif action in ("weight", "searcher"):
                self.scheduler.update_tenant(name, **{action: 2 if action == "weight" else "random"})
            else:
                getattr(self.scheduler, f"{action}_tenant")(name)

    @rule(
        trial_id=st.integers(0, 6),
        action=st.sampled_from(["stop_trial", "mark_infeasible", "delete_result", "correct_result"]),
    )
    def change_trial(self, trial_id, action):
        with suppress(ValueError):
            getattr(self.scheduler, action)(trial_id, *[0.5] * (action == "correct_result"))

    @rule()
    def restart(self):
        before = snapshot(self.pool.state), self.scheduler.summary()
        self.scheduler.close()
        self.open()
        assert snapshot(self.pool.state) == before[0] and self.scheduler.summary().equals(before[1])
        for study in self.pool.state.studies.values():
            for trial in list(study.ledger.running.values()):
                self.pool.end(trial, TrialState.REQUEUED)

    @invariant()
    def caps_hold_and_replay_agrees(self):
        self.on_workers = [trial for trial in self.on_workers if trial.state is TrialState.RUNNING]
        state = self.pool.state
        assert sum(len(study.usage.runs) for study in state.studies.values()) == len(self.on_workers)
        for name, study in state.studies.items():
            assert len(study.ledger.running) <= (study.tenant.max_workers or 4)
            assert len(study.ledger.trials) <= (study.tenant.max_trials or math.inf) + self.queued[name]
            assert study.state != "failed" or "in a row failed" in study.reason
        assert snapshot(read_state(self.directory)) == snapshot(state)


TestRandomHistory = pytest.mark.slow(RandomHistory.TestCase)
TestRandomHistory.settings = settings(max_examples=30, stateful_step_count=50, deadline=None, derandomize=True)
