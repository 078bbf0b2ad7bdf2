"""Commands for a member of a served pool."""

import os
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmt_scheduler.cli import credentials
from mmt_scheduler.cli.errors import complain
from mmt_scheduler.text_files import one_line

if TYPE_CHECKING:
    from mmt_scheduler.cli.pools.served import ServedPool

POLL_SECONDS = 0.5
INTERRUPTED = 130

Url = Annotated[str, typer.Argument(metavar="URL", help="The address of the pool's server.")]


def login(url: Url) -> None:
    """Keep your token for a server. It is asked for, or read from standard input."""
    from mmt_scheduler.cli.pools.served import ServedPool

    url = credentials.checked_url(url)
    typed = typer.prompt("Token", hide_input=True, err=True) if sys.stdin.isatty() else sys.stdin.readline()
    token = typed.rpartition("token=")[2].strip() or os.environ.get(credentials.VARIABLE, "").strip()
    if not token:
        raise ValueError("No token was given on standard input")
    identity = ServedPool(url, token).identity
    holder = next((f"{role} {identity[role]}" for role in ("member", "tenant") if identity.get(role)), "the operator")
    typer.echo(one_line(f"Logged in to {url} as {holder}. The token is in {credentials.remember(url, token)}."))


def logout(url: Url) -> None:
    """Forget your token for a server."""
    credentials.remember(credentials.checked_url(url), None)
    typer.echo("Logged out.")


def submit(
    url: Url,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pool file, or only its tenant tables.")],
    wait: Annotated[bool, typer.Option("--wait", help="Follow the tenants to their end.")] = False,
) -> None:
    """Upload a file's folder, and add its tenants to a served pool."""
    from mmt_scheduler.cli.pools.served import ServedPool
    from mmt_scheduler.cli.transfer import with_progress
    from mmt_scheduler.launch.supervisor.limits import in_words
    from mmt_scheduler.web import archive
    from mmt_scheduler.web.submissions.selection import select
    from mmt_scheduler.web.submissions.tenants import submitted_tenants

    pool = ServedPool(url)
    limits = archive.Limits(**pool.connection.call("GET", "submissions"))
    tenants = submitted_tenants(file, may_claim_shares=pool.identity.get("member") is None)
    names, size = select(file, limits)
    folder = file.parent.resolve()
    complain(one_line(f"Uploading {folder}: {len(names):,} files and folders, {in_words(size)}."))
    answer = pool.connection.upload(
        "submissions",
        lambda: archive.compressed(with_progress(archive.packed(folder, names), "Uploading", size)),
        file=file.name,
    )
    sentences = {"added": "Added {}.", "mended": "Resumed {} with the new code.", "kept": "The pool has {} already."}
    lines = [words.format(", ".join(answer[key])) for key, words in sentences.items() if answer[key]] + answer["notes"]
    for line in lines:
        typer.echo(one_line(line))
    if not wait:
        typer.echo(f"To follow: mmt status {pool.url}")
        return
    try:
        _follow(pool, [tenant.name for tenant in tenants])
    except KeyboardInterrupt:
        complain(f"The tenants go on. To follow: mmt status {pool.url}")
        raise typer.Exit(INTERRUPTED) from None


def _follow(pool: "ServedPool", names: list[str]) -> None:
    from mmt_scheduler.cli.progress import Progress
    from mmt_scheduler.cli.status import summary_of
    from mmt_scheduler.cli.tables import best_lines, plain_console

    rows, console = pool.status(), plain_console()
    progress = Progress(lambda: summary_of(rows), console, explain_all=True)
    progress.on_tuning_start(None)
    try:
        while True:
            rows = [row for row in pool.status() if row["tenant"] in names]
            if not any(row["state"] in ("active", "paused") for row in rows):
                break
            progress.on_loop_end()
            time.sleep(POLL_SECONDS)
    finally:
        progress.on_tuning_end()
    for row in (row for row in rows if row["best"]):
        heading, *details = best_lines(row)
        lines = [f"{row['tenant']}: {heading}", *details]
        if row["best"]["checkpoint"]:
            lines += [f"  To fetch its checkpoint: mmt best {pool.url} {shlex.quote(row['tenant'])} -o model"]
        console.out("\n".join(map(one_line, lines)))
    for row in (failed := [row for row in rows if row["state"] == "failed"]):
        log = (
            f"mmt trials {pool.url} and mmt logs {pool.url} TRIAL"
            if row["trials"]
            else f"mmt logs {pool.url} {shlex.quote(row['tenant'])}"
        )
        complain(one_line(f"{row['tenant']} failed. For more: {log}. Once it is mended, submit it again."))
    if failed:
        raise typer.Exit(1)
