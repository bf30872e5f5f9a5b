"""The most that a stray field can raise the rate of a cell that holds.

Such a cell fails over its barrier. So by Arrhenius's law a field raises ln(rate) by what it takes
from the barrier, and by the change of the prefactor. A read takes its share of that barrier, and so
makes the field count for less; one that steadies the cell makes it count for more.

This gives each direction an error bar that costs no solve. `benchmarks/rough_bars.py` checks it.
"""

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.case.case import Case, reduction
from fpsphere.physics.barrier import held_damping

PREFACTOR = 1.5
"""A field changes the logarithm of the prefactor by less than this, beyond what the barrier's
fall covers. On 45 random cells the most that was needed is 0.4."""
SPREAD = 1.1
"""The barrier's fall counts this many times, as the cells of an array differ in their moment."""
PARALLELS, MERIDIANS = 121, 72
"""The energy is taken on this grid, which misses a well's minimum by under 0.1 kT."""


class BarrierBound:
    """The barrier of one case against a further field, in the case's own frame.

    Every way out of the well crosses each parallel. So the barrier is the highest of the parallels'
    least energies, less the least energy before it.
    """

    def __init__(self, case: Case, frame: Array) -> None:
        reduced = reduction(case)
        model = reduced.problem.model
        theta = np.linspace(0, np.pi, PARALLELS)[:, None]
        phi = np.linspace(0, 2 * np.pi, MERIDIANS, endpoint=False)
        local = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi]
        self._points = 2 * model.delta * np.array(local) / (reduced.scales.hk or 1)
        self._energies = 2 * model.delta * model.energy(np.tensordot(frame, local, 1))
        self._barrier = self._barrier_in((0.0, 0.0, 0.0))
        self._weight = SPREAD * max(held_damping(reduced.problem), 1)

    @staticmethod
    def applies(case: Case) -> bool:
        """Whether the drive leaves the well as it is. A torque across the easy axis may not, as its
        effect grows with the tilt that a field gives the minimum."""
        problem = reduction(case).problem
        model = problem.model
        driven = [source for source in model.sources if any(source.current.values)]
        along_axis = all(abs(np.dot(s.direction, model.pole)) > 1 - 1e-9 for s in driven)
        is_gated = bool(driven and model.junction and model.junction.is_gate)
        return model.is_steady and along_axis and not is_gated and held_damping(problem) > 0

    def _barrier_in(self, field: Vector) -> float:
        least = (self._energies - np.tensordot(field, self._points, 1)).min(axis=1)
        return float((least - np.minimum.accumulate(least))[:-1].max())

    def rise(self, field: Vector) -> float:
        """Return the most by which ln(rate) in this field exceeds that without it."""
        return self._weight * max(self._barrier - self._barrier_in(field), 0) + PREFACTOR
