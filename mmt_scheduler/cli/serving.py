"""Commands for a pool with an HTTP server."""

import shlex
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.checks import check_text
from mmt_scheduler.cli.arguments import Directory
from mmt_scheduler.cli.errors import complain
from mmt_scheduler.text_files import printable
from mmt_scheduler.web import needing_extra


def serve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pool file.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on. Others than loopback need TLS.")] = "127.0.0.1",
) -> None:
    """Run a pool with its dashboard and HTTP API, and keep it up when it is idle."""
    with needing_extra():
        from mmt_scheduler.web.server import Server
    from mmt_scheduler.runtime.pool_file import PoolFile

    check_text("host", host)  # an empty one would mean every address
    pool = PoolFile(file)
    if not (host in ("localhost", "::1") or host.startswith("127.")):
        complain(f"Warning: tokens reach {host} unencrypted. Put a proxy with TLS in front of it.")

    def announce(url: str, token: str | None) -> None:
        lines = [f"Serving {pool.directory} at {url}. Ctrl-C stops; nothing is lost."]
        if token is None:
            lines += [f"If the operator's token is lost: mmt token {shlex.quote(str(pool.directory))}"]
        else:
            lines += ["This link carries the operator's token, and is shown only once:", f"{url}/#token={token}"]
        typer.echo(printable("\n".join(lines)))

    tuner = Server(pool, host, port, announce).tuner
    tuner.run()
    if tuner.interrupted:
        raise typer.Exit(128 + tuner.interrupted)


def token(
    directory: Directory,
    tenant: Annotated[str | None, typer.Option(help="Issue this tenant's token, not the operator's.")] = None,
) -> None:
    """Print a new token for the HTTP API. The one that it replaces stops working at once."""
    from mmt_scheduler.journal import read_state
    from mmt_scheduler.web.tokens import Tokens

    state = read_state(directory)
    if tenant is not None:
        state.study(tenant)
    with closing(Tokens(directory)) as tokens:
        typer.echo(tokens.issue(tenant))
