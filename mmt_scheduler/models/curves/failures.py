"""Where trials fail."""

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import squared_distances

MAX_CHANCE_OF_FAILING = 0.3


def likely_to_work(points: Array, tried: Array, losses: Array, lengths: Array) -> Array:
    """The points whose nearest results are hardly failures; or all of them, if that leaves none.

    The Gaussian process counts a failure as a bad result. That is not enough: once the good regions are exhausted,
    its doubt about the bad ones would draw the search back there.
    """
    failed = np.isinf(losses)
    if not failed.any():
        return points
    nearness = (squared_distances(points / lengths, tried / lengths) + 1e-9) ** -5.0
    safe = nearness @ failed <= MAX_CHANCE_OF_FAILING * nearness.sum(axis=1)
    return points[safe] if safe.any() else points
