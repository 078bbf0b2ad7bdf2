"""What tenants that share hyperparameters learn from each other.

One multi-task Gaussian process is fitted to a bounded sample of everybody's warped results. Its shared part, computed
without a tenant's own results, is that tenant's prior mean, and its kernel parameters are the tenant's prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.factor import inverse_cholesky
from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.gp.kernel import NO_TRIAL, Inputs, Kernel
from mmt_scheduler.models.observations import losses_of, thin
from mmt_scheduler.models.runtime import pooled_runtime_prior
from mmt_scheduler.models.yardstick import Yardstick
from mmt_scheduler.records import Ledger
from mmt_scheduler.space import Space

MAX_SIZE = 256
MIN_QUOTA = 10  # observations from each donor; fewer say little once the donor's own offset is taken out
REFRESH_GROWTH = 1.12
REFIT_GROWTH = 1.8
FIT_EVALUATIONS = 12
MIN_FIT_SIZE = 16
RECENT = 1_000  # a donor's sample is drawn from this many of its latest observations


@dataclass(eq=False)
class Donor:
    """A tenant, present or past, that lets others learn from its trials."""

    space: Space
    ledger: Ledger
    yardstick: Yardstick


class Sample(NamedTuple):
    inputs: Inputs
    targets: Array
    seconds: Array
    donor: Indices


@dataclass(frozen=True)
class Advice:
    """The others' knowledge, for one tenant."""

    theta: Array
    kernel: Kernel
    inputs: Inputs
    weights: Array
    favourites: Array  # the others' best points
    runtime_prior: Array | None

    def mean(self, inputs: Inputs) -> Array:
        strangers = Inputs(inputs.x, inputs.level, np.full(len(inputs), NO_TRIAL))
        return self.kernel(strangers, self.inputs, self.weights.dtype.type) @ self.weights


