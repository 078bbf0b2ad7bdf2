"""A small pool whose script keeps checkpoints, for tests that disturb it."""

import os
import signal
import time

from syne_tune import StoppingCriterion
from syne_tune.config_space import uniform
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant

# After its second epoch it waits until the file `gate` exists.
FOUR_EPOCHS = """
    checkpoint = pathlib.Path(args.st_checkpoint_dir, "epoch")
    checkpoint.parent.mkdir(exist_ok=True)
    for epoch in range(int(checkpoint.read_text()) + 1 if checkpoint.exists() else 1, 5):
        if epoch == 3:
            pathlib.Path(args.gate + ".pids", str(os.getpid())).touch()
            while not os.path.exists(args.gate):
                time.sleep(0.02)
        checkpoint.with_suffix(".new").write_text(str(epoch))
        checkpoint.with_suffix(".new").replace(checkpoint)
        report(epoch=epoch, loss=1 / epoch, script=pathlib.Path(__file__).name, pid=os.getpid())
"""


class Listener(TunerCallback):
    """Keeps the reports, and calls ``at_the_gate`` with that of the second epoch."""

    def __init__(self, at_the_gate=lambda report: None):
        self.at_the_gate, self.reports = at_the_gate, []

    def on_trial_result(self, trial, status, result, decision):
        self.reports.append({**trial.config, **result})

    def on_loop_end(self):
        if self.at_the_gate and self.seen("epoch")[-1:] == [2]:
            action, self.at_the_gate = self.at_the_gate, None
            action(self.reports[-1])

    def seen(self, key):
        return [report[key] for report in self.reports]


class When(Listener):
    """Takes each step of a generator once the condition that it last yielded is true."""

    def __init__(self, steps):
        super().__init__(None)
        self._steps, self._condition = steps(self), lambda: True

    def on_tuning_start(self, tuner):
        self.scheduler = tuner.scheduler
        self.on_loop_end()

    def on_loop_end(self):
        if self._condition():
            self._condition = next(self._steps, lambda: False)


def after(seconds):
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


def tenant(name, script, gate, **options):
    gate.with_suffix(".pids").mkdir(exist_ok=True)
    epochs = {"resource_attr": "epoch", "max_resource": 4, "grace_period": 4}
    space = {"x": uniform(0, 1), "gate": str(gate)}
    return Tenant(name, space, metric="loss", entry_point=script, max_trials=1, **epochs, **options)


def waiting_at(gate):
    return [int(path.name) for path in gate.with_suffix(".pids").iterdir()]


def run_pool(make_backend, tenants, directory, *callbacks, n_workers=1, seconds=120):
    """Returns the table of trials."""
    scheduler = MultiTenantScheduler(tenants, random_seed=0)
    patience = StoppingCriterion(max_wallclock_time=seconds)
    options = {"directory": directory, "keep_alive": False, "sleep_time": 0.02, "callbacks": callbacks}
    PoolTuner(make_backend(scheduler.tenants), scheduler, patience, n_workers, **options).run()
    return scheduler.trials()


def run_until_killed(make_backend, script, gate, directory):
    die = Listener(lambda report: os.kill(os.getpid(), signal.SIGKILL))
    run_pool(make_backend, [tenant("a", script, gate)], directory, die)
