"""What a user may choose about a tenant's learning-curve model."""

from dataclasses import dataclass

from mmt_scheduler.checks import check_choice, check_count
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS


@dataclass(frozen=True, kw_only=True)
class GaussianProcess:
    """A joint Gaussian process over configuration and resource.

    `kernel` names the resource kernel. Past `max_size` observations the model keeps the best trials and an even
    sample of the rest. Running trials are integrated out over `fantasies` draws of their results.
    """

    kernel: str = "adaptive"
    max_size: int = 400
    fantasies: int = 8

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, RESOURCE_KERNELS)
        check_count("max_size", self.max_size, at_least=10)
        check_count("fantasies", self.fantasies, at_least=0, at_most=1024)
