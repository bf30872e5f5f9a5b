"""The θ-method: explicit Euler at θ = 0, Crank-Nicolson at ½ and implicit Euler at 1.

Second order at ½ and first order otherwise. Below ½ it is stable only for short steps. Use it
to reproduce the paper, or at θ = 1 to keep a monotone scheme's density non-negative.
"""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.step import Drive, Step
from fpsphere.solve.system import System

REUSE_LIMIT = 0.01
MAX_CORRECTIONS = 12


@dataclass(frozen=True)
class ThetaMethod:
    theta: float

    def __call__(
        self, system: System, drive: Drive, state: Array, start: float, size: float
    ) -> Step:
        now = drive.at(start + self.theta * size)
        shift = self.theta * size
        slope = None
        if not drive.constant and shift and system.serves(now[None], shift, REUSE_LIMIT):
            slope = _corrected_slope(system, now, state)
        if slope is None:
            factorisation = system.factorise(now, shift)
            slope = factorisation.inverse(
                -factorisation.product(state, system.transposed), system.transposed
            )
        return Step(start, size, state, state + size * slope, size * slope[None], _linear)


def _linear(fractions: Array) -> Array:
    return fractions[:, None]


def _corrected_slope(system: System, drive: Array, state: Array) -> Array | None:
    """Iterate on a nearby drive's factorisation; None if that does not settle in every cell."""
    factorisation = system.factorisation
    transposed = system.transposed
    assert factorisation is not None
    inflow = -factorisation.product(state, transposed)
    slope = np.zeros_like(state)
    scale = abs(state) + 1e-18
    (deviation,) = system.deviations(factorisation, drive[None])
    for _ in range(MAX_CORRECTIONS):
        extra = deviation(state + factorisation.shift * slope)
        slope, previous = factorisation.inverse(inflow - extra, transposed), slope
        change = (
            factorisation.shift * abs(slope - previous) / (scale + factorisation.shift * abs(slope))
        )
        if system.backend.comm.max(change.max()) < 1e-7:
            return slope
    return None
