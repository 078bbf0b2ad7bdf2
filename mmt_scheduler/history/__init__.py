"""Past results, from wherever people keep them, as one tidy table."""

from mmt_scheduler.history.reader import HistorySource, read_history

__all__ = ["HistorySource", "read_history"]
