"""How far a tenant is from its limits, and how long the rest should take."""

import itertools
import math
from typing import Any

from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.web.views.cache import PoolCache
from mmt_scheduler.web.views.style import rounded

RECENT_RUNS = 50


def progress_view(cache: PoolCache, study: Study) -> dict[str, Any]:
    tenant, usage, payer = study.tenant, study.usage, study.payer
    limits = [
        ("trials", study.trials_counted, tenant.max_trials),
        ("budget", usage.seconds, tenant.budget),
        *([] if payer is None else [("member", payer.usage.seconds, payer.settings.budget)]),
    ]
    work = _worker_seconds_left(study) if study.is_live else math.inf
    pace = _workers_held(cache, study) if study.state is TenantState.ACTIVE and cache.is_running else 0.0
    return {
        "limits": [{"kind": kind, "used": used, "most": most} for kind, used, most in limits if most is not None],
        "target": tenant.target,
        "worker_seconds_left": rounded(work),
        "seconds_left": rounded(work / pace) if pace else None,
    }


def _worker_seconds_left(study: Study) -> float:
    """Up to the nearest limit, if its trials go on costing what they have. One that is running counts as half done."""
    tenant, usage, payer = study.tenant, study.usage, study.payer
    left = [math.inf if tenant.budget is None else tenant.budget - usage.seconds]
    if payer is not None and payer.settings.budget is not None:
        left.append(payer.settings.budget - payer.usage.seconds)
    done = study.trials_counted - len(study.ledger.running) / 2
    if usage.seconds and done >= 1:
        most = min(tenant.max_trials or math.inf, tenant.space.size)
        left.append((most + len(study.queue) - done) * usage.seconds / done)
    return max(min(left), 0.0)


def _workers_held(cache: PoolCache, study: Study) -> float:
    """On average over its recent runs. A gap longer than all the rest was a pause, and is left out."""
    if (span := cache.span()) is None:
        return 0.0
    bars = cache.bars(span[1], [study.tenant.name])[-RECENT_RUNS - len(study.usage.runs) :]
    runs = sorted((bar.interval.start, bar.interval.end) for bar in bars)
    ends = itertools.accumulate((end for _, end in runs), max)
    gaps = [start - end for (start, _), end in zip(runs[1:], ends, strict=False)]
    elapsed = span[1] - runs[0][0] if runs else 0.0
    for gap in sorted(gaps, reverse=True):
        elapsed -= gap if 2 * gap > elapsed else 0.0
    return sum(end - start for start, end in runs) / elapsed if elapsed > 0 else 0.0
