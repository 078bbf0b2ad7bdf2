"""A controller in a process of its own is killed, interrupted or given a rival."""

import multiprocessing
import os
import signal
from collections import Counter
from contextlib import suppress

import psutil
import pytest
from syne_tune import StoppingCriterion
from syne_tune.config_space import uniform

from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import JournalError, read_events, read_state
from mmt_scheduler.pool.events import Reported, RunEnded, RunStarted
from mmt_scheduler.records import TrialState
from mmt_scheduler.rules import SuccessiveHalving
from mmt_scheduler.search import RandomSearch
from tests.processes import PATIENCE_SECONDS, survivors, wait_for

# Trials 0 to 4 go straight to the first rung, at epoch 3. Trials 5 and 6 wait for a gate before epochs 2 and 3.
# In the end the best is taken to the top, in one step.
SCRIPT = """
    folder, gates = pathlib.Path(args.st_checkpoint_dir), pathlib.Path(args.gates)
    folder.mkdir(exist_ok=True)
    (gates / f"pid-{os.getpid()}").touch()
    if (folder / "3").exists():
        sys.exit(report(epoch=300, loss=float(args.x)))
    for epoch in range(len(os.listdir(folder)) + 1, 4):
        while int(folder.parent.name) >= 5 and epoch > 1 and not (gates / f"epoch-{epoch}").exists():
            time.sleep(0.01)
        (folder / str(epoch)).touch()
        report(epoch=epoch, loss=float(args.x) + 1 / epoch)
    time.sleep(1000)
"""
EVERY_RESULT_ONCE = Counter((trial_id, epoch) for trial_id in range(7) for epoch in (1, 2, 3))


class Team:
    """A pool of seven trials on two workers, and the controllers that run it."""

    def __init__(self, script, folder):
        self.script, self.gates, self.directory = script, folder, folder / "pool"
        self.controllers = []

    def tuner(self, backend_type=LocalBackend):
        tenant = Tenant(
            "team",
            {"x": uniform(0, 1), "gates": str(self.gates)},
            metric="loss",
            resource_attr="epoch",
            max_resource=300,
            rung_levels=[3, 300],
            max_trials=7,
            gpus=0,
            searcher=RandomSearch(),
            rule=SuccessiveHalving(),
        )
        scheduler = MultiTenantScheduler([tenant], random_seed=0)
        stop = StoppingCriterion(max_wallclock_time=PATIENCE_SECONDS)
        backend = backend_type(self.script)
        return PoolTuner(backend, scheduler, stop, 2, directory=self.directory, keep_alive=False, sleep_time=0.01)

    def spawn(self, backend_type=LocalBackend):
        self.controllers.append(multiprocessing.get_context("fork").Process(target=self.tuner(backend_type).run))
        self.controllers[-1].start()
        return self.controllers[-1]

    def spawn_until_five_are_paused_and_two_run(self, backend_type=LocalBackend):
        controller = self.spawn(backend_type)
        wait_for(lambda: self.results().total() == 5 * 3 + 2)
        assert self.states() == {TrialState.PAUSED: 5, TrialState.RUNNING: 2}
        return controller

    def finish(self):
        self.open_gate(2)
        self.open_gate(3)
        self.tuner().run()
        assert set(self.states()) == {TrialState.PAUSED, TrialState.COMPLETED}
        assert self.living_scripts() == []

    def open_gate(self, epoch):
        (self.gates / f"epoch-{epoch}").touch()

    def has_printed(self, epoch):
        logs = (self.directory / "trials" / trial / "std.out" for trial in "56")
        return all(f'"epoch": {epoch}' in log.read_text() for log in logs)

    def events(self, kind):
        with suppress(JournalError):
            return [event for event in read_events(self.directory) if isinstance(event, kind)]
        return []

    def results(self):
        return Counter((event.trial_id, event.resource) for event in self.events(Reported) if event.resource <= 3)

    def states(self):
        state = read_state(self.directory)
        return Counter(state.trial(trial_id).state for trial_id in state.owners)

    def requeued(self):
        return sorted(event.trial_id for event in self.events(RunEnded) if event.state is TrialState.REQUEUED)

    def living_scripts(self):
        return survivors(int(path.name.removeprefix("pid-")) for path in self.gates.glob("pid-*"))


