"""The time of day, as it would be had nobody set the machine's clock since this process began."""

import time

_ORIGIN = time.time() - time.monotonic()


def now() -> float:
    return _ORIGIN + time.monotonic()
