"""Refusals and warnings as one line each on standard error."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import typer

from mmt_scheduler.text_files import printable

REFUSED = 2


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                command(**arguments)
        except BrokenPipeError:
            raise  # `mmt trials | head` is no error, and typer ends quietly
        except (ValueError, OSError, ModuleNotFoundError) as error:
            complain(f"Error: {error}")
            raise typer.Exit(REFUSED) from None

    return guarded


def complain(message: str) -> None:
    typer.echo(printable(message), err=True)


def _show_warning(message: Warning | str, *_details: Any, **_more: Any) -> None:
    complain(f"Warning: {message}")
