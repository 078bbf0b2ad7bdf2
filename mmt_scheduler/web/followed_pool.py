"""A copy of a served pool for requests that take long, and so run in threads."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fastapi import HTTPException

from mmt_scheduler.journal import Follower, JournalError
from mmt_scheduler.web.model_process import ModelProcess
from mmt_scheduler.web.views.cache import PoolCache, TenantCache

# A busy tenant's model is fitted again after this many times as long as that took, or these seconds.
REST_FACTOR, LONGEST_REST = 3, 60.0
NO_INSIGHTS = {"effects": [], "why_no_effects": "The model could not be fitted."}


class Insights:
    """Of one tenant."""

    def __init__(self) -> None:
        self.newest: Future[Any] = Future()
        self.latest_ready: Any = None
        self.version: object = None
        self.due = 0.0

    def follow(self, job: Future[Any], version: object) -> None:
        started = time.monotonic()

        def finish(job: Future[Any]) -> None:
            self.latest_ready = None if job.cancelled() else job.result() or NO_INSIGHTS
            self.due = time.monotonic() + min(REST_FACTOR * (time.monotonic() - started), LONGEST_REST)

        self.newest, self.version, self.due = job, version, math.inf
        job.add_done_callback(finish)


class FollowedPool:
    """Opens the journal at the first request, since the server may start before the pool has written one."""

    def __init__(self, directory: Path, entry_points: Iterable[str] = (), *, accepts_code: bool = False) -> None:
        self.ways_to_run = {"entry_points": list(entry_points), "accepts_code": accepts_code}  # of a new tenant
        self.directory, self._lock = directory.absolute(), threading.Lock()
        self._opened: tuple[Follower, PoolCache] | None = None
        self._models, self.reports = ModelProcess(self.directory), ModelProcess(self.directory)
        self._insights: defaultdict[str, Insights] = defaultdict(Insights)

    @contextmanager
    def up_to_date(self) -> Iterator[PoolCache]:
        with self._lock:
            try:
                if self._opened is None:
                    follower = Follower(self.directory)
                    follower.catch_up()
                    self._opened = follower, PoolCache(follower.state, self.directory, is_running=True)
                follower, cache = self._opened
                cache.absorb(follower.catch_up())
            except JournalError as error:
                self._opened = None  # the state may have taken events that the cache has missed
                raise HTTPException(503, "The pool's journal cannot be read just now.") from error
            yield cache

    def insights(self, tenant: TenantCache) -> Insights:
        """Within `up_to_date`. It asks for new ones if these are out of date, and does not wait."""
        study = tenant.study
        insights, version = self._insights[study.tenant.name], (tenant.version, study.tenant)
        if version != insights.version and time.monotonic() >= insights.due:
            insights.follow(self._models.submit("insights", study.tenant.name), version)
        return insights

    def close(self) -> None:
        self._models.close()
        self.reports.close()
