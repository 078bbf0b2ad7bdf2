"""All sources in a pool, and what has been made of them for each kind of tenant."""

import threading

from mmt_scheduler.gp.fitting import KernelFamily
from mmt_scheduler.models.transfer.finite import FiniteHistory
from mmt_scheduler.models.transfer.multitask import MultiTaskModel
from mmt_scheduler.models.transfer.residual_stack import ResidualStack
from mmt_scheduler.models.transfer.sources import Source, TransferPrior
from mmt_scheduler.records import Ledger
from mmt_scheduler.records.trade_offs import Column
from mmt_scheduler.space import Space

_LOCK = threading.RLock()  # A tenant whose decision is slow works beside the others.


class RelatedStudies:
    def __init__(self, pool: "RelatedStudies | None" = None) -> None:
        self._pool = pool or self
        self.news = 0  # raised by the pool as results come in
        self._sources: dict[Ledger, Source] = {}
        self._multitask: dict[object, MultiTaskModel] = {}
        self._finite: dict[object, FiniteHistory | None] = {}
        self._stacks: dict[object, ResidualStack] = {}
        self._about: dict[tuple[str, int], RelatedStudies] = {}

    def about(self, column: Column) -> "RelatedStudies":
        """The sources of a value besides the first metric, which only its namesakes learn from."""
        with _LOCK:
            return self._about.setdefault((column.name, column.sign), RelatedStudies(self))

    def add(self, source: Source) -> None:
        with _LOCK:
            self._sources[source.ledger] = source
            for multitask in self._multitask.values():
                multitask.consider(source)
            if source.is_past:
                self._finite, self._stacks = {}, {}
            for column in source.columns:
                self.about(column).add(Source(source.space, column, column.name, source.is_past))

    def remove(self, ledger: Ledger) -> None:
        with _LOCK:
            if (source := self._sources.pop(ledger, None)) is not None:
                for column in source.columns:
                    self.about(column).remove(column)
                for multitask in self._multitask.values():
                    multitask.forget(ledger)

    def advice(self, space: Space, family: KernelFamily, ledger: Ledger) -> TransferPrior | None:
        with _LOCK:
            kind = (space.signature, family.signature)
            if kind not in self._multitask:
                self._multitask[kind] = MultiTaskModel(space, family)
                for source in self._sources.values():
                    self._multitask[kind].consider(source)
            return self._multitask[kind].advice(ledger, self._pool.news)

    def latest_losses(self, space: Space, most: int) -> list[float]:
        """Up to so many of the source with the most results, among those that resemble the space."""
        with _LOCK:
            results = (one.ledger.observations for one in self._sources.values() if space.resembles(one.space))
            return [seen.loss for seen in max(results, key=len, default=[])[-most:]]

    def finite_history(self, space: Space, metric: str) -> FiniteHistory | None:
        with _LOCK:
            kind = (space.signature, metric)
            if kind not in self._finite:
                self._finite[kind] = FiniteHistory.of(space, self._past(space, metric))
            return self._finite[kind]

    def stack(self, space: Space, family: KernelFamily, metric: str) -> ResidualStack:
        with _LOCK:
            kind = (space.signature, family.signature, metric)
            if kind not in self._stacks:
                self._stacks[kind] = ResidualStack(space, family, self._past(space, metric))
            return self._stacks[kind]

    def _past(self, space: Space, metric: str) -> list[Source]:
        """Past studies of the same metric, oldest first."""
        past = (source for source in self._sources.values() if source.is_past and source.metric == metric)
        return [source for source in past if space.resembles(source.space)]
