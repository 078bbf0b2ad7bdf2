"""What it takes to put a library that is asked and told behind Syne Tune's scheduler calls."""

from typing import Any

from syne_tune.backend.trial_status import Trial
from syne_tune.constants import ST_WORKER_TIME
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialSuggestion

from benchmarks.harness.problems import Config, Task


class AskAndTell:
    """A handle is whatever the library knows a trial by. Losses are the best of the trial so far."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.modelled = 0
        self._suggested: list[Any] = []
        self._handles: dict[int, Any] = {}
        self._losses: dict[int, float] = {}

    def ask(self) -> tuple[Any, Config] | None:
        raise NotImplementedError

    def should_stop(self, handle: Any, step: int, loss: float) -> bool:
        """This loss is the one reported at the step."""
        raise NotImplementedError

    def tell(self, handle: Any, loss: float, seconds: float, stopped: bool) -> None:
        raise NotImplementedError

    def suggest(self) -> TrialSuggestion | None:
        if (answer := self.ask()) is None:
            return None
        self._suggested.append(answer[0])
        return TrialSuggestion.start_suggestion(answer[1])

    def on_trial_add(self, trial: Trial) -> None:
        self._handles[trial.trial_id] = self._suggested.pop(0)

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> Any:
        task, handle = self.task, self._handles[trial.trial_id]
        loss, step = task.sign * result[task.metric], result.get(task.resource_attr or "", 1)
        self._losses[trial.trial_id] = min(loss, self._losses.get(trial.trial_id, loss))
        if step < task.max_resource and self.should_stop(handle, step, loss):
            self.tell(handle, self._losses[trial.trial_id], result[ST_WORKER_TIME], stopped=True)
            return SchedulerDecision.STOP
        return SchedulerDecision.CONTINUE

    def on_trial_complete(self, trial: Trial, result: dict[str, Any]) -> None:
        self.tell(self._handles[trial.trial_id], self._losses[trial.trial_id], result[ST_WORKER_TIME], stopped=False)

    def on_trial_remove(self, trial: Trial) -> None:
        """It was told when it was stopped."""


def counted(owner: Any, method: str) -> list[None]:
    """A list that grows with each call of the method that returns something."""
    calls: list[None] = []
    original = getattr(owner, method)

    def counting(*arguments: Any, **keywords: Any) -> Any:
        answer = original(*arguments, **keywords)
        calls.extend([None] * (answer is not None))
        return answer

    setattr(owner, method, counting)
    return calls
