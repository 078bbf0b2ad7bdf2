"""Small tenants, and two ways to run a scheduler on them: the real Tuner, or call by call."""

from datetime import datetime

from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend.trial_status import Trial
from syne_tune.config_space import uniform
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler import PoolTuner, Tenant
from mmt_scheduler.backends import SimulatedBackend, SimulatedTime

SPACE = {"x": uniform(0, 1), "y": uniform(0, 1)}


def bowl(config):
    return (config["x"] - 0.3) ** 2 + (config["y"] - 0.8) ** 2


def curve_of(loss=bowl, *, steps=9, step_seconds=1.0, metric="loss", factor=1.0):
    def curve(config):
        for epoch in range(1, steps + 1):
            yield {"epoch": epoch, metric: factor * (loss(config) + 0.2 / epoch), "seconds": step_seconds * epoch}

    return curve


def result_of(loss=bowl, *, seconds=1.0):
    return lambda config: [{"loss": loss(config), "seconds": seconds}]


def tenant(name="a", space=SPACE, **options):
    return Tenant(name, space, **{"metric": "loss", "resource_attr": "epoch", "max_resource": 9, **options})


def plain_tenant(name="a", space=SPACE, **options):
    return Tenant(name, space, **{"metric": "loss", **options})


def tune(scheduler, curves, *, seconds=1e9, workers=2, max_failures=10_000, **backend_options):
    """Runs the stock Tuner in simulated time, and returns every report with its trial and configuration."""
    clock = SimulatedTime()
    backend = SimulatedBackend(curves, **backend_options)
    stop = StoppingCriterion(max_wallclock_time=seconds)
    Tuner(backend, scheduler, stop, workers, callbacks=[clock], save_tuner=False, max_failures=max_failures).run()
    return clock.dataframe()


class ByHand:
    """Makes the Tuner's calls one at a time, for tests that need exact inputs."""

    def __init__(self, scheduler, first_id=0):
        self.scheduler, self.trials, self.next_id = scheduler, {}, first_id

    def start(self):
        suggestion = self.scheduler.suggest()
        if suggestion is None:
            return None
        if not suggestion.spawn_new_trial_id:
            trial = self.trials[suggestion.checkpoint_trial_id]
            trial.config = suggestion.config
            return trial
        trial = self.trials[self.next_id] = Trial(self.next_id, suggestion.config, datetime(2020, 1, 1))
        self.next_id += 1
        self.scheduler.on_trial_add(trial=trial)
        return trial

    def report(self, trial, **result):
        decision = self.scheduler.on_trial_result(trial=trial, result=result)
        if decision != "CONTINUE":
            self.scheduler.on_trial_remove(trial=trial)
        return decision

    def complete(self, trial, **result):
        if self.report(trial, **result) == "CONTINUE":
            self.scheduler.on_trial_complete(trial, result)

    def evaluate(self, loss, count):
        """Runs trials of one result, one after another, and returns their configurations."""
        configs = []
        for _ in range(count):
            trial = self.start()
            self.complete(trial, loss=loss(trial.config))
            configs.append(trial.config)
        return configs


class At(TunerCallback):
    """Does things at given simulated times."""

    def __init__(self, actions):
        self.actions = sorted(actions.items())

    def on_tuning_start(self, tuner):
        self.backend = tuner.trial_backend
        for seconds, _ in self.actions:
            self.backend.wake_at(seconds)

    def on_loop_end(self):
        while self.actions and self.actions[0][0] <= self.backend.now:
            self.actions.pop(0)[1]()


def keep_up(scheduler, curves, *, seconds=None, workers=2, at=None, directory=None, **backend_options):
    """Runs a PoolTuner in simulated time, and returns every report."""
    stop = None if seconds is None else StoppingCriterion(max_wallclock_time=seconds)
    backend = SimulatedBackend(curves, **backend_options)
    tuner = PoolTuner(backend, scheduler, stop, workers, directory=directory, callbacks=[At(at or {})])
    tuner.run()
    return tuner.callbacks[-1].dataframe()
