"""What the live tenants call things, and which of those names a header means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from mmt_scheduler.history.cells import Domain
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.space.dimensions import Range

TENANT, TRIAL, SECONDS = "tenant", "trial", "seconds"
STATE = "trial_state"
CONFIG_PREFIX = "config_"


def folded(name: str) -> str:
    """Equal for names that differ only in letter case, padding and how their words are joined."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


class Vocabulary:
    def __init__(self, tenants: Iterable[Tenant], tenant_attr: str) -> None:
        self.metrics: set[str] = set()  # and the values that have limits
        self.further: set[str] = set()  # those of them that are not a tenant's first
        self.minimised: set[str] = set()
        self.resources: set[str] = set()
        self.hyperparameters: set[str] = set()
        self.tuned: set[str] = set()  # those that are not constants
        self._tenant_names: dict[str, str] = {}
        self._own: dict[tuple[str, str], Domain] = {}
        self._shared: dict[str, Domain] = {}
        for tenant in tenants:
            self._learn(tenant)
        self._spellings: dict[str, set[str]] = defaultdict(set)
        for name in (*self.metrics, *self.resources, *self.hyperparameters):
            self._spellings[folded(name)].add(name)
        for name, meaning in ((tenant_attr, TENANT), (TENANT, TENANT), ("trial_id", TRIAL), (TRIAL, TRIAL)):
            self._spellings.setdefault(folded(name), {meaning})
        for name in (SECONDS, STATE):
            self._spellings.setdefault(name, {name})

    def meanings(self, header: str) -> set[str]:
        """The names that a header can stand for. An exact match leaves no doubt."""
        names = self._spellings.get(folded(header), set())
        return {header} if header in names else names

    def recognises(self, header: str) -> bool:
        return bool(self.meanings(header) or self.meanings(folded(header).removeprefix(CONFIG_PREFIX)))

    def study(self, name: str) -> str:
        """A study's name, however its accents are composed."""
        composed = unicodedata.normalize("NFC", name)
        return self._tenant_names.get(composed, composed)

    def is_range(self, name: str) -> bool:
        return name in self._shared and self._shared[name].only_numbers

    def domain(self, study: str, name: str) -> Domain:
        """A live tenant's own domain, and for any other study what all the live ones allow together."""
        return self._own.get((study, name)) or self._shared[name]

    def _learn(self, tenant: Tenant) -> None:
        self._tenant_names[unicodedata.normalize("NFC", tenant.name)] = tenant.name
        for name in tenant.goals.reported:
            if name not in self.metrics and tenant.goals.signs[tenant.goals.names.index(name)] > 0:
                self.minimised.add(name)
            self.metrics.add(name)
        self.further.update(tenant.goals.reported[1:])
        self.tuned |= tenant.space.dimensions.keys()
        if tenant.resource_attr is not None:
            self.resources.add(tenant.resource_attr)
        for name in tenant.space.config_space:
            self.hyperparameters.add(name)
            domain = self._own[tenant.name, name] = _domain_of(tenant, name)
            self._shared[name] = self._shared.get(name, domain).joined(domain)


def _domain_of(tenant: Tenant, name: str) -> Domain:
    dimension = tenant.space.dimensions.get(name)
    if dimension is None:
        return Domain(choices=(tenant.space.constants[name],))
    if isinstance(dimension, Range):
        return Domain(only_numbers=True, whole=dimension.value_type is int)
    return Domain(choices=tuple(dimension.nth(index) for index in range(int(dimension.size))))
