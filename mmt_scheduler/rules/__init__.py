"""Rules: which trial to continue, pause, promote or stop."""

from mmt_scheduler.rules.adaptive import AdaptiveHalving
from mmt_scheduler.rules.halving import SuccessiveHalving
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

RULES: dict[str, type] = {"adaptive": AdaptiveHalving, "halving": SuccessiveHalving}

__all__ = ["AdaptiveHalving", "Rule", "Step", "SuccessiveHalving", "Verdict"]
