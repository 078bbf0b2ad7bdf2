"""What `mmt run --dry-run` prints."""

import json
import shlex

from syne_tune.backend.trial_backend import TrialBackend
from syne_tune.constants import ST_CHECKPOINT_DIR, ST_CONFIG_JSON_FNAME_ARG

from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.backends.arguments import to_arguments
from mmt_scheduler.backends.base import Config
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.text_files import printable


def print_first_starts(pool: PoolFile) -> None:
    backend = pool.tuner(pool.scheduler()).trial_backend
    for tenant in pool.tenants:
        config = {**_first_config(tenant), pool.settings.tenant_attr: tenant.name}
        # A cluster would have to be asked whether it can run a tenant.
        if isinstance(backend, LocalBackend) or hasattr(backend, "request"):
            backend.check(tenant)
        if hasattr(backend, "request"):
            start = json.dumps(backend.request(config), indent=2)
        else:
            start = _command_line(backend, tenant, config)
        print(printable(f"# {tenant.name}\n{start}"))


def _first_config(tenant: Tenant) -> Config:
    space = tenant.space
    config = tenant.first_configs[0] if tenant.first_configs else {**space.constants, **space.middle}
    limit = {tenant.max_resource_attr: tenant.levels[0]} if tenant.max_resource_attr and tenant.levels else {}
    return {**config, **limit}


def _command_line(backend: TrialBackend, tenant: Tenant, config: Config) -> str:
    values = {ST_CONFIG_JSON_FNAME_ARG: "TRIAL/config.json"} if backend.pass_args_as_json else config
    arguments = to_arguments({**values, ST_CHECKPOINT_DIR: "TRIAL/checkpoints"})
    return shlex.join([str(getattr(backend, "python", None) or "python"), str(tenant.entry_point), *arguments])
