"""The pool in Prometheus's text format."""

import shutil
from collections import Counter
from collections.abc import Iterator

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import TrialState
from mmt_scheduler.web.access import AnyHolder
from mmt_scheduler.web.service import Service

router = APIRouter(tags=["metrics"])


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def read_metrics(caller: AnyHolder) -> Response:
    """For the operator's token, and that of `mmt token --metrics`."""
    if caller.actor.role != "monitor":
        caller.require_operator("read metrics")
    registry = CollectorRegistry()
    with caller.service.followed.up_to_date() as cache:
        registry.register(_PoolCollector(caller.service, cache.state))
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")


class _PoolCollector(Collector):
    """Series are by member and not by tenant, since tenants come and go by the thousand."""

    def __init__(self, service: Service, state: PoolState) -> None:
        self._service, self._state = service, state

    def collect(self) -> Iterator[Metric]:
        service, state = self._service, self._state
        yield GaugeMetricFamily("mmt_workers", "Trials that the backend may run at once", service.worker_count)
        yield GaugeMetricFamily("mmt_workers_busy", "Trials that it is running", state.groups[False].running)
        yield GaugeMetricFamily("mmt_leases", "Trials on users' own workers", state.groups[True].running)
        yield GaugeMetricFamily("mmt_requests_waiting", "Changes in the pool's queue", len(service.queue))
        free = shutil.disk_usage(service.directory).free
        yield GaugeMetricFamily("mmt_disk_free_bytes", "Room on the disk of the pool's directory", free)
        yield CounterMetricFamily("mmt_decisions", "Times that a worker was given out", state.turns)

        by_member: dict[str, list[Study]] = {name: [] for name in ("", *state.members)}
        for study in state.studies.values():
            by_member["" if study.member is None else study.member.name].append(study)
        tenants = GaugeMetricFamily("mmt_tenants", "Tenants", labels=["member", "state"])
        trials = GaugeMetricFamily("mmt_trials", "Trials", labels=["member", "state"])
        seconds = CounterMetricFamily("mmt_worker_seconds", "Time on the backend's workers", labels=["member"])
        for member, studies in by_member.items():
            states = Counter(study.state for study in studies)
            for tenant_state in TenantState:
                tenants.add_metric([member, tenant_state.value], states[tenant_state])
            for trial_state in TrialState:
                count = sum(study.ledger.counts[trial_state] for study in studies)
                trials.add_metric([member, trial_state.value], count)
            seconds.add_metric([member], sum(study.usage.seconds for study in studies if not study.tenant.own_workers))
        yield from (tenants, trials, seconds)
