"""A scheduler that follows a script, for testing what surrounds it."""

from syne_tune import StoppingCriterion, Tuner
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialScheduler, TrialSuggestion


class ScriptedScheduler(TrialScheduler):
    """Starts the given configurations in order, and records every call.

    Each trial is paused once at each epoch in ``pause_at``, then resumed first with ``on_resume`` in its config.
    """

    def __init__(self, configs, *, pause_at=(), stop_at=None, on_resume=None):
        super().__init__(random_seed=0)
        self.queue = [c if isinstance(c, TrialSuggestion) else TrialSuggestion.start_suggestion(c) for c in configs]
        self.pause_at, self.stop_at, self.on_resume = pause_at, stop_at, on_resume
        self.paused = set()
        self.calls = []
        self.results = []

    def suggest(self):
        return self.queue.pop(0) if self.queue else None

    def on_trial_add(self, trial):
        self.calls.append(("add", trial.trial_id))

    def on_trial_result(self, trial, result):
        self.calls.append(("result", trial.trial_id))
        self.results.append({"trial_id": trial.trial_id, **result})
        epoch = result.get("epoch", 0)
        if epoch in self.pause_at and (trial.trial_id, epoch) not in self.paused:
            self.paused.add((trial.trial_id, epoch))
            config = {**trial.config, **self.on_resume} if self.on_resume else None
            self.queue.insert(0, TrialSuggestion.resume_suggestion(trial.trial_id, config))
            return SchedulerDecision.PAUSE
        return SchedulerDecision.STOP if epoch == self.stop_at else SchedulerDecision.CONTINUE

    def on_trial_remove(self, trial):
        self.calls.append(("remove", trial.trial_id))

    def on_trial_complete(self, trial, result):
        self.calls.append(("complete", trial.trial_id))
        self.last_completed_with = result

    def on_trial_error(self, trial):
        self.calls.append(("error", trial.trial_id))

    def metric_names(self):
        return ["loss"]

    def metric_mode(self):
        return "min"

    def metadata(self):
        return {}

    def seen(self, *keys):
        """The given key of every result, or a tuple for several keys."""
        return [result[keys[0]] if len(keys) == 1 else tuple(result[key] for key in keys) for result in self.results]

    def events(self, trial_id=0):
        return [event for event, subject in self.calls if subject == trial_id]


def make_tuner(backend, scheduler, *, stop=None, **options):
    # The default criterion only keeps a broken test from hanging: the script running out ends the tuning.
    stop = stop or StoppingCriterion(max_wallclock_time=120)
    return Tuner(backend, scheduler, stop, **{"n_workers": 1, "sleep_time": 0.01, "max_failures": 100, **options})


def tune(backend, scheduler, **options):
    tuner = make_tuner(backend, scheduler, **options)
    tuner.run()
    return tuner
