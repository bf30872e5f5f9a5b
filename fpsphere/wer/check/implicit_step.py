"""One implicit Euler step of a birth-death chain, with no subtraction.

A step may be 1e25 times longer than a jump takes. The usual elimination would then lose the 1 on
the diagonal in rounding, and with it the slow exchange between the wells. So each pivot is written
as its column's sum plus what leaves it, as Grassmann, Taksar and Heyman do. All terms are positive,
and every mass keeps its relative accuracy.
"""

import math

import numpy as np

from fpsphere.arrays import Array
from fpsphere.jit.cache import cached


@cached(nogil=True, error_model="numpy")
def implicit_step(masses: Array, areas: Array, mobilities: Array, peclets: Array) -> Array:
    """Return the masses after the step. The flux from node j to the next is Scharfetter-Gummel's,

        mobility × [B(−Pe) ρ_j − B(Pe) ρ_(j+1)],     B(x) = x/(eˣ − 1),

    where the mobility holds the length of the step.
    """
    count = len(masses)
    found = masses.copy()
    pivots = np.empty(count)
    backward = np.empty(count)
    column = 1.0
    for j in range(count - 1):
        size = abs(peclets[j])
        against = size / math.expm1(size) if size > 1e-12 else 1.0
        forward = mobilities[j] * (against + max(peclets[j], 0.0)) / areas[j]
        backward[j] = mobilities[j] * (against + max(-peclets[j], 0.0)) / areas[j + 1]
        pivots[j] = column + forward
        found[j + 1] += forward / pivots[j] * found[j]
        column = 1.0 + backward[j] * column / pivots[j]
    found[-1] /= column
    for j in range(count - 2, -1, -1):
        found[j] = (found[j] + backward[j] * found[j + 1]) / pivots[j]
    return found
