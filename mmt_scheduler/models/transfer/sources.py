"""Studies that others may learn from, a sample of their results, and the advice that comes of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.kernel import NO_TRIAL, Cross, Inputs
from mmt_scheduler.gp.warping import Warp
from mmt_scheduler.models.curves.observations import losses_of, thin
from mmt_scheduler.records import Ledger
from mmt_scheduler.space import Space

RECENT = 1_000  # a source's sample is drawn from this many of its latest observations


@dataclass(eq=False)
class Source:
    space: Space
    ledger: Ledger
    metric: str
    is_past: bool = False

    def __post_init__(self) -> None:
        self.columns = [] if self.ledger.trade_offs is None else self.ledger.trade_offs.columns


class Sample(NamedTuple):
    inputs: Inputs
    targets: Array
    paces: Array
    source: Indices

    def take(self, rows: Indices) -> "Sample":
        return Sample(self.inputs[rows], self.targets[rows], self.paces[rows], self.source[rows])


@dataclass(frozen=True)
class TransferPrior:
    """The others' knowledge, for one tenant: a prior mean, kernel parameters, good points and run times."""

    theta: Array
    kinship: float
    cross: Cross
    weights: Array
    favourites: Array
    runtime_prior: Array | None

    def mean(self, inputs: Inputs) -> Array:
        return self.cross(Inputs(inputs.x, inputs.level, np.full(len(inputs), NO_TRIAL))) @ self.weights

    def mean_curves(self, x: Array, levels: Indices) -> Array:
        return self.cross.curves(x, np.full(len(x), NO_TRIAL), levels) @ self.weights


def draw_sample(space: Space, levels: Array, sources: Sequence[Source], size: int, *, warped: bool = True) -> Sample:
    """Up to `size` observations in the given space and levels. Targets are warped by source, or are plain losses."""
    points: list[Array] = []
    rows: list[tuple[float, ...]] = []
    # The poorest go first, so that the room they leave goes to the others.
    by_wealth = sorted(range(len(sources)), key=lambda index: len(sources[index].ledger.observations))
    for turn, index in enumerate(by_wealth):
        source = sources[index]
        recent = source.ledger.observations[-RECENT:]
        kept = thin(recent, (size - len(rows)) // (len(sources) - turn))
        targets = Warp(losses_of(recent))(losses_of(kept)) if warped else losses_of(kept)
        level_of, alike = _nearest_levels(source.ledger.levels, levels), source.space.signature == space.signature
        for seen, target in zip(kept, targets.tolist(), strict=True):
            point = seen.trial.point if alike else space.adopt(seen.trial.config)
            if point is not None:
                points.append(point)
                rows.append((level_of[seen.rung], seen.trial.id * len(sources) + index, index, target, seen.pace))
    table = np.array(rows).reshape(-1, 5)
    level, trial, source_index = table[:, :3].astype(int).T
    x = np.array(points).reshape(len(rows), space.width)
    return Sample(Inputs(x, level, trial), table[:, 3], table[:, 4], source_index)


def _nearest_levels(theirs: Sequence[float], ours: Array) -> list[int]:
    """Match rungs by how far along they are on a logarithmic scale."""

    def progress(levels: Sequence[float] | Array) -> Array:
        remaining = np.log(np.max(levels) / np.asarray(levels))
        return remaining / (remaining.max() or 1.0)

    return np.abs(progress(theirs)[:, None] - progress(ours)).argmin(axis=1).tolist()
