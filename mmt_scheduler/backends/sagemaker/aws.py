"""Calls to AWS that keep to a rate, and say "later" where botocore would sleep."""

import functools
import logging
import math
import random
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, TypeVar

import boto3
from botocore import exceptions
from botocore.config import Config

logger = logging.getLogger(__name__)

T = TypeVar("T")

# Each operation's service, and the most calls that we make to it in any second.
OPERATIONS = {
    "create_training_job": ("sagemaker", 1),
    "describe_training_job": ("sagemaker", 4),
    "stop_training_job": ("sagemaker", 2),
    "update_training_job": ("sagemaker", 1),
    "describe_log_streams": ("logs", 10),
    "get_log_events": ("logs", 8),
}
PASSING_CODES = {"ThrottlingException", "Throttling", "TooManyRequestsException", "ExpiredTokenException"}
LONGEST_PAUSE = 60.0
PATIENCE_SECONDS = 600.0


class Timer:
    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class Later(Exception):
    """The call has to be made again."""


class Unanswered(Later):
    """The call may or may not have had its effect."""


class Refused(ValueError):
    """Repeating the call will not help until something else changes."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{code}: {message}")
        self.code = code


class Backoff:
    """A pause that doubles with each failure in a row."""

    def __init__(self, first_pause: float = 1.0) -> None:
        self._first_pause = self._pause = first_pause
        self.until = -math.inf

    def fail(self, now: float) -> None:
        self.until = now + self._pause * random.Random().uniform(0.5, 1)  # Controllers must not retry in step.
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def succeed(self) -> None:
        self._pause, self.until = self._first_pause, -math.inf


class Aws:
    def __init__(self, region: str | None, profile: str | None, timer: Timer) -> None:
        self._region, self._profile, self.timer = region, profile, timer
        self.clients: dict[str, Any] = {}
        self._recent = {operation: deque[float](maxlen=rate) for operation, (_, rate) in OPERATIONS.items()}
        self._backoffs: dict[str, Backoff] = defaultdict(Backoff)

    def client(self, service: str) -> Any:
        if service not in self.clients:
            retries = {"mode": "standard", "total_max_attempts": 3 if service == "s3" else 1}
            config = Config(retries=retries, connect_timeout=5, read_timeout=30)
            self.clients[service] = _session(self._profile).client(service, self._region, config=config)
        return self.clients[service]

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        """Raises `Later` or `Refused`, and never waits for its turn."""
        now, recent, backoff = self.timer.now(), self._recent[operation], self._backoffs[operation]
        if now < backoff.until or (len(recent) == recent.maxlen and now - recent[0] < 1):
            raise Later(operation)
        recent.append(now)
        try:
            response = getattr(self.client(OPERATIONS[operation][0]), operation)(**parameters)
        except (exceptions.ClientError, exceptions.BotoCoreError) as error:
            problem = classified(error)
            if isinstance(problem, Later):
                logger.log(logging.WARNING if isinstance(problem, Unanswered) else logging.INFO, "Retrying: %s", error)
                backoff.fail(self.timer.now())
            raise problem from error
        backoff.succeed()
        return response

    def insist(self, action: Callable[[], T]) -> T:
        """For the few moments that cannot go on without an answer."""
        deadline = self.timer.now() + PATIENCE_SECONDS
        while True:
            try:
                return action()
            except Later as error:
                if self.timer.now() > deadline:
                    raise TimeoutError(f"AWS gave no answer in {PATIENCE_SECONDS:g} s: {error}") from error
                self.timer.sleep(0.25)

    def __reduce__(self) -> tuple[Any, ...]:
        return Aws, (self._region, self._profile, self.timer)


def classified(error: Exception) -> Later | Refused:
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError):
        return Unanswered(error)
    if not isinstance(error, exceptions.ClientError):
        return Refused(type(error).__name__, str(error))
    details = error.response.get("Error", {})
    if error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) >= 500:
        return Unanswered(error)
    code = details.get("Code", "")
    return Later(error) if code in PASSING_CODES else Refused(code, details.get("Message", ""))


@functools.cache
def _session(profile: str | None) -> Any:
    return boto3.Session(profile_name=profile)
