"""Model work for pages. It has a process of its own, since in a thread it would take the interpreter from the pool."""

import json
import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmt_scheduler.launch import boot

logger = logging.getLogger(__name__)

JOB_SECONDS = {"insights": 120.0, "report": 900.0}
NICENESS = 10


class ModelProcess:
    """It starts with the first job, does one at a time, and ends when its input does."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._thread = ThreadPoolExecutor(1, "models")
        self._process: subprocess.Popen[str] | None = None
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, job: str, argument: Any) -> Future[Any]:
        """It gives None if the job fails."""
        return self._thread.submit(self._run, job, argument)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._process is not None:
                self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        self._reap()

    def _run(self, job: str, argument: Any) -> Any:
        timer = None
        try:
            process = self._started()
            assert process.stdin is not None and process.stdout is not None
            timer = threading.Timer(JOB_SECONDS[job], process.kill)
            timer.start()
            print(json.dumps([job, argument]), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())
        except (OSError, ValueError):
            if not self._is_closed:
                logger.warning("The process for the dashboard's models failed at %s of %r.", job, argument)
            self._reap()
            return None
        finally:
            if timer is not None:
                timer.cancel()

    def _started(self) -> subprocess.Popen[str]:
        with self._lock:
            if self._is_closed:
                raise OSError("The server is stopping")
            if self._process is None:
                command = [sys.executable, "-P", "-m", __name__, str(self._directory)]
                path = filter(None, [os.environ.get("PYTHONPATH"), str(Path(boot.PATH).parents[2])])
                env = os.environ | {"PYTHONPATH": os.pathsep.join(path), "OMP_NUM_THREADS": "1"}
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self._process = subprocess.Popen(command, text=True, env=env, start_new_session=True, **pipes)
            return self._process

    def _reap(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()


def _serve(directory: Path) -> None:
    os.nice(NICENESS)
    answers, sys.stdout = sys.stdout, sys.stderr
    from mmt_scheduler.analysis.sources import modelled
    from mmt_scheduler.web.followed_pool import FollowedPool
    from mmt_scheduler.web.report import report_page
    from mmt_scheduler.web.scope import Scope
    from mmt_scheduler.web.views.insights import insights_view

    followed = FollowedPool(directory)
    for job, argument in map(json.loads, sys.stdin):
        with followed.up_to_date() as cache:
            if job == "report":
                answer: Any = report_page(cache, Scope(*argument))
            else:
                with modelled(cache.state) as pool:
                    answer = insights_view(cache, pool, argument)
        print(json.dumps(answer, allow_nan=False), file=answers, flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
