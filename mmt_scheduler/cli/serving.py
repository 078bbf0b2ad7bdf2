"""Commands for a pool with an HTTP server."""

import os
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.checks import check_text, require
from mmt_scheduler.cli import credentials
from mmt_scheduler.cli.arguments import Place
from mmt_scheduler.cli.errors import complain
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.text_files import printable
from mmt_scheduler.web import needing_extra


def serve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pool file.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on. Others than loopback need TLS.")] = "127.0.0.1",
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Speak HTTPS, with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's key.")] = None,
    has_proxy: Annotated[bool, typer.Option("--behind-tls-proxy", help="Your word that a proxy adds TLS.")] = False,
) -> None:
    """Run a pool with its dashboard and HTTP API, and keep it up when it is idle."""
    with needing_extra():
        from mmt_scheduler.web.server import Server
    from mmt_scheduler.runtime.pool_file import PoolFile
    from mmt_scheduler.web.tls import Tls

    check_text("host", host)  # an empty one would mean every address
    os.environ.pop(credentials.VARIABLE, None)  # or trials would inherit it
    pool, tls = PoolFile(file), Tls(tls_cert, tls_key, has_proxy)
    if not tls.protects(host) and not pool.settings.accept_code:
        complain(f"Warning: tokens reach {host} unencrypted. Give --tls-cert, or put a proxy with TLS in front of it.")

    def announce(url: str, token: str | None) -> None:
        lines = [f"Serving {pool.directory} at {url}. Ctrl-C stops; nothing is lost."]
        if token is None or _prints_to_systemd():
            lines += [f"For a new operator's token: mmt token {shlex.quote(str(pool.directory))}"]
        else:
            lines += ["This link carries the operator's token, and is shown only once:", f"{url}/#token={token}"]
        typer.echo(printable("\n".join(lines)))

    tuner = Server(pool, host, port, announce, tls).tuner
    tuner.run()
    if tuner.interrupted:
        raise typer.Exit(128 + tuner.interrupted)


def token(
    place: Place,
    tenant: Annotated[str | None, typer.Option(metavar="NAME", help="This tenant's, not the operator's.")] = None,
    member: Annotated[str | None, typer.Option(metavar="NAME", help="This member's, who joins if new.")] = None,
    metrics: Annotated[bool, typer.Option("--metrics", help="One that only reads /metrics.")] = False,
) -> None:
    """Print a new token for the HTTP API. The one that it replaces stops working at once."""
    holders = [Actor("tenant", tenant)] if tenant is not None else []
    holders += [Actor("member", member)] if member is not None else []
    holders += [Actor("monitor")] * metrics
    require(len(holders) <= 1, "options", list(map(str, holders)), "a token has one holder")
    for holder in (holder for holder in holders if holder.role != "monitor"):
        check_text(f"--{holder.role}", holder.name)
    typer.echo(open_pool(place).issue_token(holders[0] if holders else Actor()))


def _prints_to_systemd() -> bool:
    """Its journal is a log, where no token belongs."""
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stdout.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False
