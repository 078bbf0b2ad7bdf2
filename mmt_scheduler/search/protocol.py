"""The extension point for searchers."""

from typing import Protocol, runtime_checkable

from mmt_scheduler.models.view import StudyView
from mmt_scheduler.space import Config


@runtime_checkable
class Searcher(Protocol):
    """Two more methods are optional. `check(space)` refuses a space when the tenant is made, and `is_ready(study)`
    returns False to leave workers to others until running trials have ended."""

    def propose(self, study: StudyView) -> Config | None:
        """The configuration for the next trial, or None when there is none left. Each proposal is started."""
