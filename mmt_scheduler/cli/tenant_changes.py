"""Commands that change a pool's tenants, whether or not it is running."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler import journal
from mmt_scheduler.checks import check_choice
from mmt_scheduler.cli.arguments import Assignments, Directory, Name, parse_assignments
from mmt_scheduler.cli.sending import change
from mmt_scheduler.pool.description import describe, differences
from mmt_scheduler.runtime.tenant_tables import normalised
from mmt_scheduler.space.notation import describe_space


def add(
    directory: Directory,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pool file, or only its tenant tables.")],
) -> None:
    """Add a file's tenants, all or none. Those that the pool has already are skipped."""
    from mmt_scheduler.runtime.pool_file import PoolFile

    offered = {tenant.name: tenant for tenant in PoolFile(file).tenants}
    if not offered:
        raise ValueError(f"{file}: it has no [[tenant]] to add")
    studies = journal.read_state(directory).studies
    for name in filter(studies.__contains__, offered):
        if differing := differences(studies[name], offered[name]):
            raise ValueError(
                f"{file}: the pool has a tenant {name!r} already, with another {', '.join(differing)}; "
                "change that one with 'mmt set', or give this one a new name"
            )
    new = {name: describe(tenant) for name, tenant in offered.items() if name not in studies}
    if new:
        change(directory, f"Added {', '.join(new)}.", "add_tenants", tenants=list(new.values()))
    else:
        typer.echo("The pool has all of these tenants already.")


def pause(directory: Directory, name: Name) -> None:
    """Take a tenant's workers away until it is resumed."""
    change(directory, f"Paused {name}.", "pause_tenant", name=name)


def resume(directory: Directory, name: Name) -> None:
    """Let a paused or failed tenant go on."""
    change(directory, f"Resumed {name}.", "resume_tenant", name=name)


def cancel(directory: Directory, name: Name) -> None:
    """End a tenant for good. Its results stay."""
    change(directory, f"Cancelled {name}.", "cancel_tenant", name=name)


def set_(directory: Directory, name: Name, assignments: Assignments) -> None:
    """Change a tenant's settings, such as weight=2 or searcher=random. budget=none lifts a limit."""
    typed = normalised(parse_assignments(assignments), Path.cwd())
    changes = {key: None if str(value).lower() == "none" else value for key, value in typed.items()}
    change(directory, f"Changed {', '.join(changes)} of {name}.", "update_tenant", name=name, changes=changes)


def widen(directory: Directory, name: Name, assignments: Assignments) -> None:
    """Widen a range or add choices, as in lr=[1e-6,1]. The results so far stay."""
    space = describe_space(journal.read_state(directory).study(name).tenant.config_space)
    wider = parse_assignments(assignments)
    for key, entry in wider.items():
        check_choice("KEY", key, space)
        keeps_kind = isinstance(entry, list) and isinstance(space[key], dict)
        space[key] = dict.fromkeys(space[key], entry) if keeps_kind else entry
    change(
        directory, f"Widened {', '.join(wider)} of {name}.", "update_tenant", name=name, changes={"config_space": space}
    )


def queue(directory: Directory, name: Name, assignments: Assignments) -> None:
    """Have a tenant try a configuration next. What you leave out is set to the middle of its range."""
    config = parse_assignments(assignments)
    change(directory, f"Queued a configuration for {name}.", "queue_config", name=name, config=config)
