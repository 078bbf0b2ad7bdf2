"""Matching the ids that a tuner, or a loop of asking and telling, gives its trials with the pool's own."""

from collections.abc import Iterable

from syne_tune.backend.trial_status import Trial as TunerTrial

from mmt_scheduler.pool.events import Decision, RunStarted, TrialLabelled
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial, TrialState


class TrialIds:
    """An id may come with `suggest`, with `on_trial_add`, or only with a result."""

    def __init__(self, pool: Pool, tenant_attr: str | None, by_label: dict[int, int] | None = None) -> None:
        self._pool, self._tenant_attr = pool, tenant_attr
        self._by_label = by_label or {}
        self.unnamed: list[int] = []  # suggested, and not heard of since

    def suggested(self, ours: Trial, label: int | None) -> None:
        if label is None:
            self.unnamed.append(ours.id)
        else:
            self._name(ours, label)

    def added(self, theirs: TunerTrial) -> None:
        """A wrapper may have changed the configuration, so the oldest suggestion will do if none has it."""
        if self.unnamed:
            self._name(self._suggestion_of(theirs) or self._pool.state.trial(self.unnamed[0]), theirs.trial_id)
        else:
            self.heard_of(theirs)

    def known(self, label: int) -> Trial | None:
        """None also for a run that the pool has since replaced."""
        ours, state = self._by_label.get(label), self._pool.state
        return state.trial(ours) if ours is not None and state.labels.get(ours, ours) == label else None

    def heard_of(self, theirs: TunerTrial) -> Trial | None:
        """The trial that a result is about. One that the caller thought of itself joins the pool."""
        known = self.known(theirs.trial_id)
        if known is not None and known.state is TrialState.RUNNING:
            return known
        ours = self._suggestion_of(theirs)
        if ours is None and theirs.trial_id not in self._by_label:
            study = self._study_of(theirs)
            ours = self._with_config(theirs, study.ledger.running.values()) or self._adopt(study, theirs)
        if ours is None:
            return known
        self._name(ours, theirs.trial_id)
        return ours

    def _name(self, ours: Trial, label: int) -> None:
        self._by_label[label] = ours.id
        if ours.id in self.unnamed:
            self.unnamed.remove(ours.id)
        if self._pool.state.label(ours) != label:
            self._pool.record(TrialLabelled(ours.id, label))

    def _suggestion_of(self, theirs: TunerTrial) -> Trial | None:
        return self._with_config(theirs, map(self._pool.state.trial, self.unnamed))

    def _with_config(self, theirs: TunerTrial, candidates: Iterable[Trial]) -> Trial | None:
        for ours in candidates:
            tenant = self._pool.state.owners[ours.id].tenant
            is_same = all(theirs.config.get(name) == ours.config.get(name) for name in tenant.space.dimensions)
            if is_same and theirs.config.get(self._tenant_attr, tenant.name) == tenant.name:
                return ours
        return None

    def _study_of(self, theirs: TunerTrial) -> Study:
        state = self._pool.state
        only = next(iter(state.studies)) if len(state.studies) == 1 else None
        if (name := theirs.config.get(self._tenant_attr, only)) is None:
            rule = f"its configuration must name its tenant under {self._tenant_attr!r}"
            raise ValueError(f"trial {theirs.trial_id} was not suggested by this scheduler, so {rule}")
        return state.study(name)

    def _adopt(self, study: Study, theirs: TunerTrial) -> Trial:
        space, trial_id = study.tenant.space, len(self._pool.state.owners)
        tuned = {name: value for name, value in theirs.config.items() if name in space.dimensions}
        config = space.complete(tuned, f"trial {theirs.trial_id}'s config")
        decision = Decision("the caller started it")
        self._pool.record(RunStarted(study.tenant.name, trial_id, config, 0, study.ledger.top, 0.0, decision, None))
        return self._pool.state.trial(trial_id)
