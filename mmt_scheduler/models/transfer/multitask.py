"""What tenants that share hyperparameters learn from each other.

One multi-task Gaussian process is fitted to a bounded sample of everybody's warped results. Its shared part, computed
without a tenant's own results, is that tenant's prior mean, and its kernel parameters are the tenant's prior.
"""

import math
from itertools import accumulate, zip_longest

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.factor import inverse_cholesky
from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.models.cost.runtime import pooled_runtime_prior
from mmt_scheduler.models.transfer.sources import Sample, Source, TransferPrior, draw_sample
from mmt_scheduler.records import Ledger
from mmt_scheduler.space import Space

MAX_SIZE = 256
MIN_QUOTA = 10  # observations from each source; fewer say little once the source's own offset is taken out
REFRESH_GROWTH = 1.12
FIT_EVALUATIONS = 12
MIN_FIT_SIZE = 16
DISBELIEF = 20.0  # log odds against history at which it is dropped for good, since later samples forget why


class MultiTaskModel:
    """The sources' results as seen from one space and one set of levels."""

    def __init__(self, space: Space, family: KernelFamily) -> None:
        self.space, self.family = space, family
        self.sources: list[Source] = []
        self._theta = family.centre
        self._kernel = family.kernel(self._theta)
        self._ignores_history = self._disbelieves_history = self._has_tested_history = False
        self._count_at_refresh = self._count_at_fit = 0
        self._news_at_next_look = self._past_count = 0
        self._tester: Ledger | None = None
        self._sampled: list[Source] = []
        self._advice: dict[Ledger | None, TransferPrior | None] = {}

    def consider(self, source: Source) -> None:
        if self.space.resembles(source.space):
            self.sources.append(source)
            self._past_count += len(source.ledger.observations) * source.is_past
            self._news_at_next_look = 0

    def forget(self, ledger: Ledger) -> None:
        """Drop a source, and all that was learned from it."""
        self.sources = [source for source in self.sources if source.ledger is not ledger]
        self._sampled, self._advice, self._count_at_refresh, self._news_at_next_look = [], {}, 0, 0

    def advice(self, ledger: Ledger, news: int) -> TransferPrior | None:
        """`news` counts the observations in the whole pool, and saves counting ours when it has hardly moved."""
        if len(self.sources) == 1 and self.sources[0].ledger is ledger:
            return None
        if news >= self._news_at_next_look:
            count = sum(len(source.ledger.observations) for source in self.sources)
            if count >= self._due():
                self._refresh(count)
            self._news_at_next_look = news + self._due() - count
        # Tenants that are not in the sample all get the same advice.
        left_out = ledger if any(source.ledger is ledger for source in self._sampled) else None
        if left_out not in self._advice:
            self._advice[left_out] = self._advice_without(left_out)
        if self._past_count and not self._has_tested_history and len(ledger.trials) < tuned.TRIALS_HELD_BACK:
            self._tester = self._tester or ledger  # If history misleads, it need not mislead everybody.
            return self._advice[left_out] if self._tester is ledger else None
        return self._advice[left_out]

    def _due(self) -> int:
        # History does not grow, so it must not make the wait for live results longer.
        live = self._count_at_refresh - self._past_count
        return self._count_at_refresh + max(math.ceil(live * (REFRESH_GROWTH - 1)), 2 + 2 * bool(self._past_count))

    def _refresh(self, count: int) -> None:
        self._count_at_refresh, self._advice = count, {}
        sources = [source for source in self.sources if len(source.ledger.observations) > 1]
        misleads = self._disbelieves_history
        if not misleads:
            self._draw(sources)
            odds = self._odds_against_history()
            misleads, self._disbelieves_history = odds > tuned.LOG_ODDS_ON_HISTORY, odds > DISBELIEF
            self._has_tested_history |= abs(odds) > tuned.LOG_ODDS_ON_HISTORY
        if misleads != self._ignores_history:
            self._ignores_history, self._theta, self._count_at_fit = misleads, self.family.centre, 0
        if misleads:
            self._draw([source for source in sources if not source.is_past])
        if not self._sampled:
            return
        sample, live = self._sample, count - self._past_count
        if max(live, MIN_FIT_SIZE) >= self._count_at_fit * tuned.REFIT_GROWTH and len(sample.targets) >= MIN_FIT_SIZE:
            likelihood = Likelihood(self.family, sample.inputs, sample.targets, sample.source)
            self._theta = fit(likelihood, self._theta, self.family.centre, self.family.spread, FIT_EVALUATIONS)
            self._count_at_fit = max(live, MIN_FIT_SIZE)
        self._kernel = self.family.kernel(self._theta)
        self._inverse, self._whitened = self._whiten(sample)
        self._runtime_prior = pooled_runtime_prior(
            self.space.is_whole, sample.inputs, self.family.levels, sample.paces, sample.source
        )

    def _draw(self, sources: list[Source]) -> None:
        self._sampled = self._richest(sources)
        self._sample = draw_sample(self.space, self.family.levels, self._sampled, MAX_SIZE)
        if not len(self._sample.targets):
            self._sampled = []

    def _whiten(self, sample: Sample) -> tuple[Array, Array]:
        """The inverse Cholesky factor of a sample's covariance, and its targets times that."""
        covariance = self._kernel.noisy(sample.inputs)
        covariance[sample.source[:, None] != sample.source] *= self.family.kinship(self._theta)
        inverse = inverse_cholesky(covariance)
        return inverse, inverse @ (sample.targets - self._kernel.tables.mean[sample.inputs.level])

    def _odds_against_history(self) -> float:
        """The log of how much likelier the live results are without history, or with its order reversed.

        The latter matters since even a wrong history explains much, by the shape of its curves.
        """
        is_past = np.array([source.is_past for source in self._sampled], bool)[self._sample.source]
        if is_past.all() or not is_past.any():
            return 0.0
        count, sample = int((~is_past).sum()), self._sample
        groups = np.unique(sample.source * len(self.family.levels) + sample.inputs.level, return_inverse=True)[1]
        means = (np.bincount(groups, sample.targets) / np.bincount(groups))[groups]
        opposite = np.where(is_past, 2 * means - sample.targets, sample.targets)

        def log_density(inverse: Array, whitened: Array) -> float:
            # With the live rows last, the factor's last rows give their density conditional on all before.
            return float(np.log(np.diagonal(inverse)[-count:]).sum() - whitened[-count:] @ whitened[-count:] / 2)

        live_last = np.argsort(~is_past, kind="stable")
        inverse, whitened = self._whiten(sample.take(live_last))
        reversal = inverse @ (opposite - sample.targets)[live_last]
        alone = log_density(*self._whiten(sample.take(live_last[-count:])))
        return max(alone, log_density(inverse, whitened + reversal)) - log_density(inverse, whitened)

    @staticmethod
    def _richest(sources: list[Source]) -> list[Source]:
        """As many as the sample has room for, live and past ones in turn; among equals the latest."""
        ranked = sorted(sources, key=lambda source: len(source.ledger.observations))[::-1]
        in_turn = zip_longest(*([source for source in ranked if source.is_past is past] for past in (False, True)))
        sources = [source for pair in in_turn for source in pair if source is not None]
        sizes = accumulate(min(len(source.ledger.observations), MIN_QUOTA) for source in sources)
        return [source for source, size in zip(sources, sizes, strict=True) if size <= MAX_SIZE]

    def _advice_without(self, ledger: Ledger | None) -> TransferPrior | None:
        if all(source.ledger is ledger for source in self._sampled):
            return None
        sample, whitened = self._sample, self._whitened
        own = np.array([source.ledger is ledger for source in self._sampled])[sample.source]
        if own.all():
            return None
        if own.any():
            # Leaving rows out of a Gaussian process is a projection in the whitened space.
            columns = self._inverse[:, own]
            whitened = whitened - columns @ np.linalg.solve(columns.T @ columns, columns.T @ whitened)
        others = np.flatnonzero(~own)
        kinship = self.family.kinship(self._theta)
        weights = kinship * (whitened @ self._inverse)[others]
        by_target = others[np.argsort(sample.targets[others], kind="stable")]
        best_of_each = by_target[np.unique(sample.source[by_target], return_index=True)[1]]
        favourites = self.space.snap(sample.inputs.x[best_of_each].clip(0.0, 1.0))
        # Float32 loses about 1e-6 of each term of the sum.
        dtype = np.float32 if np.abs(weights).sum() < 1e4 else np.float64
        cross = self._kernel.against(sample.inputs[others], dtype)
        return TransferPrior(self._theta, kinship, cross, weights.astype(dtype), favourites, self._runtime_prior)
