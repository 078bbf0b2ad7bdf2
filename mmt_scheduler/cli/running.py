"""Commands that run a pool."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.cli.errors import complain


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pool file.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print what each tenant would start, and stop.")] = False,
) -> None:
    """Run a pool until every tenant is finished. Run it again, and it continues."""
    from mmt_scheduler.cli.progress import Progress
    from mmt_scheduler.cli.tables import plain_console, print_best
    from mmt_scheduler.runtime.pool_file import PoolFile

    pool = PoolFile(file)
    if not pool.tenants and not pool.directory.is_dir():
        raise ValueError(f"{file}: it has no [[tenant]], so there is nothing to run")
    if not pool.settings.workers or any(tenant.own_workers for tenant in pool.tenants):
        raise ValueError(f"{file}: users' own workers need a server to ask for work; use 'mmt serve'")
    if dry_run:
        from mmt_scheduler.cli.dry_run import print_first_starts

        print_first_starts(pool)
        return
    console, scheduler = plain_console(), pool.scheduler()
    opening = f"Running in {pool.directory}, {pool.settings.workers} at a time. Ctrl-C stops; nothing is lost."
    tuner = pool.tuner(scheduler, callbacks=[Progress(scheduler.summary, console, opening)])
    tuner.run()
    print_best(scheduler, console)

    summary = scheduler.summary()
    how_to_continue = f"To continue: mmt run {shlex.quote(str(file))}"
    if tuner.interrupted:
        complain(f"Interrupted. {how_to_continue}")
        raise typer.Exit(128 + tuner.interrupted)
    if set(summary["state"]) == {"failed"}:
        complain("Every tenant failed. Once its code is mended, 'mmt resume DIR NAME' gives it another try.")
        raise typer.Exit(1)
    live = [scheduler.tenants[row.tenant] for row in summary.itertuples() if row.state in ("active", "paused")]
    if any(not tenant.own_workers for tenant in live):
        console.out(f"Reached max_wallclock_time. {how_to_continue}")
    elif live:
        console.out(f"The other tenants have their own workers, and need: mmt serve {shlex.quote(str(file))}")
