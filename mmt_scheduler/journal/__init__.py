"""A pool's events in SQLite, each written before it takes effect."""

from mmt_scheduler.journal.database import JournalError
from mmt_scheduler.journal.follower import Follower
from mmt_scheduler.journal.journal import Journal, read_events, read_state
from mmt_scheduler.journal.lock import is_running

__all__ = ["Follower", "Journal", "JournalError", "is_running", "read_events", "read_state"]