class Commons:
    """The donors' results as seen from one space and one set of levels."""

    def __init__(self, space: Space, family: KernelFamily) -> None:
        self.space, self.family = space, family
        self.donors: list[Donor] = []
        self._theta = family.centre
        self._count_at_refresh = self._count_at_fit = 0
        self._news_at_next_look = 0
        self._sampled: list[Donor] = []
        self._advice: dict[Ledger, Advice | None] = {}

    def consider(self, donor: Donor) -> None:
        if self.space.resembles(donor.space):
            self.donors.append(donor)
            self._news_at_next_look = 0

    def forget(self, ledger: Ledger) -> None:
        """Drop a donor, and all that was learned from it."""
        self.donors = [donor for donor in self.donors if donor.ledger is not ledger]
        self._sampled, self._advice, self._count_at_refresh, self._news_at_next_look = [], {}, 0, 0

    def advice(self, ledger: Ledger, news: int) -> Advice | None:
        """`news` counts the observations in the whole pool, and saves counting ours when it has hardly moved."""
        if len(self.donors) == 1 and self.donors[0].ledger is ledger:
            return None
        if news >= self._news_at_next_look:
            count = sum(len(donor.ledger.observations) for donor in self.donors)
            if count >= self._due():
                self._refresh(count)
            self._news_at_next_look = news + self._due() - count
        if ledger not in self._advice:
            self._advice[ledger] = self._advice_without(ledger)
        return self._advice[ledger]

    def _due(self) -> int:
        return max(math.ceil(self._count_at_refresh * REFRESH_GROWTH), self._count_at_refresh + 2)

    def _refresh(self, count: int) -> None:
        self._count_at_refresh, self._advice = count, {}
        richest = sorted(self.donors, key=lambda donor: -len(donor.ledger.observations))[: MAX_SIZE // MIN_QUOTA]
        self._sampled = [donor for donor in richest if len(donor.ledger.observations) > 1]
        if not self._sampled:
            return
        self._sample = sample = self._draw(self._sampled)
        if not len(sample.targets):
            self._sampled = []
            return
        if count >= self._count_at_fit * REFIT_GROWTH and len(sample.targets) >= MIN_FIT_SIZE:
            likelihood = Likelihood(self.family, sample.inputs, sample.targets, sample.donor)
            self._theta = fit(likelihood, self._theta, self.family.centre, self.family.spread, FIT_EVALUATIONS)
            self._count_at_fit = count
        self._kernel = self.family.kernel(self._theta)
        covariance = self._kernel.noisy(sample.inputs)
        covariance[sample.donor[:, None] != sample.donor] *= self.family.kinship(self._theta)
        self._inverse = inverse_cholesky(covariance)
        self._whitened = self._inverse @ (sample.targets - self._kernel.tables.mean[sample.inputs.level])
        self._runtime_prior = pooled_runtime_prior(sample.inputs, self.family.levels, sample.seconds, sample.donor)

    def _draw(self, donors: Sequence[Donor]) -> Sample:
        points, rows, room = [], [], MAX_SIZE
        # The poorest go first, so that the room they leave goes to the others.
        for index, donor in reversed(list(enumerate(donors))):
            recent = donor.ledger.observations[-RECENT:]
            kept = thin(recent, room // (index + 1))
            room -= len(kept)
            level_of = _nearest_levels(donor.ledger.levels, self.family.levels)
            for seen, target in zip(kept, donor.yardstick.warp(donor.ledger, recent)(losses_of(kept)), strict=True):
                alike = donor.space.signature == self.space.signature
                point = seen.trial.point if alike else self.space.adopt(seen.trial.config)
                if point is not None:
                    points.append(point)
                    rows.append((level_of[seen.rung], seen.trial.id * len(donors) + index, index, target, seen.seconds))
        table = np.array(rows).reshape(-1, 5)
        level, trial, donor_index = table[:, :3].astype(int).T
        x = np.array(points).reshape(len(rows), self.space.width)
        return Sample(Inputs(x, level, trial), table[:, 3], table[:, 4], donor_index)

    def _advice_without(self, ledger: Ledger) -> Advice | None:
        if all(donor.ledger is ledger for donor in self._sampled):
            return None
        sample, whitened = self._sample, self._whitened
        own = np.array([donor.ledger is ledger for donor in self._sampled])[sample.donor]
        if own.all():
            return None
        if own.any():
            # Leaving rows out of a Gaussian process is a projection in the whitened space.
            columns = self._inverse[:, own]
            whitened = whitened - columns @ np.linalg.solve(columns.T @ columns, columns.T @ whitened)
        others = np.flatnonzero(~own)
        weights = self.family.kinship(self._theta) * (whitened @ self._inverse)[others]
        by_target = others[np.argsort(sample.targets[others], kind="stable")]
        best_of_each = by_target[np.unique(sample.donor[by_target], return_index=True)[1]]
        favourites = self.space.snap(sample.inputs.x[best_of_each].clip(0.0, 1.0))
        # Float32 loses about 1e-6 of each term of the sum.
        weights = weights.astype(np.float32 if np.abs(weights).sum() < 1e4 else np.float64)
        return Advice(self._theta, self._kernel, sample.inputs[others], weights, favourites, self._runtime_prior)


def _nearest_levels(theirs: Sequence[float], ours: Array) -> Indices:
    """Match rungs by how far along they are on a logarithmic scale."""

    def progress(levels: Sequence[float] | Array) -> Array:
        remaining = np.log(np.max(levels) / np.asarray(levels))
        return remaining / (remaining.max() or 1.0)

    return np.abs(progress(theirs)[:, None] - progress(ours)).argmin(axis=1)


class Neighbourhood:
    """All donors in a pool, and a `Commons` for each kind of tenant that draws on them."""

    def __init__(self) -> None:
        self.news = 0
        self._donors: dict[Ledger, Donor] = {}
        self._commons: dict[object, Commons] = {}

    def add(self, donor: Donor) -> None:
        self._donors[donor.ledger] = donor
        for commons in self._commons.values():
            commons.consider(donor)

    def remove(self, ledger: Ledger) -> None:
        if self._donors.pop(ledger, None) is not None:
            for commons in self._commons.values():
                commons.forget(ledger)

    def advice(self, space: Space, family: KernelFamily, ledger: Ledger) -> Advice | None:
        kind = (space.signature, family.signature)
        if kind not in self._commons:
            self._commons[kind] = Commons(space, family)
            for donor in self._donors.values():
                self._commons[kind].consider(donor)
        return self._commons[kind].advice(ledger, self.news)
