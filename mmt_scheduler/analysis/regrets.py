"""Regret over time, as Yu et al. define it."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from mmt_scheduler.analysis.results import ByTenant, Results, Run, results_of
from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, check_flag, check_number, require


def regret(
    run: Run,
    optima: Mapping[str, float] | None = None,
    *,
    worst: Mapping[str, float] | None = None,
    relative: bool = False,
    until: float | None = None,
    metric: ByTenant = None,
    mode: ByTenant = None,
    tenant_attr: str = "tenant",
) -> pd.DataFrame:
    """`time`, `instantaneous` and `cumulative` regret: at the start, at each improvement, and at `until` or the end.

    Instantaneous regret is the mean over tenants of the gap to their `optima`, and cumulative regret the integral of
    the gaps' sum. A tenant has its `worst` until it reports better. Both default to the extremes of its own results.
    `relative` divides each gap by the distance between the two. `metric` and `mode` describe a DataFrame.
    """
    results = results_of(run, metric, mode, tenant_attr)
    optima, worst = _checked("optima", optima, results), _checked("worst", worst, results)
    check_flag("relative", relative)
    reported = np.concatenate([[], *(own.times for own in results.values())])
    require(not len(reported) or bool(np.isfinite(reported).any()), "run", run, "its reports must carry times")
    if until is None:
        until = float(np.fmax.reduce(reported, initial=0.0))
    check_number("until", until, at_least=0)
    gaps = [gap for name, own in results.items() if (gap := _gap(name, own, optima, worst, relative)) is not None]
    require(bool(gaps), "run", run, "it has no finite result, so it needs both `optima` and `worst`")

    times = np.unique(np.concatenate([[until], *(moments[moments < until] for moments, _ in gaps)]).clip(0.0))
    total = np.zeros(len(times))
    for moments, values in gaps:
        total += values[np.searchsorted(moments, times, side="right") - 1]
    cumulative = np.append(0.0, np.cumsum(total[:-1] * np.diff(times)))
    return pd.DataFrame({"time": times, "instantaneous": total / len(gaps), "cumulative": cumulative})


def _gap(
    name: str, results: Results, optima: Mapping[str, float], worst: Mapping[str, float], relative: bool
) -> tuple[Array, Array] | None:
    """The times from which each value holds, and the values. None for a tenant of which too little is known."""
    usable = np.isfinite(results.times) & np.isfinite(results.losses)
    order = np.argsort(results.times[usable], kind="stable")
    times, losses = results.times[usable][order], results.losses[usable][order]
    if not len(losses) and not (name in optima and name in worst):
        return None
    lowest = results.sign * optima[name] if name in optima else losses.min()
    highest = results.sign * worst[name] if name in worst else losses.max()
    if name in worst:
        require(highest >= lowest, f"worst[{name!r}]", worst[name], "it must not be better than the optimum")
    gaps = np.maximum(np.minimum.accumulate(np.append(highest, losses)) - lowest, 0.0)
    changed = np.append(True, np.diff(gaps) < 0)
    return np.append(0.0, times.clip(0.0))[changed], gaps[changed] / (gaps[0] if relative and gaps[0] else 1.0)


def _checked(argument: str, values: Mapping[str, float] | None, tenants: Collection[str]) -> Mapping[str, float]:
    require(isinstance(values, Mapping | pd.Series | None), argument, values, "it must be a dict from tenant to value")
    given = {} if values is None else dict(values.items())
    for name, value in given.items():
        check_choice(f"{argument} key", name, tenants)
        check_number(f"{argument}[{name!r}]", value)
    return given
