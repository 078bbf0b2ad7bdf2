"""Work in S3, which threads do so that the pool does not wait for it."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

from mmt_scheduler.backends.sagemaker.aws import Aws, Backoff, Later, Refused


@dataclass(eq=False)
class Chore:
    """It waits for these trials' stopping jobs and earlier chores, and their next jobs wait for it."""

    trial_ids: set[int]
    action: Callable[[], Any]
    needed_by: int | None = None  # the trial that cannot start if it fails
    then: Callable[[Any], None] | None = None  # gets the action's result, in the pool's thread
    attempt: Future[Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Chore, tuple(vars(replace(self, attempt=None)).values())


class Chores:
    def __init__(self, aws: Aws) -> None:
        self._aws, self._backoff = aws, Backoff()
        self.unfinished: list[Chore] = []

    @property
    def trial_ids(self) -> set[int]:
        return {trial_id for chore in self.unfinished for trial_id in chore.trial_ids}

    def advance(self, held_up: set[int]) -> list[tuple[Chore, Refused]]:
        """Begin those that concern no trial that is `held_up`, and collect those that are done. Returns the failed."""
        failed, held_up = [], set(held_up)
        for chore in list(self.unfinished):
            is_due = held_up.isdisjoint(chore.trial_ids) and self._aws.timer.now() >= self._backoff.until
            if chore.attempt is None and is_due:
                chore.attempt = self._aws.in_background(chore.action)
            if chore.attempt is not None and chore.attempt.done():
                try:
                    self._collect(chore, chore.attempt)
                except Refused as refusal:
                    self.unfinished.remove(chore)
                    failed.append((chore, refusal))
            if chore in self.unfinished:
                held_up |= chore.trial_ids
        return failed

    def _collect(self, chore: Chore, attempt: Future[Any]) -> None:
        try:
            result = attempt.result()
        except Later:
            chore.attempt = None
            self._backoff.fail(self._aws.timer.now())
            return
        self._backoff.succeed()
        self.unfinished.remove(chore)
        if chore.then is not None:
            chore.then(result)
