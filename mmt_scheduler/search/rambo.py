"""RAMBO (Richter et al.): synchronous batches of qLCB proposals, packed onto the workers by predicted run time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_count, check_flag
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial
from mmt_scheduler.search.confidence import MEAN_OPTIMISM, optimistic
from mmt_scheduler.search.maximise import Score
from mmt_scheduler.search.model_search import ModelSearch
from mmt_scheduler.search.sampling import LocalSearch, config_at
from mmt_scheduler.space import Config

JOBS_PER_WORKER = 3
Lanes = list[list[Array]]  # for each worker, the points that it is to run in turn


def first_fit(seconds: Sequence[float], workers: int) -> list[list[int]]:
    """Job 0 has a worker to itself. Each other job, in order, goes to the first worker where it ends no later."""
    lanes: list[list[int]] = [[0], *([] for _ in range(workers - 1))]
    for job in range(1, len(seconds)):
        for lane in lanes[1:]:
            if sum(seconds[other] for other in lane) + seconds[job] <= seconds[0]:
                lane.append(job)
                break
    return lanes


@dataclass(frozen=True, kw_only=True)
class Rambo(ModelSearch):
    """A batch for `workers` is planned once the last has ended. With `pack=False` it is plain qLCB, a job a worker."""

    workers: int = 4
    pack: bool = True
    initial: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("workers", self.workers, at_most=1_000)
        check_flag("pack", self.pack)

    def is_ready(self, study: StudyView) -> bool:
        """False while the batch has nothing for a free worker, but is not over."""
        unbatched = len(study.ledger.trials) < self.initial or self.is_outgrown(study)
        return unbatched or not study.ledger.running or _next_job(study) is not None

    def propose(self, study: StudyView) -> Config | None:
        if self.is_outgrown(study):
            return LocalSearch().propose(study)
        rung = self.comparison_rung(study)
        if len(study.ledger.trials) < self.initial or not study.ledger.observations:
            return config_at(study, self.blind_point(study))
        if _next_job(study) is None:
            study.memo["lanes"] = self._batch(study, rung)
        return config_at(study, _next_job(study))

    def _batch(self, study: StudyView, rung: int) -> Lanes:
        draws = study.rng.exponential(MEAN_OPTIMISM, self.workers * (JOBS_PER_WORKER if self.pack else 1))
        # The more balanced between exploring and exploiting, the higher the priority.
        by_priority = sorted(draws, key=lambda draw: abs(math.log(draw / MEAN_OPTIMISM)))
        jobs: list[Array] = []
        for deviations in by_priority:
            self._add_job(study, rung, jobs, deviations, math.inf)
        if not self.pack or not jobs:
            return [[job] for job in jobs]
        seconds = study.seconds([], np.array(jobs))[:, -1].tolist()
        lanes = [[jobs[job] for job in lane] for lane in first_fit(seconds, self.workers)]
        for lane in lanes:
            if not lane and self._add_job(study, rung, jobs, study.rng.exponential(MEAN_OPTIMISM), seconds[0]):
                lane.append(jobs[-1])
        return lanes

    def _add_job(self, study: StudyView, rung: int, jobs: list[Array], deviations: float, longest: float) -> bool:
        # The jobs planned so far count as running, or a batch would be near copies of one configuration.
        study.planned = [Trial(-2 - index, {}, job) for index, job in enumerate(jobs)]
        try:
            bound = optimistic(study, rung, deviations)
            return self._add_best(study, rung, jobs, bound, longest)
        finally:
            study.planned = []

    def _add_best(self, study: StudyView, rung: int, jobs: list[Array], bound: Score, longest: float) -> bool:
        def score(points: Array) -> Array:
            overrun = np.maximum(study.seconds([], points)[:, -1] / longest - 1, 0.0)
            return bound(points) - 1e3 * (overrun + (overrun > 0))

        planned = {study.space.key(job) for job in jobs} - study.taken
        study.taken |= planned
        try:
            point = self.best_point(study, rung, score)
        finally:
            study.taken -= planned
        if point is not None:
            jobs.append(point)
        return point is not None


def _next_job(study: StudyView) -> Array | None:
    """The first job that has not started, in a lane where nothing is running."""
    key = study.space.key
    running = {key(trial.point) for trial in study.ledger.running.values()}
    free = (lane for lane in study.memo.get("lanes", []) if not any(key(job) in running for job in lane))
    return next((job for lane in free for job in lane if key(job) not in study.taken), None)
