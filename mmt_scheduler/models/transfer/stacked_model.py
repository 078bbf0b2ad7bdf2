"""A tenant's model as the top layer of a stack of past studies."""

from functools import cached_property

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.warping import Warp
from mmt_scheduler.models.curves.model import CurveModel
from mmt_scheduler.models.transfer.residual_stack import ResidualStack
from mmt_scheduler.models.transfer.sources import TransferPrior


class StackedModel(CurveModel):
    """With no past studies it is a `CurveModel` that learns from nobody."""

    @cached_property
    def _stack(self) -> ResidualStack | None:
        neighbours = self._related
        stack = None if neighbours is None else neighbours.stack(self._space, self.family, self._metric)
        return stack if stack is not None and stack.advice is not None else None

    def best(self, rung: int | None = None) -> float:
        # Until this study has a result, the past ones say what there is to beat.
        return self._stack.best if self._stack and not len(self._targets) else super().best(rung)

    def _ask_neighbours(self) -> TransferPrior | None:
        return self._stack.advice if self._stack else None

    def _make_warp(self) -> Warp:
        return self._stack.warp if self._stack else super()._make_warp()

    def _deviation(self, inputs: Inputs, variance: Array) -> Array:
        variance = self._signal * variance
        return np.sqrt(self._stack.blend(inputs, variance, len(self._kept)) if self._stack else variance)
