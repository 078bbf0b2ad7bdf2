"""The commands. They import what they need when they run, so none pays for another's imports."""

from collections.abc import Callable

import typer

from mmt_scheduler.cli import (
    best,
    inspecting,
    logs,
    members,
    replaying,
    reporting,
    running,
    safekeeping,
    serving,
    submitting,
    tenant_changes,
    trial_changes,
)
from mmt_scheduler.cli.demo.command import demo
from mmt_scheduler.cli.errors import with_plain_errors
from mmt_scheduler.cli.starter.command import init

_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run a pool": (init, running.run, serving.serve, demo),
    "Share a pool": (
        submitting.login,
        submitting.logout,
        submitting.submit,
        serving.token,
        members.member,
        members.usage,
        members.changes,
    ),
    "Look at a pool": (
        inspecting.status,
        inspecting.trials,
        best.best,
        best.pareto,
        logs.logs,
        reporting.report,
        replaying.replay,
    ),
    "Change tenants": (
        tenant_changes.add,
        tenant_changes.pause,
        tenant_changes.resume,
        tenant_changes.cancel,
        tenant_changes.set_,
        tenant_changes.widen,
        tenant_changes.queue,
    ),
    "Keep it safe": (safekeeping.backup, safekeeping.salvage),
    "Change trials": (trial_changes.stop, trial_changes.infeasible, trial_changes.correct, trial_changes.forget),
}

app = typer.Typer(
    help="Share one pool of workers among many tuning jobs.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for _group, _commands in _GROUPS.items():
    for _command in _commands:
        app.command(
            _command.__name__.rstrip("_"),
            rich_help_panel=_group,
            # A negative value would be taken for an option.
            context_settings={"ignore_unknown_options": _command is trial_changes.correct},
        )(with_plain_errors(_command))
