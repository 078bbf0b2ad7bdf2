"""This process's one connection to Ray, which its backends share."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import ray
from ray._private import ray_constants

from mmt_scheduler.backends.ray.own_cluster import own_cluster
from mmt_scheduler.checks import require

LOOPBACK = ("127.0.0.1:", "localhost:", "[::1]:")


class Connection:
    """The first user opens it and the last closes it. One that the program made with ``ray.init`` is left alone."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._address: str | None = None
        self._opened: ExitStack | None = None

    def open(self, address: str | None) -> None:
        with self._lock:
            if not ray.is_initialized():
                with ExitStack() as stack:
                    stack.enter_context(_joined(address or stack.enter_context(own_cluster())))
                    self._address, self._opened = address, stack.pop_all()
            present = ray.get_runtime_context().gcs_address
            rule = f"this process is connected to {present}, and Ray allows one cluster at a time"
            require(address in (None, "auto", present, self._address), "address", address, rule)
            self._users += 1

    def close(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._opened is not None:
                opened, self._opened, self._address = self._opened, None, None
                opened.close()


@contextmanager
def _joined(address: str) -> Iterator[None]:
    with ExitStack() as stack:
        # Under `uv run` Ray would upload the whole working directory, and it would swap loopback for the machine's
        # outward address. It read the variables for both on import.
        for name in ["RAY_ENABLE_UV_RUN_RUNTIME_ENV", *["ENABLE_RAY_CLUSTER"] * address.startswith(LOOPBACK)]:
            stack.callback(setattr, ray_constants, name, getattr(ray_constants, name))
            setattr(ray_constants, name, False)
        stack.callback(ray.shutdown)
        on_sigterm = signal.getsignal(signal.SIGTERM)
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
        finally:
            # Ray's handler exits on the spot, where PoolTuner's shuts down in order.
            if threading.current_thread() is threading.main_thread() and on_sigterm is not None:
                signal.signal(signal.SIGTERM, on_sigterm)
        yield


CONNECTION = Connection()
