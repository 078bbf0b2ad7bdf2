"""For workers that users run themselves. What the journal can answer never waits for the pool."""

import math

from fastapi import APIRouter

from mmt_scheduler import clock
from mmt_scheduler.checks import require
from mmt_scheduler.pool.leases import Lease
from mmt_scheduler.runtime.own_workers import Measurement
from mmt_scheduler.web.access import Access, Caller
from mmt_scheduler.web.requests import Completion, NewMeasurement, Rejection, WorkRequest
from mmt_scheduler.web.responses import LeaseStatus, Work, lease_status, lease_terms

router = APIRouter(tags=["work"])


@router.post("/work")
async def ask_for_work(body: WorkRequest, caller: Caller) -> Work:
    """A handle gets the same lease until that ends. With none and not `finished`, ask again later."""
    service, name = caller.service, body.tenant or caller.tenant
    state, worker = service.read(), (name, body.worker)
    require(name is not None or caller.actor.is_operator, "tenant", name, "a member's worker must name its tenant")
    if name is not None:
        rule = "the pool's workers run its script, so it takes no others"
        require(caller.study(state, name).tenant.own_workers, "tenant", name, rule)
    if worker not in state.leases.by_worker:
        await service.queue.run(lambda: service.workers.lend(worker), key=("lend", worker))
        state = service.read()
    if (lease := state.leases.by_worker.get(worker)) is not None:
        service.workers.renew(lease.number)
        return Work(lease=lease_terms(state, lease, service.workers.lease_seconds), finished=False)
    studies = state.studies.values() if name is None else [state.studies[name]]
    return Work(lease=None, finished=not any(study.is_live and study.tenant.own_workers for study in studies))


@router.post("/leases/{number}/should-stop")
async def should_stop(number: int, caller: Caller) -> LeaseStatus:
    """Like every request about a lease, this renews it."""
    return lease_status(_renewed(caller, number))


@router.post("/leases/{number}/measurements")
async def add_measurement(number: int, body: NewMeasurement, caller: Caller) -> LeaseStatus:
    """A lease that has ended takes no more, and answers with `recorded` false."""
    service, lease, arrived = caller.service, _renewed(caller, number), clock.now()
    measurement = _measurement(caller, lease, body)
    if not lease.has(*measurement[:2]) and lease.end is None:
        key = ("measure", number, body.resource, body.value)
        await service.queue.run(lambda: service.workers.measure(number, measurement, arrived), key)
    return lease_status(_renewed(caller, number), recorded=lease.has(*measurement[:2]))


@router.post("/leases/{number}/complete")
async def complete(number: int, body: Completion, caller: Caller) -> LeaseStatus:
    """The trial has got as far as it will. One without any measurement fails."""
    service, lease, arrived = caller.service, _renewed(caller, number), clock.now()
    final = None if body.measurement is None else _measurement(caller, lease, body.measurement)
    if lease.end is None:
        key = ("complete", number, body.model_dump_json())
        await service.queue.run(lambda: service.workers.complete(number, final, arrived), key)
    return lease_status(_renewed(caller, number), recorded=final is not None and lease.has(*final[:2]))


@router.post("/leases/{number}/infeasible")
async def reject(number: int, body: Rejection, caller: Caller) -> LeaseStatus:
    """The configuration cannot be evaluated. The trial fails, and its measurements no longer count."""
    service = caller.service
    if _renewed(caller, number).end is None:
        job = service.job(lambda *_: service.workers.reject(number, body.reason), caller.actor)
        await service.queue.run(job, key=("reject", number))
    return lease_status(_renewed(caller, number))


def _renewed(caller: Access, number: int) -> Lease:
    """The lease as the journal has it now."""
    lease = caller.lease(caller.service.read(), number)
    caller.service.workers.renew(number)
    return lease


def _measurement(caller: Access, lease: Lease, body: NewMeasurement) -> Measurement:
    tenant = caller.service.read().owners[lease.trial_id].tenant
    attr = tenant.resource_attr
    rule = f"it must say at which {attr!r} this was measured" if attr else "this tenant has no resource_attr"
    require((body.resource is None) == (attr is None), "resource", body.resource, rule)
    for name in body.reported:
        is_free = name not in (attr, tenant.first_metric) and not name.startswith("st_")
        require(is_free, "reported", name, "it must not be the metric or the resource, or begin with st_")
    others = {name: math.nan if value is None else value for name, value in body.reported.items()}
    return Measurement(body.resource, math.nan if body.value is None else body.value, others)
