"""The array types that every layer passes around, and working through a large one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]

BLOCK = 2_048


def in_blocks(function: Callable[[Array], Array], points: Array) -> Array:
    """In bounded memory, however many points there are."""
    return np.concatenate([function(points[start : start + BLOCK]) for start in range(0, len(points), BLOCK)])
