"""Commands that change a trial or its results, whether or not the pool is running."""

from typing import Annotated

import typer

from mmt_scheduler.cli.arguments import Place, TrialId
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.cli.sending import change

Resource = Annotated[float | None, typer.Option(help="The resource level of the result, such as an epoch.")]


def stop(place: Place, trial: TrialId) -> None:
    """Stop a trial. Its results stay."""
    change(open_pool(place), f"Stopped trial {trial}.", "stop_trial", trial_id=trial)


def infeasible(place: Place, trial: TrialId) -> None:
    """Mark a trial's configuration as unusable, so that the search avoids its region."""
    change(open_pool(place), f"Marked trial {trial} infeasible.", "mark_infeasible", trial_id=trial)


def correct(
    place: Place,
    trial: TrialId,
    value: Annotated[float, typer.Argument(metavar="VALUE", help="The metric's true value.")],
    resource: Resource = None,
) -> None:
    """Replace a result of a trial: its best one, unless --resource names another."""
    change(
        open_pool(place), f"Corrected trial {trial}.", "correct_result", trial_id=trial, value=value, resource=resource
    )


def forget(place: Place, trial: TrialId, resource: Resource = None) -> None:
    """Delete one result of a trial. Without --resource, delete them all and stop it."""
    change(
        open_pool(place),
        f"Deleted from the results of trial {trial}.",
        "delete_result",
        trial_id=trial,
        resource=resource,
    )
