"""Where a condition ends, which costs no solve to test: by bisection."""

from collections.abc import Callable
from typing import Any

import numpy as np


def last_true(holds: Callable[[Any], Any], inside: Any, outside: Any, halvings: int) -> Any:
    """Return the point nearest to `outside` at which a condition is seen to hold.

    It must hold at `inside`. The ends may be arrays, whose entries are then searched together.
    """
    for _ in range(halvings):
        middle = (inside + outside) / 2
        held = holds(middle)
        inside = np.where(held, middle, inside)
        outside = np.where(held, outside, middle)
    return inside
