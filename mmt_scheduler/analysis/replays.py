"""Running a pool again on its recorded curves, in simulated time."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from syne_tune import StoppingCriterion

from mmt_scheduler.analysis.recordings import ELAPSED, Recording, recordings_of
from mmt_scheduler.backends import SimulatedBackend
from mmt_scheduler.checks import check_number
from mmt_scheduler.history import HistorySource
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.tuner import PoolTuner
from mmt_scheduler.schedulers.adapter import engine_of
from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler


def replay(
    history: HistorySource,
    tenants: Iterable[Tenant] | Mapping[str, Tenant],
    *,
    n_workers: int = 1,
    policy: str | Policy = "eirate",
    seconds: float | None = None,
    startup_seconds: float = 0.0,
    random_seed: int | None = 0,
    tenant_attr: str = "tenant",
) -> MultiTenantScheduler:
    """Tunes the tenants from nothing, for `seconds` or until they are finished, and returns the scheduler.

    Searchers choose only among the recorded configurations, and a trial ends where its record does.
    """
    recordings = recordings_of(history, tenants, tenant_attr)
    return play(recordings, n_workers, policy, seconds, startup_seconds, random_seed, tenant_attr)


def play(
    recordings: Sequence[Recording],
    n_workers: int,
    policy: str | Policy,
    seconds: float | None,
    startup_seconds: float,
    random_seed: int | None,
    tenant_attr: str,
) -> MultiTenantScheduler:
    if seconds is not None:
        check_number("seconds", seconds, above=0)
    tenants = [recording.confined_tenant() for recording in recordings]
    scheduler = MultiTenantScheduler(tenants, policy=policy, random_seed=random_seed, tenant_attr=tenant_attr)
    backend = SimulatedBackend(
        {recording.tenant.name: recording for recording in recordings},
        startup_seconds=startup_seconds,
        resource_attr={tenant.name: tenant.resource_attr for tenant in tenants if tenant.resource_attr},
        max_resource_attr={tenant.name: tenant.max_resource_attr for tenant in tenants if tenant.max_resource_attr},
        seconds_attr=ELAPSED,
        tenant_attr=tenant_attr,
    )
    stop = None if seconds is None else StoppingCriterion(max_wallclock_time=seconds)
    with tempfile.TemporaryDirectory() as folder:
        directory = Path(folder, "replay")
        tuner = PoolTuner(backend, scheduler, stop, n_workers, directory=directory, keep_alive=False, sleep_time=0)
        tuner.run()
    if tuner.interrupted:
        raise KeyboardInterrupt  # half a replay would pass for a whole one
    engine_of(scheduler).directory = None  # its journal is gone
    return scheduler
