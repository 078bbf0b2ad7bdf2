"""Syne Tune's results file, for a run that lasts for weeks and may be killed at any moment."""

import time
from pathlib import Path

import pandas as pd
from syne_tune import Tuner
from syne_tune.constants import ST_TUNER_TIME
from syne_tune.results_callback import StoreResultsCallback

# The file is rewritten whole, so that waits until it takes no more than this share of the time.
MAX_TIME_SHARE = 0.02


class ContinuedResults(StoreResultsCallback):
    """Keeps the rows of earlier controllers, and replaces the file atomically."""

    def __init__(self) -> None:
        super().__init__()
        self._not_before = 0.0
        self._earlier: list[pd.DataFrame] = []

    def on_tuning_start(self, tuner: Tuner) -> None:
        super().on_tuning_start(tuner)
        if not self.results and Path(self.csv_file).exists():
            # As text, so that "007" is written back as it was.
            self._earlier = [pd.read_csv(self.csv_file, dtype=str, keep_default_na=False)]
            self._start_time_stamp -= pd.to_numeric(self._earlier[0][ST_TUNER_TIME], errors="coerce").max()

    def on_tuning_end(self) -> None:
        self._not_before = 0.0
        self.store_results()

    def store_results(self) -> None:
        started = time.monotonic()
        if self.csv_file is None or not self.results or started < self._not_before:
            return
        path = Path(self.csv_file)
        draft = path.with_suffix(".draft")
        compression = {"method": "zip", "archive_name": path.stem}
        rows = pd.concat([*self._earlier, self.dataframe()])
        try:
            rows.to_csv(draft, index=False, compression=compression, errors="replace")
            draft.replace(path)
        except OSError:  # The disk may be full. The next attempt writes all rows.
            draft.unlink(missing_ok=True)
        self._not_before = started + (time.monotonic() - started) / MAX_TIME_SHARE
