"""The HTTP API, its client, the dashboard and the report. All but the client need the `web` extra."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmt_scheduler.web.client import Client, Lease
    from mmt_scheduler.web.connection import ApiError

__all__ = ["ApiError", "Client", "Lease"]

# Imported at first use, so that a worker's machine needs no server and a report no client.
_MODULES = {"ApiError": "connection", "Client": "client", "Lease": "client"}
_EXTRA = ("fastapi", "starlette", "uvicorn", "plotly")


@contextmanager
def needing_extra() -> Iterator[None]:
    """For imports from this package: says how to get a library of the extra that is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _EXTRA:
            raise
        raise ModuleNotFoundError(f"This needs {error.name}: pip install '.[web]'", name=error.name) from None


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with needing_extra():
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