@pytest.fixture
def team(write_script, tmp_path):
    team = Team(write_script(SCRIPT), tmp_path)
    yield team
    for controller in team.controllers:
        end(controller, signal.SIGKILL)
    sweeper = LocalBackend(team.script)
    sweeper.set_path(team.directory / "trials")
    sweeper.recover({}, [])


def end(controller, signal_number):
    if controller.is_alive():
        os.kill(controller.pid, signal_number)
    wait_for(lambda: not controller.is_alive())


def test_a_killed_controller_loses_nothing(team):
    controller = team.spawn_until_five_are_paused_and_two_run()
    family = [process.pid for process in psutil.Process(controller.pid).children(recursive=True)]
    os.kill(controller.pid, signal.SIGSTOP)
    before = read_state(team.directory)
    team.open_gate(2)
    wait_for(lambda: team.has_printed(2))
    end(controller, signal.SIGKILL)
    assert len(family) == 4  # the supervisor, a template and two runs
    wait_for(lambda: not survivors(family))

    team.spawn()
    wait_for(lambda: len(team.events(RunStarted)) == 7 + 2)
    team.open_gate(3)
    wait_for(lambda: not team.controllers[-1].is_alive())

    after = read_state(team.directory)
    assert team.results() == EVERY_RESULT_ONCE
    assert team.requeued() == [5, 6]
    assert set(team.states()) == {TrialState.PAUSED, TrialState.COMPLETED}
    for trial_id in range(5):
        old, new = before.trial(trial_id), after.trial(trial_id)
        assert (new.losses[:3], new.seconds[:3]) == (old.losses, old.seconds)
        assert new.rung >= old.rung == 0
    assert after.seconds > before.seconds > 0


def test_a_kill_between_recording_a_resume_and_starting_it_repeats_no_result(team):
    class DiesAtAResume(LocalBackend):
        def resume_trial(self, trial_id, new_config=None):
            os.kill(os.getpid(), signal.SIGKILL)

    end(team.spawn_until_five_are_paused_and_two_run(), signal.SIGKILL)
    second = team.spawn(DiesAtAResume)
    wait_for(lambda: second.exitcode == -signal.SIGKILL)
    team.finish()
    assert team.results() == EVERY_RESULT_ONCE


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_an_interrupt_stops_the_workers_and_leaves_a_run_that_continues(team, signal_number):
    controller = team.spawn_until_five_are_paused_and_two_run()
    end(controller, signal_number)
    assert controller.exitcode == 0
    assert team.living_scripts() == []
    team.finish()
    assert team.results() == EVERY_RESULT_ONCE
    assert team.requeued() == [5, 6]


def test_what_is_reported_during_an_interrupt_is_kept(team):
    class SlowToStop(LocalBackend):
        def stop_all(self):
            team.open_gate(2)
            wait_for(lambda: team.has_printed(2))
            super().stop_all()

    end(team.spawn_until_five_are_paused_and_two_run(SlowToStop), signal.SIGTERM)
    team.finish()
    assert team.results() == EVERY_RESULT_ONCE


def test_a_second_controller_is_refused_and_harms_nothing(team):
    first = team.spawn_until_five_are_paused_and_two_run()
    scripts = team.living_scripts()
    with pytest.raises(JournalError, match=f"another controller .*pid {first.pid}"):
        team.tuner().run()
    assert survivors(scripts) == scripts
    team.open_gate(2)
    team.open_gate(3)
    wait_for(lambda: first.exitcode == 0)
    assert (team.results(), team.requeued()) == (EVERY_RESULT_ONCE, [])
