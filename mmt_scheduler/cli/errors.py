"""Refusals, warnings and notes as one line each on standard error."""

import functools
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from mmt_scheduler.text_files import one_line, printable

REFUSED = 2


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings(), _showing_notes_of("mmt_scheduler.history.studies"):
                warnings.showwarning = _show_warning
                command(**arguments)
        except BrokenPipeError:
            raise  # `mmt trials | head` is no error, and typer ends quietly
        except (ValueError, OSError, ModuleNotFoundError) as error:
            complain(one_line(f"Error: {error}"))
            raise typer.Exit(REFUSED) from None

    return guarded


def complain(message: str) -> None:
    typer.echo(printable(message), err=True)


@contextmanager
def _showing_notes_of(name: str) -> Iterator[None]:
    def is_passed_on(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            complain(record.getMessage())
        return record.levelno > logging.INFO

    logger = logging.getLogger(name)
    level = logger.level
    logger.addFilter(is_passed_on)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeFilter(is_passed_on)
        logger.setLevel(level)


def _show_warning(message: Warning | str, *_details: Any, **_more: Any) -> None:
    complain(f"Warning: {message}")
