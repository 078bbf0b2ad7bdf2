"""`python -m benchmarks [COMMAND]`. Each command is a module with a Typer `app`, imported only when it is run."""

import importlib
import sys

from mmt_scheduler.checks import check_choice

COMMANDS = {
    "pools": "benchmarks.compare",
    "kills": "benchmarks.kills",
    "http": "benchmarks.http_workers",
    "journal": "benchmarks.journal",
    "dispatch": "benchmarks.dispatch",
    "pages": "benchmarks.pages",
    "polling": "benchmarks.polling",
    "speed": "benchmarks.speed.command",
    "ingredients": "benchmarks.ingredients",
    "lcdb": "benchmarks.lcdb",
    "speedup": "benchmarks.speedup",
    "transfer": "benchmarks.transfer",
    "misleading": "benchmarks.misleading",
    "calibration": "benchmarks.calibration",
    "single": "benchmarks.single",
    "functions": "benchmarks.functions",
    "stopping": "benchmarks.stopping",
    "rambo": "benchmarks.rambo",
}
DEFAULT = "pools"


def main(arguments: list[str]) -> None:
    is_named = bool(arguments) and not arguments[0].startswith("-")
    command, *options = arguments if is_named else [DEFAULT, *arguments]
    try:
        check_choice("command", command, COMMANDS)
    except ValueError as error:
        sys.exit(str(error))
    importlib.import_module(COMMANDS[command]).app(options, prog_name=f"python -m benchmarks {command}")
