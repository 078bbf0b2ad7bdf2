"""`python -m benchmarks [COMMAND]`. Each command is a module with a Typer `app`, imported only when it is run."""

import importlib
import sys

from mmt_scheduler.checks import check_choice

COMMANDS = {
    "pools": "benchmarks.quality.pools",
    "kills": "benchmarks.reliability.kills",
    "http": "benchmarks.reliability.http_workers",
    "team": "benchmarks.reliability.team",
    "neighbours": "benchmarks.reliability.neighbours",
    "warm": "benchmarks.real_clock.warm_starts",
    "overhead": "benchmarks.real_clock.overhead",
    "real": "benchmarks.real_clock.mixed_pool",
    "journal": "benchmarks.speed.journal",
    "dispatch": "benchmarks.speed.dispatch",
    "pages": "benchmarks.speed.pages",
    "polling": "benchmarks.speed.polling",
    "slurm": "benchmarks.speed.slurm",
    "speed": "benchmarks.speed.decisions",
    "ingredients": "benchmarks.quality.ingredients",
    "lcdb": "benchmarks.quality.lcdb",
    "speedup": "benchmarks.quality.speedup",
    "transfer": "benchmarks.quality.transfer",
    "misleading": "benchmarks.quality.misleading",
    "lists": "benchmarks.quality.lists",
    "calibration": "benchmarks.quality.calibration",
    "single": "benchmarks.quality.single",
    "functions": "benchmarks.quality.functions",
    "stopping": "benchmarks.quality.stopping",
    "objectives": "benchmarks.quality.objectives",
    "rambo": "benchmarks.quality.rambo",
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
