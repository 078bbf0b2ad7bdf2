"""Rules: which trial to continue, pause, promote or stop."""

from mmt_scheduler.rules.adaptive import AdaptiveHalving
from mmt_scheduler.rules.dyhpo import DynamicPromotion
from mmt_scheduler.rules.halving import AdaptiveBrackets, SuccessiveHalving
from mmt_scheduler.rules.performance_curve import PerformanceCurveStopping
from mmt_scheduler.rules.protocol import Rule, Step, Verdict
from mmt_scheduler.rules.stopping import MedianStopping, NoStopping

RULES: dict[str, type] = {
    "adaptive": AdaptiveHalving,
    "halving": SuccessiveHalving,
    "hypertune": AdaptiveBrackets,
    "dyhpo": DynamicPromotion,
    "median": MedianStopping,
    "performance_curve": PerformanceCurveStopping,
    "none": NoStopping,
}

__all__ = [
    "AdaptiveBrackets",
    "AdaptiveHalving",
    "DynamicPromotion",
    "MedianStopping",
    "NoStopping",
    "PerformanceCurveStopping",
    "Rule",
    "Step",
    "SuccessiveHalving",
    "Verdict",
]
