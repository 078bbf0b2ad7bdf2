"""What `mmt run --dry-run` prints."""

from mmt_scheduler.backends.base import Config
from mmt_scheduler.backends.program_backend import ProgramBackend
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.text_files import printable


def print_first_starts(pool: PoolFile) -> None:
    backend = pool.tuner(pool.scheduler()).trial_backend
    assert isinstance(backend, ProgramBackend)
    for tenant in pool.tenants:
        config = {**_first_config(tenant), pool.settings.tenant_attr: tenant.name}
        print(printable(f"# {tenant.name}\n{backend.preview(tenant, config)}"))


def _first_config(tenant: Tenant) -> Config:
    space = tenant.space
    config = tenant.first_configs[0] if tenant.first_configs else {**space.constants, **space.middle}
    limit = {tenant.max_resource_attr: tenant.levels[0]} if tenant.max_resource_attr and tenant.levels else {}
    return {**config, **limit}
