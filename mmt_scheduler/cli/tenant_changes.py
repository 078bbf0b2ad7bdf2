"""Commands that change a pool's tenants, whether or not it is running."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.checks import check_choice
from mmt_scheduler.cli.arguments import Assignments, Name, Place, lifting_limits, parse_assignments
from mmt_scheduler.cli.pools import is_url, open_pool
from mmt_scheduler.cli.sending import change, confirm
from mmt_scheduler.runtime.tenant_tables import in_lower_case, normalised


def add(
    place: Place,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pool file, or only its tenant tables.")],
) -> None:
    """Add a file's tenants, all or none. Those that the pool has already are skipped."""
    pool = open_pool(place)
    if new := pool.add(file):
        confirm(pool, f"Added {', '.join(new)}.")
    else:
        typer.echo("The pool has all of these tenants already.")


def pause(place: Place, name: Name) -> None:
    """Take a tenant's workers away until it is resumed. Only the operator lifts the operator's pause."""
    change(open_pool(place), f"Paused {name}.", "pause_tenant", name=name)


def resume(place: Place, name: Name) -> None:
    """Let a paused or failed tenant go on."""
    change(open_pool(place), f"Resumed {name}.", "resume_tenant", name=name)


def cancel(place: Place, name: Name) -> None:
    """End a tenant for good. Its results stay."""
    change(open_pool(place), f"Cancelled {name}.", "cancel_tenant", name=name)


def set_(place: Place, name: Name, assignments: Assignments) -> None:
    """Change a tenant's settings, such as weight=2 or searcher=random. budget=none lifts a limit."""
    typed = parse_assignments(assignments)
    changes = lifting_limits(in_lower_case(typed) if is_url(place) else normalised(typed, Path.cwd()))
    change(open_pool(place), f"Changed {', '.join(changes)} of {name}.", "update_tenant", name=name, changes=changes)


def widen(place: Place, name: Name, assignments: Assignments) -> None:
    """Widen a range or add choices, as in lr=[1e-6,1]. The results so far stay."""
    pool = open_pool(place)
    space = pool.config_space(name)
    wider = parse_assignments(assignments)
    for key, entry in wider.items():
        check_choice("KEY", key, space)
        keeps_kind = isinstance(entry, list) and isinstance(space[key], dict)
        space[key] = dict.fromkeys(space[key], entry) if keeps_kind else entry
    change(pool, f"Widened {', '.join(wider)} of {name}.", "update_tenant", name=name, changes={"config_space": space})


def queue(place: Place, name: Name, assignments: Assignments) -> None:
    """Have a tenant try a configuration next. What you leave out is set to the middle of its range."""
    config = parse_assignments(assignments)
    change(open_pool(place), f"Queued a configuration for {name}.", "queue_config", name=name, config=config)
