"""A circuit model of an STT cell: one state, which switches at a chosen quantile's time.

The state is s = artanh(m·u), with u the end of the easy axis nearer the polarizer. Without noise,
and averaged over the precession,

    ds/dτ = F = a I g(a z) + (1 + k/2 − V/V₀) z + hk2 z³ + h·u,     z = tanh s,  a = σ·u.

A slow write is one that starts near the pole, at |s| = ½ ln(4Δ/quantile), and there noise and
stray fields act. So while a write is near its pole, F is divided by a slowness that is fitted to
true solves, as a function of the current and the quantile. The rest of the way is left to F, which
is how the model follows a current that changes as the junction switches.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.polynomial import polyval2d

from fpsphere.arrays import Array
from fpsphere.physics.junction import Junction
from fpsphere.physics.model import Model

NEAR, SHARPNESS = 1.5, 3.0
"""Beyond this |s|, 25° from the pole, the slowness sets in, as a tanh of this steepness."""
LEAST_DELTA = 25.0
"""A softer cell's start is placed as this one's, to lie well within that part."""
RETURN = 3.0
"""The τ in which a state sinks from there to its start, as the cell forgets its last write."""


@dataclass(frozen=True, eq=False)
class Fit:
    """ln(slowness) for the writes from one state, as a polynomial in `ratio` and `rarity`.

    `threshold` is the current, in Ic, at which that state stops holding. `ratios` is the range of
    threshold/current that was fitted.
    """

    threshold: float
    ratios: tuple[float, float]
    terms: Array


def rarity(quantile: Array | float) -> Array:
    return np.log1p(np.log(0.5 / quantile))


@dataclass(frozen=True, eq=False)
class Compact:
    """`fits` are by the state that a write starts from: 1 along the polarizer, −1 against it."""

    model: Model
    junction: Junction
    fits: dict[int, Fit] = field(default_factory=dict)

    @property
    def alignment(self) -> float:
        return abs(self.model.start_alignment)

    @property
    def along(self) -> float:
        """h·u"""
        return float(
            np.sign(self.model.start_alignment) * np.dot(self.model.first_field, self.model.pole)
        )

    @property
    def stiffness(self) -> tuple[float, float]:
        """1 + k/2, and what each volt takes from it."""
        return 1 + self.model.hard_field / 2, self.junction.vcma[0] + self.junction.vcma[1] / 2

    @property
    def spread(self) -> float:
        return 4 * max(self.model.delta, LEAST_DELTA)

    def force(self, z: Array | float, current: Array, voltage: Array) -> Array:
        _, top, base, slope, *_ = self.model.sources[0].coefficients
        push = self.alignment * current * top / (base + slope * self.alignment * z)
        holding = (
            self.stiffness[0] - self.stiffness[1] * voltage + self.model.second_order * z * z
        ) * z
        return np.asarray(push + holding + self.along)

    def parts(
        self, state: int, quantile: Array, junction: Junction, level: float
    ) -> tuple[Array, Array, Array]:
        """For a write under a constant `level`, at points [quantile, s] on its way: the τ that F
        alone would take at each, how near the pole it is, and the current."""
        depth = np.log(self.spread / quantile)[:, None] / 2
        s = depth * (np.arange(400) + 0.5) / 400
        current, voltage = junction.on_sphere(state * self.alignment * np.tanh(s), level)
        speed = -state * self.force(state * np.tanh(s), current, voltage)
        return (
            depth / 400 / np.maximum(speed, 1e-12),
            (1 + np.tanh(SHARPNESS * (s - NEAR))) / 2,
            current,
        )

    def times(self, state: int, quantile: Array, junction: Junction, level: float) -> Array:
        """The τ at which the fitted model crosses the equator."""
        (plain, near, current) = self.parts(state, quantile, junction, level)
        fit = self.fits[state]
        ratio = np.clip(fit.threshold / abs(current), *fit.ratios)
        slowness = np.exp(polyval2d(ratio, rarity(quantile)[:, None] + 0 * ratio, fit.terms))
        return np.asarray((plain * (1 + (slowness - 1) * near)).sum(axis=1))
