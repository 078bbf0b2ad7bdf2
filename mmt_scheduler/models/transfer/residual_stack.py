"""Vizier's transfer: a stack of Gaussian processes, each on what the earlier studies' left unexplained.

All studies share one warp and one set of kernel parameters, since a study of a few trials cannot fit its own.
"""

from collections.abc import Sequence

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.gp.kernel import NO_TRIAL, Inputs
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.gp.warping import Warp
from mmt_scheduler.models.cost.runtime import pooled_runtime_prior
from mmt_scheduler.models.transfer.sources import Source, TransferPrior, draw_sample
from mmt_scheduler.space import Space

MAX_STUDIES, MAX_SIZE = 60, 600  # the latest, and the observations that are kept of them
MAX_FIT_SIZE, FIT_EVALUATIONS = 200, 20
# A layer's deviation counts for about half as much as the next one's, so only the top few matter.
DEVIATION_LAYERS = 5
SIGNAL_PRIOR_COUNT = 2


class ResidualStack:
    def __init__(self, space: Space, family: KernelFamily, sources: Sequence[Source]) -> None:
        sample = draw_sample(space, family.levels, sources[-MAX_STUDIES:], MAX_SIZE, warped=False)
        inputs, losses, study = sample.inputs, sample.targets, sample.source
        self.warp = Warp(losses)
        self.advice: TransferPrior | None = None
        self._layers: list[tuple[Posterior, float]] = []  # each with its signal variance
        if not len(losses):
            return
        targets = self.warp(losses)
        self.best = float(targets.min())
        latest = np.argsort(study, kind="stable")[-MAX_FIT_SIZE:]
        likelihood = Likelihood(family, inputs[latest], targets[latest], study[latest])
        theta = fit(likelihood, family.centre, family.centre, family.spread, FIT_EVALUATIONS)
        kernel, weights = family.kernel(theta), np.zeros(len(losses))
        residuals = targets - kernel.tables.mean[inputs.level]
        for rows in (np.flatnonzero(study == number) for number in np.unique(study)):
            layer = Posterior(kernel, inputs[rows])
            layer.condition(residuals[rows])
            weights[rows] = layer.whitened @ layer.factor.inverse
            residuals -= kernel(inputs, inputs[rows]) @ weights[rows]
            signal = (SIGNAL_PRIOR_COUNT + layer.whitened @ layer.whitened) / (SIGNAL_PRIOR_COUNT + len(rows))
            self._layers.append((layer, float(signal)))
        favourites = space.snap(inputs.x[np.argsort(targets, kind="stable")[:8]].clip(0.0, 1.0))
        runtime_prior = pooled_runtime_prior(space.is_whole, inputs, family.levels, sample.paces, study)
        self.advice = TransferPrior(theta, 0.0, kernel.against(inputs), weights, favourites, runtime_prior)

    def blend(self, inputs: Inputs, variance: Array, count: int) -> Array:
        """Put the variance from a study of `count` observations on top: a geometric mean, weighted by size."""
        strangers = Inputs(inputs.x, inputs.level, np.full(len(inputs), NO_TRIAL))
        layers = self._layers[-DEVIATION_LAYERS:]
        variances = [signal * layer.predict(strangers).variance for layer, signal in layers] + [variance]
        counts = [len(layer.inputs) for layer, _ in layers] + [count]
        blended = variances[0]
        for own, size, size_below in zip(variances[1:], counts[1:], counts, strict=False):
            share = size / (size + size_below)
            blended = own**share * blended ** (1 - share)
        return blended
