"""The command that shows what more workers, or another policy, would buy."""

import math
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Column, Table

from mmt_scheduler import journal
from mmt_scheduler.checks import check_choice, check_number, require
from mmt_scheduler.cli.tables import plain_console
from mmt_scheduler.journal.database import FILE_NAME
from mmt_scheduler.pool.policies import POLICIES

MAX_WORKERS = 10_000
LEGEND = (
    "Regret is the distance to a tenant's best recorded result, as a share of its recorded range, averaged over "
    "tenants.\nOnly recorded trials can be replayed, so a real pool may find more with the time that it saves."
)


def replay(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A pool's directory, or a history file.")],
    pool: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The pool file with the tenants. A directory knows its own.")
    ] = None,
    workers: Annotated[str, typer.Option(help="Numbers of workers, separated by commas.")] = "1,2,4,8",
    policy: Annotated[str, typer.Option(help="Policies, separated by commas.")] = "eirate",
    seconds: Annotated[float | None, typer.Option(help="Simulated seconds after which to stop.")] = None,
    startup_seconds: Annotated[
        float | None, typer.Option(help="What a start or a resume costs. By default as the directory measured it.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the searches.")] = 0,
) -> None:
    """Simulate recorded trials again, with other numbers of workers or other policies."""
    from mmt_scheduler.analysis.capacity import LEVELS, outcome_of
    from mmt_scheduler.analysis.recordings import recordings_of
    from mmt_scheduler.analysis.replays import play
    from mmt_scheduler.runtime.pool_file import PoolFile

    counts, policies = _worker_counts(workers), [name.strip().lower() for name in policy.split(",")]
    for name in policies:
        check_choice("--policy", name, POLICIES)
    require(source.exists(), "SOURCE", str(source), "there is no such file or directory")
    state = journal.read_state(source) if (source / FILE_NAME).is_file() else None
    if pool is not None:
        file = PoolFile(pool)
        tenants, tenant_attr = file.tenants, file.settings.tenant_attr
    else:
        require(state is not None, "SOURCE", str(source), "it is not a pool's directory, so it needs --pool FILE")
        assert state is not None
        tenants, tenant_attr = [study.tenant for study in state.studies.values()], "tenant"
        while any(tenant_attr in tenant.config_space for tenant in tenants):
            tenant_attr += "_"
    if startup_seconds is None:
        startup_seconds = 0.0 if state is None else state.restarts.startup
    check_number("--startup-seconds", startup_seconds, at_least=0)
    recordings = recordings_of(source, tenants, tenant_attr)

    headers = ["Workers", *(f"Regret {level:.0%}" for level in LEVELS), "Ends", "Busy", "Final regret"]
    table = Table("Policy", *(Column(text, justify="right") for text in headers), box=box.SIMPLE_HEAD, pad_edge=False)
    for name in policies:
        for count in counts:
            scheduler = play(recordings, count, name, seconds, startup_seconds, seed, tenant_attr)
            times, end, busy, final = outcome_of(scheduler, recordings, count)
            table.add_row(name, str(count), *map(_duration, [*times, end]), f"{busy:.0%}", f"{final:.1%}")
    console = plain_console()
    console.print(table)
    console.print(LEGEND)


def _worker_counts(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    are_counts = all(part.isdecimal() and len(part) < 10 and 1 <= int(part) <= MAX_WORKERS for part in parts)
    require(are_counts, "--workers", text, f"it must be whole numbers from 1 to {MAX_WORKERS}, as in 2,4,8")
    return [int(part) for part in parts]


def _duration(seconds: float) -> str:
    return "never" if math.isnan(seconds) else f"{seconds:,.{0 if seconds >= 100 else 1}f} s"
