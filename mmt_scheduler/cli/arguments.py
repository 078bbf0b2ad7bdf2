"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.runtime import toml_file

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The pool's directory.")]
Place = Annotated[str, typer.Argument(metavar="DIR", help="The pool's directory, or its server's URL.")]
Name = Annotated[str, typer.Argument(metavar="NAME", help="A tenant's name.")]
TrialId = Annotated[int, typer.Argument(metavar="TRIAL", help="A trial's number, as 'mmt trials' shows it.")]
Assignments = Annotated[
    list[str], typer.Argument(metavar="KEY=VALUE...", help="Values are written as in TOML; a bare word is text.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for a program.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV, safe to open in a spreadsheet.")]
OnlyTenant = Annotated[str | None, typer.Option("--tenant", metavar="NAME", help="Only this tenant's.")]


def lifting_limits(values: dict[str, Any]) -> dict[str, Any]:
    return {key: None if str(value).lower() == "none" else value for key, value in values.items()}


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        require(bool(key and equals and text), "argument", assignment, "it must be key=value, with no space around =")
        require(key not in values, key, text, "it is given twice")
        values[key] = _parse_value(key, text)
    return values


def _parse_value(key: str, text: str) -> Any:
    try:
        (value,) = toml_file.parse(f"value = {text}").values()
    except ValueError as error:
        if isinstance(error, toml_file.LimitError) and text[0] in "[{":
            raise refusal(key, text, str(error)) from None
        require(text[0] not in "[{\"'", key, text, "it must be a TOML value; the shell may have taken its quotes")
        return text
    return value if isinstance(value, str | int | float | list | dict) else text  # a date stays as typed
