"""Ctrl-C and SIGTERM as a request to stop, which the tuner's loop meets between two steps."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def on_interrupt(notify: Callable[[int], None]) -> Iterator[None]:
    """The first signal notifies. A second gets its usual handling, for when the loop is stuck."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    if previous[signal.SIGHUP] is signal.SIG_IGN:  # under nohup
        del previous[signal.SIGHUP]

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def handle(number: int, frame: FrameType | None) -> None:
        restore()
        notify(number)

    for number in previous:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
