"""The order of the trials at one rung, when there are several objectives or limits."""

from typing import Any

import numpy as np

from mmt_scheduler.arrays import Array


class DominanceOrder:
    """Trials rank by how many others beat them: by being less far beyond the limits, or else on all objectives.

    A value that is not known yet, a NaN, decides nothing.
    """

    def __init__(self, objectives: int) -> None:
        self._rows: dict[int, int] = {}  # by trial
        self._entries: Array = np.zeros((0, 1 + objectives))  # the excess over the limits, and the losses
        self._keys: Array = np.zeros(0)  # how many beat each, plus its lot

    def __contains__(self, trial_id: int) -> bool:
        return trial_id in self._rows

    def enter(self, trial_id: int, excess: float, losses: Array, lot: float) -> None:
        """Add a trial, or replace its values. `lot`, in [0, 1), breaks ties."""
        entry, row = np.append(excess, losses), self._rows.get(trial_id, len(self._keys))
        if trial_id in self._rows:
            keys, entries = self._keys - _beats(self._entries[row], self._entries), self._entries.copy()
        else:
            keys, entries = np.append(self._keys, 0.0), np.vstack([self._entries, entry])
        entries[row] = entry
        keys += _beats(entry, entries)
        keys[row] = _beats(entries, entry).sum() + lot
        self._entries, self._keys = entries, keys
        self._rows[trial_id] = row

    def place(self, trial_id: int) -> int:
        return int(np.count_nonzero(self._keys < self._keys[self._rows[trial_id]]))

    def ranked(self) -> list[int]:
        """Trials, best first."""
        trial_ids = list(self._rows)  # A slow searcher reads them while more are added.
        return [trial_ids[row] for row in np.argsort(self._keys[: len(trial_ids)]).tolist()]


def _beats(first: Array, second: Array) -> Any:
    better, worse = first < second, first > second
    return better[..., 0] | (better.any(axis=-1) & ~worse.any(axis=-1))
