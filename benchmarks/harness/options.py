"""Options that several commands have in common."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

PLOTS = Path(__file__).parents[1] / "plots"

Data = Annotated[Path, typer.Option(help="The folder that holds lcbench/ and rbv2_rpart/.")]
Seeds = Annotated[str, typer.Option(help="Seeds and ranges, as in 0-7,12.")]
Share = Annotated[float, typer.Option(min=0.001, help="Of each pool's usual horizon.")]
Curves = Annotated[Path, typer.Option(show_default="benchmarks/curves", help="Where peers are kept.")]
Publish = Annotated[bool, typer.Option("--publish", help="Write the figures into docs/benchmarks.md.")]
Rerun = Annotated[bool, typer.Option("--rerun", help="Run peers again although their curves are kept.")]


@contextmanager
def checking_options() -> Iterator[None]:
    """Shows a `ValueError` as a mistake in the command line, without a traceback."""
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error)) from error


def parse_seeds(text: str) -> list[int]:
    seeds: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part.strip())
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
        if not span:
            raise ValueError(f"--seeds={text!r} must be whole numbers or rising ranges, as in 0-7,12")
        seeds.update(span)
    return sorted(seeds)


def parse_names(option: str, text: str, known: Iterable[str]) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    if not set(names) <= set(known):
        raise ValueError(f"--{option}={text!r} must name only {', '.join(known)}")
    return names
