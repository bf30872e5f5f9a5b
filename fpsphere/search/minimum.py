"""The least value of a function of one variable, between two bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Minimum(NamedTuple):
    x: float
    value: float


def bounded_minimum(
    function: Callable[[float], float],
    known: dict[float, float],
    bounds: tuple[float, float],
    stride: float,
    precision: float,
) -> Minimum:
    """Return the least value near the least of the `known` ones, with x to within the `precision`.

    The function is infinite where it has no value. The search goes outwards by the `stride` until
    the least value lies between two others or on a bound, and then closes in by Brent's method.
    While no value is finite, it goes towards the upper bound.
    """
    from scipy.optimize import minimize_scalar

    values = dict(known)

    def at(x: float) -> float:
        x = float(np.clip(x, *bounds))
        if x not in values:
            values[x] = function(x)
        return values[x]

    def least() -> float:
        return min(values, key=lambda x: (values[x], -x))

    while True:
        best = least()
        if best == max(values) and best < bounds[1]:
            at(best + stride)
        elif best == min(values) and best > bounds[0] and np.isfinite(values[best]):
            at(best - stride)
        else:
            break
    if np.isinf(values[best]):
        return Minimum(best, np.inf)
    if best in bounds and at(best + (precision if best == bounds[0] else -precision)) >= at(best):
        return Minimum(best, values[best])
    best = least()
    low = max((x for x in values if x < best), default=best)
    high = min((x for x in values if x > best), default=best)
    # Brent's parabolas need finite values, so a higher one than any stands for an infinite one.
    ceiling = 2 * max(abs(value) for value in values.values() if np.isfinite(value))
    minimize_scalar(
        lambda x: min(at(x), ceiling),
        bounds=(low, high),
        method="bounded",
        options={"xatol": 2 * precision},
    )
    return Minimum(least(), values[least()])
