"""The weight w = exp(−λE/kT) of a well.

In a well the density spans tens of decades, which no polynomial follows. Its ratio to w spans few.
So the high-order flux reconstructs ρ/w, and multiplies by w at the face.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid, SphereFunction, middles
from fpsphere.physics.model import Model
from fpsphere.physics.well import starting_well

STEEPEST_AT_REST, STEEPEST_IN_WRITE = 2.0, 1.2
"""These limit the difference of ln w between neighbouring cells. From 2.5 on, the flux's false
solutions fall off more slowly than w, and carry the peak's rounding to the barrier. A flow that
runs down the weight is unstable from about 1.5 on."""
ABOVE_BARRIER = 5.0
"""The weight levels off this many kT above the barrier, where no rate is made."""
BELOW_BARRIER = 12.0
"""In an absorbing well it levels off this many kT below. Nearer the separatrix it must stay a
function of the energy, or the rates converge slowly."""
LEAST_FALL = 3.0
"""A weight whose logarithm drops by less is not worth its assembly."""
ACROSS_RIM = 0.16
"""The two wells' rules blend over this angle, about twice the thermal width of the barrier."""


@dataclass(frozen=True, eq=False)
class Weight:
    """The weight of the `model`'s starting well. In the other, it goes `depth` kT below the rim.

    λ is at most the `share`, and lets ln w drop by at most `fall` up to the barrier. A finite
    `fall` is for a write, whose density there is at the floor at one time and near 1 at another. So
    its weight goes halfway, and no further than the smallest wanted rate does.
    """

    model: Model
    depth: float
    steepest: float = STEEPEST_IN_WRITE
    share: float = 1.0
    fall: float = np.inf

    @classmethod
    def of_read(cls, model: Model, damping: float, absorbed: bool) -> "Weight | None":
        """λ lies between 1, as at the start, and the `damping` that the drive leaves."""
        depth = BELOW_BARRIER if absorbed else np.inf
        return cls(model, depth, STEEPEST_AT_REST, (1 + damping) / 2)._if_held()

    @classmethod
    def of_return(cls, model: Model, floor: float) -> "Weight | None":
        far = model.mirrored()
        return cls(far, 0.0, fall=-np.log(floor) / 2)._if_held()

    def _if_held(self) -> "Weight | None":
        """Return this weight, if there is a well to weight. A line of cells needs none."""
        held = not self.model.axisymmetric and starting_well(self.model).stable
        return self if held and self.barrier > 1 else None

    @cached_property
    def barrier(self) -> float:
        """The energy from the minimum to the lowest point of the well's rim, in kT."""
        return float(self._rise(starting_well(self.model).rim_points()).min())

    def on(self, grid: Grid, least: float = 0.0) -> SphereFunction | None:
        """Return w, with λ as large as the `grid` allows. No wanted rate is below `least`."""
        fall = min(self.fall, -np.log(least)) if least and self.fall < np.inf else self.fall
        if fall < LEAST_FALL:
            return None
        strength = min(self.share, 1, fall / self.barrier, self.steepest / max(self.steps(grid)))
        return lambda m: np.exp(strength * self._exponent(m))

    def steps(self, grid: Grid) -> tuple[float, float]:
        """Return the most by which E/kT differs between neighbouring cells, in φ and in θ."""
        at_cells = self._exponent(grid.points(middles(grid.phi), middles(grid.theta)[:, None]))
        around, down = (abs(np.diff(at_cells, axis=k)).max(initial=0) for k in (1, 0))
        return around, down

    def _rise(self, m: Array) -> Array:
        model = self.model
        return 2 * model.delta * (model.energy(m) - model.energy(starting_well(model).minimum))

    @cached_property
    def _rim(self) -> float:
        return float((np.array(self.model.pole) @ starting_well(self.model).rim_points()).min())

    def _exponent(self, m: Array) -> Array:
        """Return −E/kT, smoothly levelled off above the barrier and deep in the other well."""
        above = (self._rise(m) - self.barrier) / ABOVE_BARRIER
        if self.depth < np.inf:
            beyond = 1 + np.tanh((self._rim - np.tensordot(self.model.pole, m, 1)) / ACROSS_RIM)
            above = above + beyond / 2 * np.logaddexp(0, -above - self.depth / ABOVE_BARRIER)
        return ABOVE_BARRIER * np.logaddexp(-above, -1) - self.barrier
