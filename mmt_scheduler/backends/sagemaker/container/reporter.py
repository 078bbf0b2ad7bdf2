"""Stands in for ``syne_tune.report`` in an image without Syne Tune."""

import json
import time
from typing import Any


class Reporter:
    def __init__(self, add_time: bool = True) -> None:
        self._add_time, self._started, self._count = add_time, time.perf_counter(), 0

    def __call__(self, **values: Any) -> None:
        values.update(st_worker_timestamp=time.time(), st_worker_iter=self._count)
        if self._add_time:
            values["st_worker_time"] = time.perf_counter() - self._started
        self._count += 1
        print("[tune-metric]: " + json.dumps(values, default=lambda array: array.tolist()), flush=True)
