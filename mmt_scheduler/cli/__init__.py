"""The ``mmt`` command."""

import io
import sys
from contextlib import suppress


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The locale may lack a name's letters.
    command, *words = sys.argv[1:] or [""]
    directories = [word for word in words if word != "--json"]
    # Scripts poll `status`, and loading the argument parser would take a third of its time. Errors go the long way.
    if command == "status" and len(directories) == 1 and not directories[0].lower().startswith(("-", "http")):
        from mmt_scheduler.cli.status import show_status

        with suppress(ValueError, OSError):
            return show_status(directories[0], as_json="--json" in words)

    from mmt_scheduler.cli.app import app

    return app(prog_name="mmt")
