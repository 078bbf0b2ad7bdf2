"""The pool file's `[backend]` with `kind = "sagemaker"`."""

from collections.abc import Mapping
from typing import Any

from syne_tune.backend.trial_backend import TrialBackend

from mmt_scheduler.checks import require
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import BackendSettings


class SageMakerSettings(BackendSettings):
    """Only the keys. The backend has the defaults and checks the values, as it does for each tenant's."""

    s3_uri: Any = None
    region: Any = None
    profile: Any = None
    max_jobs: Any = None
    poll_seconds: Any = None
    late_seconds: Any = None
    quota_seconds: Any = None
    exit_seconds: Any = None
    pass_args_as_json: Any = None

    image: Any = None
    role: Any = None
    instance_type: Any = None
    volume_gb: Any = None
    python: Any = None
    channels: Any = None
    env: Any = None
    tags: Any = None
    subnets: Any = None
    security_groups: Any = None
    max_runtime_seconds: Any = None
    spot: Any = None
    spot_wait_seconds: Any = None
    keep_alive_seconds: Any = None
    grace_seconds: Any = None
    sync_seconds: Any = None
    request: Any = None

    def build(self, tenants: Mapping[str, Tenant], tenant_attr: str) -> TrialBackend:
        try:
            from mmt_scheduler.backends.sagemaker import SageMakerBackend
        except ModuleNotFoundError as error:
            raise ValueError(str(error)) from None
        require(self.s3_uri is not None, "s3_uri", None, "it must be set, to a folder such as 's3://bucket/tuning'")
        options = self.model_dump(exclude={"kind"}, exclude_unset=True)
        return SageMakerBackend(tenants, tenant_attr=tenant_attr, **options)
