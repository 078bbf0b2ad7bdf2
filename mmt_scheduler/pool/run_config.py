"""A run's configuration, as a tuner hands it from the scheduler to the backend."""

from typing import Any

from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.space import Config


class RunConfig(dict[str, Any]):
    """To Syne Tune it is a plain dict. Our backends also learn from it whose run it is, and where that ends."""

    def __init__(self, config: Config, tenant: Tenant, reached: float, end: float | None) -> None:
        super().__init__(config)
        self.tenant = tenant
        self.reached = reached  # the resource of the trial's latest result
        self.end = end

    def copy(self) -> "RunConfig":
        return RunConfig(self, self.tenant, self.reached, self.end)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
