"""One search, in one call."""

import math
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from syne_tune import StoppingCriterion, Tuner
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.checks import check_count, check_flag, check_number, nearest_hint, refusal, require
from mmt_scheduler.history import HistorySource
from mmt_scheduler.launch.plan import DEFAULT_METRIC
from mmt_scheduler.launch.program import EntryPoint
from mmt_scheduler.pool.description import KEYS
from mmt_scheduler.pool.tables import Best, ParetoResult
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.tuner import PoolTuner
from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler
from mmt_scheduler.text_files import printable

_GOALS = ("max_trials", "budget", "target", "tolerance")
_OWN_ARGUMENTS = ("workers", "directory", "max_wallclock_time", "random_seed", "history", "verbose")


@dataclass(frozen=True)
class Tuned(ParetoResult):
    """With several metrics, the best on the first comes with the whole front."""

    pareto: list[ParetoResult] = field(repr=False)


def tune(
    entry_point: EntryPoint | None = None,
    config_space: Mapping[str, Any] | None = None,
    *,
    name: str = "tune",
    metric: str | Sequence[str] = DEFAULT_METRIC,
    workers: int = 1,
    directory: str | os.PathLike[str] | None = None,
    max_wallclock_time: float | None = None,
    random_seed: int | None = None,
    history: HistorySource | None = None,
    verbose: bool = True,
    **settings: Any,
) -> Best:
    """Tune a function, a script or a `command` on this machine, and return the best result.

    `settings` are `Tenant`'s. `metric` may be left out if the function returns a number. A search that is in
    `directory` already is continued. Raises RuntimeError if the trials keep failing, or none has given a result.
    """
    for key in settings.keys() - set(KEYS):
        raise refusal(key, settings[key], f"tune has no such argument{nearest_hint(key, [*KEYS, *_OWN_ARGUMENTS])}")
    check_count("workers", workers)
    check_flag("verbose", verbose)
    tenant = Tenant(name, config_space, metric=metric, entry_point=entry_point, **settings)  # type: ignore[arg-type]
    if max_wallclock_time is not None:
        check_number("max_wallclock_time", max_wallclock_time, above=0)
    has_end = (
        max_wallclock_time or math.isfinite(tenant.space.size) or any(settings.get(key) is not None for key in _GOALS)
    )
    require(
        bool(has_end),
        "max_trials",
        None,
        "the search needs an end: that, max_wallclock_time, budget, target or tolerance",
    )

    tenant_attr = "mmt_tenant" if "tenant" in tenant.config_space else "tenant"
    scheduler = MultiTenantScheduler([tenant], random_seed=random_seed, tenant_attr=tenant_attr, history=history)
    tuner = PoolTuner(
        LocalBackend(scheduler.tenants, tenant_attr=tenant_attr),
        scheduler,
        None if max_wallclock_time is None else StoppingCriterion(max_wallclock_time=max_wallclock_time),
        workers,
        directory=directory,
        keep_alive=False,
        callbacks=[_Search(scheduler, tenant, verbose=verbose)],
    )
    tuner.run()
    if tuner.interrupted:
        raise KeyboardInterrupt if tuner.interrupted == signal.SIGINT else SystemExit(128 + tuner.interrupted)
    best, status = scheduler.best(name), scheduler.summary().set_index("tenant").loc[name]
    if status["state"] == "failed":
        raise RuntimeError(f"The search in {tuner.tuner_path} failed: {status['reason']}")
    if best is None and not tenant.goals.is_plain:
        raise RuntimeError(f"The search in {tuner.tuner_path} has no result: {status['reason']}")
    if best is None:
        raise RuntimeError(f"No trial in {tuner.tuner_path} has reported a finite {metric!r}")
    if verbose and (other := scheduler.recommend(name)) and other.trial_id != best.trial_id:
        advice = f"Without luck, trial {other.trial_id} looks best, at about {other.value:.4g}"
        print(printable(f"The best result was probably lucky. {advice}: {other.config}"), file=sys.stderr)
    return Tuned(**vars(best), pareto=scheduler.pareto(name)) if isinstance(best, ParetoResult) else best


class _Search(TunerCallback):
    """Gives a failed search another try, as its code may have been mended, and prints each new best."""

    def __init__(self, scheduler: MultiTenantScheduler, tenant: Tenant, *, verbose: bool) -> None:
        self._scheduler, self._tenant, self._verbose = scheduler, tenant, verbose
        self._shown: Best | None = None

    def on_tuning_start(self, tuner: Tuner) -> None:
        self._scheduler.resume_tenant(self._tenant.name)
        self._say(f"Tuning in {tuner.tuner_path}")

    def on_trial_complete(self, trial: Any, result: Any) -> None:
        best = self._scheduler.best(self._tenant.name) if self._verbose else None
        if best is not None and best != self._shown:
            self._shown = best
            values = (
                f"{key}={_short(best.config[key])}" for key in self._tenant.space.dimensions if key in best.config
            )
            self._say(
                f"Best so far: {self._tenant.first_metric} {best.value:.4g} (trial {best.trial_id}) {' '.join(values)}"
            )

    def _say(self, text: str) -> None:
        if self._verbose:
            print(printable(text), file=sys.stderr)


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
