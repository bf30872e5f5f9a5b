"""The slowest mode and the stationary density of an axisymmetric cell, by quadrature.

With v(θ) the drift along a meridian, the stationary density in θ is w = sin θ exp(∫v/D dθ). The
slope g of the slowest mode of the backward equation is positive, and obeys

    D w g / λ = [R(θ) ∫₀^θ L g + L(θ) ∫_θ^π R g] / (L + R),

where L and R are the integrals of w to the left and to the right of θ. Iterating that gives the
decay rate λ. Every term is positive and is kept as its logarithm, so no barrier is too high.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, ThirdWell
from fpsphere.physics.model import Model

ITERATIONS, STEADY = 200, 1e-9
"""The iteration ends when ln λ changes by less than the second number."""
DEEP_WELL = 3.0
"""A minimum counts as a well if it is at least this many kT deep."""


class Mode(NamedTuple):
    """The logarithms of λ and of the stationary shares of the two hemispheres, and ⟨m·pole⟩."""

    decay: float
    start: float
    other: float
    mean: float


def axial_mode(model: Model) -> tuple[Mode, Mode]:
    """Return the mode under the model's drive of τ = 0, and the errors of its entries."""
    drive = model.drive()
    cells = 2 * int(100 + 25 * np.sqrt(model.delta * model.stiffness))
    theta = np.linspace(0, np.pi, 8 * cells + 1)
    x, _, z = model.frame().T
    m = np.outer(x, np.sin(theta)) + np.outer(z, np.cos(theta))
    along = np.outer(x, np.cos(theta)) - np.outer(z, np.sin(theta))
    slope = (model.drift(m, drive) * along).sum(axis=0) / model.diffusion_at(drive)
    # Simpson's rule gives ∫v/D at the faces and the centres of both meshes.
    pieces = (slope[:-2:2] + 4 * slope[1::2] + slope[2::2]) * theta[1] / 3
    exponent = np.append(0, pieces.cumsum())
    if _wells(exponent) > 2:
        raise InputError(str(ThirdWell()))
    coarse, fine = (np.array(_mode(exponent[::k], model.diffusion_at(drive))) for k in (2, 1))
    correction = (fine - coarse) / 3
    return Mode(*(fine + correction)), Mode(*(abs(correction) / 10 + STEADY))


def _mode(exponent: Array, diffusion: float) -> Mode:
    """`exponent` is ∫v/D at the faces and the centres of equal cells, in turn."""
    theta = np.linspace(0, np.pi, len(exponent))
    width = 2 * theta[1]
    density = exponent[1:-1] - exponent.max() + np.log(np.sin(theta[1:-1]))
    masses = density[::2] - np.logaddexp.reduce(density[::2])
    faces = density[1::2] - np.logaddexp.reduce(density[::2])
    left = np.logaddexp.accumulate(masses)[:-1]
    right = np.logaddexp.accumulate(masses[::-1])[::-1][1:]
    resistance = np.log(width**2 / diffusion) - faces

    slope = resistance + left + right
    growth = np.inf
    for _ in range(ITERATIONS):
        slope = slope - np.logaddexp.reduce(slope + left + right)
        before = np.logaddexp.accumulate(left + slope)
        after = np.append(np.logaddexp.accumulate((right + slope)[::-1])[::-1][1:], -np.inf)
        slope = resistance + np.logaddexp(right + before, left + after)
        previous, growth = growth, np.logaddexp.reduce(slope + left + right)
        if abs(growth - previous) < STEADY:
            break
    equator = len(masses) // 2 - 1
    return Mode(-growth, left[equator], right[equator], np.exp(masses) @ np.cos(theta[1::2]))


def _wells(exponent: Array) -> int:
    """Count the maxima of the density that deep minima part from each other."""
    padded = np.concatenate([[-np.inf], exponent, [-np.inf]])
    rising = np.diff(padded) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:])
    dips = [min(exponent[a], exponent[b]) - exponent[a:b].min() for a, b in pairwise(peaks)]
    return 1 + sum(dip > DEEP_WELL for dip in dips)
