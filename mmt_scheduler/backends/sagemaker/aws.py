"""Calls to AWS that keep to a rate, and say "later" where botocore would sleep."""

import functools
import logging
import math
import random
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import boto3
from boto3.exceptions import Boto3Error
from botocore import exceptions
from botocore.config import Config

from mmt_scheduler import clock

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
PASSING_CODES = {"ThrottlingException", "Throttling", "TooManyRequestsException", "SlowDown", "RequestTimeout"}
CREDENTIALS_CODES = {
    *("ExpiredToken", "ExpiredTokenException", "RequestExpired", "TokenRefreshRequired"),
    *("InvalidAccessKeyId", "InvalidClientTokenId", "InvalidToken", "UnrecognizedClientException"),
}
CREDENTIALS_ERRORS = (
    *(exceptions.NoCredentialsError, exceptions.PartialCredentialsError, exceptions.CredentialRetrievalError),
    *(exceptions.TokenRetrievalError, exceptions.SSOError, exceptions.RefreshWithMFAUnsupportedError),
)
S3_THREADS = 4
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


class Lapsed(Later):
    """There are no valid credentials just now."""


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
        self._region, self.profile, self.timer = region, profile, timer
        self.lapsed_at: float | None = None  # while there are no credentials
        self._lock, self._threads = threading.Lock(), ThreadPoolExecutor(S3_THREADS, "s3")
        self.clients: dict[str, Any] = {}
        self._recent = {operation: deque[float](maxlen=rate) for operation, (_, rate) in OPERATIONS.items()}
        self._backoffs: dict[str, Backoff] = defaultdict(Backoff)

    @functools.cached_property
    def region(self) -> str | None:
        with _classifying():
            return self._region or boto3.Session(profile_name=self.profile).region_name

    def in_background(self, action: Callable[[], T]) -> Future[T]:
        return self._threads.submit(action)

    @contextmanager
    def client(self, service: str) -> Iterator[Any]:
        """Errors within become `Later` or `Refused`."""
        try:
            with _classifying():
                yield self._client(service)
        except Lapsed as error:
            with self._lock:
                if self.lapsed_at is None:
                    self.lapsed_at = clock.now()
                    logger.error("AWS credentials have lapsed, so no job can start, stop or be heard: %s", error)
                self.clients = {}  # A session reads a credentials file only once.
                _session.cache_clear()
            raise
        if self.lapsed_at is not None:
            self.lapsed_at = None
            logger.warning("AWS credentials work again.")

    def _client(self, service: str) -> Any:
        with self._lock:
            if service not in self.clients:
                retries = {"mode": "standard", "total_max_attempts": 3 if service == "s3" else 1}
                config = Config(retries=retries, connect_timeout=5, read_timeout=30)
                self.clients[service] = _session(self.profile).client(service, self._region, config=config)
            return self.clients[service]

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        """Raises `Later` or `Refused`, and never waits for its turn."""
        now, recent, backoff = self.timer.now(), self._recent[operation], self._backoffs[operation]
        if now < backoff.until or (len(recent) == recent.maxlen and now - recent[0] < 1):
            raise Later(operation)
        recent.append(now)
        try:
            with self.client(OPERATIONS[operation][0]) as client:
                response = getattr(client, operation)(**parameters)
        except Later as error:
            logger.log(logging.WARNING if isinstance(error, Unanswered) else logging.INFO, "Retrying: %s", error)
            backoff.fail(self.timer.now())
            raise
        backoff.succeed()
        return response

    def insist(self, action: Callable[[], T]) -> T:
        """For the few moments that cannot go on without an answer."""
        deadline = self.timer.now() + PATIENCE_SECONDS
        while True:
            try:
                return action()
            except Lapsed as error:
                raise Refused("AWS credentials are missing or have lapsed", str(error)) from error
            except Later as error:
                if self.timer.now() > deadline:
                    raise TimeoutError(f"AWS gave no answer in {PATIENCE_SECONDS:g} s: {error}") from error
                self.timer.sleep(0.25)

    def __reduce__(self) -> tuple[Any, ...]:
        return Aws, (self._region, self.profile, self.timer)


@contextmanager
def _classifying() -> Iterator[None]:
    try:
        yield
    except (exceptions.ClientError, exceptions.BotoCoreError, Boto3Error, RuntimeError, OSError) as error:
        raise _classified(error) from error


def _classified(error: Exception) -> Later | Refused:
    # botocore says with a RuntimeError that a refresh gave credentials which have expired too.
    if isinstance(error, CREDENTIALS_ERRORS) or (isinstance(error, RuntimeError) and "redentials" in str(error)):
        return Lapsed(error)
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError):
        return Unanswered(error)
    if not isinstance(error, exceptions.ClientError):
        return Refused(type(error).__name__, str(error))
    details = error.response.get("Error", {})
    if error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) >= 500:
        return Unanswered(error)
    code = details.get("Code", "")
    if code in CREDENTIALS_CODES or error.operation_name.startswith(("AssumeRole", "GetRoleCredentials")):
        return Lapsed(error)
    return Later(error) if code in PASSING_CODES else Refused(code, details.get("Message", ""))


@functools.cache
def _session(profile: str | None) -> Any:
    return boto3.Session(profile_name=profile)
