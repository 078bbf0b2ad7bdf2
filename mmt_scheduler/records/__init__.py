"""What is known for certain about one tenant's trials. Values are kept as losses: lower is better."""

from mmt_scheduler.records.ledger import Ledger, Observation, Result
from mmt_scheduler.records.trial import Trial, TrialState

__all__ = ["Ledger", "Observation", "Result", "Trial", "TrialState"]
