"""The log in a run's directory."""

import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mmt_scheduler.text_files import one_line, printable

LOG_NAME = "pool.log"


def _as_plain_text(record: logging.LogRecord) -> bool:
    """Messages quote what tenants wrote. The record is changed, so the handlers above get the same."""
    record.msg, record.args = one_line(record.getMessage()), None
    if record.exc_info:
        record.exc_text = textwrap.indent(printable(logging.Formatter().formatException(record.exc_info)), "    ")
    return True


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk, say it where somebody may see it."""
        if logging.lastResort is not None:
            logging.lastResort.handle(record)


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    handler = _LogFile(path, encoding="utf-8", errors="replace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler.addFilter(_as_plain_text)
    package = logging.getLogger("mmt_scheduler")
    package.addHandler(handler)
    try:
        yield
    finally:
        package.removeHandler(handler)
        with suppress(OSError):
            handler.close()
