"""What the report and the dashboard show. The functions give the same figures to a notebook."""

from mmt_scheduler.web.views.notebook import (
    best_so_far,
    learning_curves,
    parallel_coordinates,
    pareto_front,
    worker_share,
    worker_timeline,
)

__all__ = ["best_so_far", "learning_curves", "parallel_coordinates", "pareto_front", "worker_share", "worker_timeline"]
