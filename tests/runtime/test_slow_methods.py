"""No tenant's searcher or rule can hold up a pool on the real clock."""

import sys
import threading
import time

import pytest
from syne_tune import StoppingCriterion
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler import MultiTenantScheduler, PoolTuner, clock
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.pool import timed_calls
from mmt_scheduler.rules import Step, Verdict
from tests.processes import PATIENCE_SECONDS, wait_for
from tests.toys import keep_up, plain_tenant, result_of, tenant


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(timed_calls, "PATIENCE_SECONDS", 0.05)


@pytest.fixture
def run(write_script, tmp_path):
    script = write_script("for epoch in range(1, 10): report(epoch=epoch, loss=float(args.x)); time.sleep(0.01)")

    def run(*tenants, until=None):
        scheduler = MultiTenantScheduler(tenants, random_seed=0)
        stop = StoppingCriterion(max_wallclock_time=PATIENCE_SECONDS) if until is None else lambda _: until(scheduler)
        options = {"directory": tmp_path / "run", "keep_alive": False, "sleep_time": 0.01}
        PoolTuner(LocalBackend(script), scheduler, stop, 2, **options).run()
        return scheduler

    return run


class Stuck:
    """In one of its methods, until it is released."""

    def __init__(self, method, *, spins=False):
        self.method, self.spins = method, spins
        self.released, self.has_left = threading.Event(), threading.Event()

    def _pass(self, method, answer):
        try:
            while method == self.method and not (self.released.is_set() if self.spins else self.released.wait()):
                pass
        finally:
            if method == self.method:
                self.has_left.set()
        return answer

    def propose(self, study):
        return self._pass("propose", {"x": study.rng.random()})

    def is_ready(self, study):
        return self._pass("is_ready", True)

    def judge(self, study, trial):
        return self._pass("judge", Verdict.CONTINUE)

    def next_step(self, study):
        return self._pass("next_step", Step())


@pytest.mark.parametrize("method", ["propose", "is_ready", "judge", "next_step"])
def test_the_others_carry_on_and_the_pool_can_be_stopped(run, method):
    stuck = Stuck(method)
    tenants = tenant("bad", searcher=stuck, rule=stuck), plain_tenant("good", max_trials=3)
    scheduler = run(*tenants, until=lambda scheduler: scheduler.summary()["state"][1] == "finished")
    assert not stuck.has_left.is_set() and scheduler.summary()["state"].tolist() == ["active", "finished"]
    stuck.released.set()


def test_one_that_never_answers_is_halted_and_stops_computing(run):
    stuck, usual = Stuck("propose", spins=True), sys.getswitchinterval()
    [status] = run(tenant("bad", searcher=stuck, decision_seconds=0.3)).summary().itertuples()
    assert (status.state, status.reason) == ("failed", "searcher.propose had not answered after decision_seconds=0.3")
    wait_for(stuck.has_left.is_set)
    assert sys.getswitchinterval() == usual


class Counting:
    count = 0

    def propose(self, study):
        time.sleep(0.15)
        self.count += 1
        return {"x": self.count / 10}


def test_a_slow_searchers_every_proposal_is_used(run):
    trials = run(plain_tenant(searcher=Counting(), max_trials=3)).trials()
    assert trials["config_x"].tolist() == [0.1, 0.2, 0.3]


def test_a_simulation_waits_for_it():
    scheduler = MultiTenantScheduler([plain_tenant(searcher=Counting(), max_trials=2, decision_seconds=0.01)])
    keep_up(scheduler, result_of())
    assert scheduler.summary()["state"][0] == "finished"


def test_a_searcher_that_exits_ends_only_its_tenant(run):
    class Exiting:
        def propose(self, study):
            sys.exit(1)

    assert "SystemExit" in run(plain_tenant(searcher=Exiting())).summary()["reason"][0]


def test_time_that_the_controller_takes_is_billed_to_nobody(tmp_path, monkeypatch):
    class Stall(TunerCallback):
        """Until the run has waited at its rung, or exited, for a long while by the pool's clock."""

        def on_tuning_start(self, tuner):
            self.backend = tuner.trial_backend

        def on_loop_start(self):
            if 0 in self.backend._runs:
                wait_for(lambda: self.backend.idle_since(0))
                clock._ORIGIN += 1000

    def train(config, trial):
        for epoch in (1, 2, 3):
            trial.report(epoch=epoch, loss=1 / epoch)

    monkeypatch.setattr(clock, "_ORIGIN", clock._ORIGIN)
    scheduler = MultiTenantScheduler(
        [tenant(entry_point=train, max_resource=3, max_trials=1, timeout=500, rule="none")]
    )
    PoolTuner(LocalBackend(scheduler.tenants), scheduler, directory=tmp_path, callbacks=[Stall()]).run()
    [trial] = scheduler.trials().itertuples()
    assert trial.state == "completed" and trial.worker_seconds < 500


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_machines_clock_bills_nothing_and_times_nothing_out(write_script, tmp_path, monkeypatch, step):
    class StepClock(TunerCallback):
        def on_start_trial(self, trial):
            monkeypatch.setattr(time, "time", lambda: real() + step)

    real = time.time
    script = write_script(f"""
        time.time = lambda real=time.time: real() + {step}
        report(epoch=1, loss=1)
        time.sleep(1000 if args.tenant == "hung" else 0)
    """)
    tenants = [tenant(name, max_trials=1, rule="none", timeout=limit) for name, limit in (("well", 600), ("hung", 1))]
    scheduler = MultiTenantScheduler(tenants)
    PoolTuner(LocalBackend(script), scheduler, n_workers=2, directory=tmp_path / "run", callbacks=[StepClock()]).run()
    trials = scheduler.trials().set_index("tenant")
    assert "timed out" in trials["reason"]["hung"] and "timed out" not in trials["reason"]["well"]
    assert trials["worker_seconds"].max() < 600
