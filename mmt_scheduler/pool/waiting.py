"""Why an active tenant is running or waiting, in words."""

from mmt_scheduler.pool.events import RunStarted
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study

NO_CONTROLLER = "waiting for a controller"


def activity(state: PoolState, study: Study, *, names_others: bool = True) -> str:
    if state.hold:
        return f"waiting: {state.hold if names_others else 'the disk is full'}"
    running, limit = len(study.ledger.running), study.tenant.max_workers
    if running:
        capped = ", which is its limit" if limit is not None and running >= limit else ""
        return f"running on {_workers(running)}{capped}"
    if study.awaits_environment:
        return "waiting for the server to build its environment"
    if study.tenant.own_workers:
        return _without_own_workers(state, study)
    return _held_back_by_member(study) or _outbid(state, study, names_others)


def _without_own_workers(state: PoolState, study: Study) -> str:
    """A worker that asks is given work at once, so one that has none is not there."""
    if shared := sum(tenant is None for tenant, _ in state.leases.by_worker):
        return f"waiting: none of its own workers is here, and the operator's {_workers(shared)} serve others"
    since = "since its last trial" if study.ledger.trials else "yet"
    return f"waiting for its own workers: none has asked for work {since}"


def _held_back_by_member(study: Study) -> str | None:
    if (member := study.member) is None or not (runs := member.usage.runs.values()):
        return None
    if not member.has_room(len(runs), 0.0):
        return f"waiting: {member.name}'s other tenants have {_workers(len(runs))}, which is that member's limit"
    if not member.has_room(0, sum(max(run.expected_seconds - run.seconds, 0.0) for run in runs)):
        return f"waiting: {member.name}'s running trials should use up that member's budget"
    return None


def _outbid(state: PoolState, study: Study, names_others: bool) -> str:
    tenant, busy = study.tenant, state.group(study).running
    needs = [f"{amount:g} {unit}" for amount, unit in _needs(study) if amount]
    words = "waiting for a free worker" + (f" with {' and '.join(needs)}" if needs else "")
    latest = next((run for run in reversed(state.decisions) if run.worker is None), None)
    if not busy or latest is None:
        return words
    words += f": {busy} {'is' if busy == 1 else 'are'} busy"
    if study.usage.last_turn < 0 and study.member is None:
        return f"{words}, and a new tenant goes first"
    if latest.name == tenant.name:
        return words
    is_own = study.member is not None and state.studies[latest.name].member is study.member
    winner = latest.name if names_others or is_own else "another tenant"
    rates = _rates(latest, tenant.name) if names_others else ""
    return f"{words}, and the last went to {winner}, for {latest.decision.reason}{rates}"


def _needs(study: Study) -> list[tuple[float | None, str]]:
    tenant = study.tenant
    return [
        (tenant.gpus, "GPU" if tenant.gpus == 1 else "GPUs"),
        (tenant.cpus, "core" if tenant.cpus == 1 else "cores"),
        (tenant.memory, "GB"),
    ]


def _rates(run: RunStarted, name: str) -> str:
    decision = run.decision
    if decision.runner_up != name or decision.rate is None:
        return ""
    return f" (gain per second {decision.rate:.2g} against {decision.runner_up_rate:.2g})"


def _workers(count: int) -> str:
    return f"{count} worker{'s' * (count > 1)}"
