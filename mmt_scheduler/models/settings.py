"""What a user may choose about a tenant's learning-curve model."""

from dataclasses import dataclass
from typing import Literal

from mmt_scheduler.checks import check_choice, check_count
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS


@dataclass(frozen=True, kw_only=True)
class GaussianProcess:
    """A joint Gaussian process over configuration and resource.

    `kernel` names the resource kernel, and `data` says which reports it learns from. Past `max_size` observations it
    keeps the best trials and a sample of the rest. Running trials are integrated out over `fantasies` draws of their
    results. Parameters are refitted whenever the data has grown by a factor; or, given a `refit_period`, at every
    observation up to `refit_until` and then at that period. `transfer` is how it learns from others: "pooled" over
    live tenants and history, or Vizier's "stack" of past studies in their order.
    """

    kernel: str = "adaptive"
    data: Literal["rungs", "rungs_and_last", "all"] = "rungs"
    transfer: Literal["pooled", "stack"] = "pooled"
    max_size: int | None = 400
    fantasies: int = 8
    refit_until: int = 0
    refit_period: int | None = None

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, RESOURCE_KERNELS)
        check_choice("data", self.data, ("rungs", "rungs_and_last", "all"))
        check_choice("transfer", self.transfer, ("pooled", "stack"))
        check_count("fantasies", self.fantasies, at_least=0, at_most=1024)
        check_count("refit_until", self.refit_until, at_least=0)
        if self.max_size is not None:
            check_count("max_size", self.max_size, at_least=10)
        if self.refit_period is not None:
            check_count("refit_period", self.refit_period)
