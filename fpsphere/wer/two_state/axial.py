"""The two slowest modes and the stationary density of an axisymmetric cell.

With v(θ) the drift along a meridian, the stationary density in θ is w = sin θ exp(∫v/D dθ). On
equal cells of width h, with the flux −D w ∂(ρ/w)/∂θ, the equation is that of a birth-death chain.
Its decay rates λ₁ < λ₂ < … are the eigenvalues of a symmetric tridiagonal matrix, and bisection
finds them to about 1e-11 in 1/τ.

Over a high barrier λ₁ is far smaller than that. It then follows from the trace of the inverse,

    Σ 1/λₖ = ∫ L R / (D w) dθ,

where L and R are the shares of w to the left and to the right of θ. Every term of that is positive
and is kept as its logarithm, so no barrier is too high.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from fpsphere.arrays import Array
from fpsphere.errors import InputError, ThirdWell
from fpsphere.physics.model import Model
from fpsphere.wer import choices

BY_TRACE = 1e-6
"""λ₁ is taken from the trace where it is below this share of λ₂, and from bisection above. Either
way it is then good to `ROUNDING`, as the other modes add about 10/λ₂ to the trace."""
ROUNDING = 2e-5
DEEP_WELL = 3.0
"""A minimum counts as a well if it is at least this many kT deep."""


class Mode(NamedTuple):
    """The logarithms of λ₁, of λ₂ and of the stationary shares of the hemispheres, and ⟨m·pole⟩."""

    decay: float
    next_decay: float
    start: float
    other: float
    mean: float


def axial_mode(model: Model) -> tuple[Mode, Mode]:
    """Return the mode under the model's drive of τ = 0, and the errors of its entries."""
    drive = model.drive()
    cells = choices.fixed("cells", 2 * int(100 + 25 * np.sqrt(model.delta * model.stiffness)))
    theta = np.linspace(0, np.pi, 8 * cells + 1)
    slope = model.meridional_drift(theta, drive) / model.diffusion_at(drive)
    # Simpson's rule gives ∫v/D at the faces and the centres of both meshes.
    pieces = (slope[:-2:2] + 4 * slope[1::2] + slope[2::2]) * theta[1] / 3
    exponent = np.append(0, pieces.cumsum())
    if _wells(exponent) > 2:
        raise InputError(str(ThirdWell()))
    coarse, fine = (np.array(_mode(exponent[::k], model.diffusion_at(drive))) for k in (2, 1))
    correction = (fine - coarse) / 3
    return Mode(*(fine + correction)), Mode(*(abs(correction) / 10 + ROUNDING))


def _mode(exponent: Array, diffusion: float) -> Mode:
    """`exponent` is ∫v/D at the faces and the centres of equal cells, in turn."""
    theta = np.linspace(0, np.pi, len(exponent))
    width = 2 * theta[1]
    density = exponent[1:-1] - exponent.max() + np.log(np.sin(theta[1:-1]))
    density -= special.logsumexp(density[::2])
    masses = density[::2]
    conductances = density[1::2] + np.log(diffusion / width**2)
    left = np.logaddexp.accumulate(masses)[:-1]
    right = np.logaddexp.accumulate(masses[::-1])[::-1][1:]

    # The unknowns of this matrix are the fluxes through the faces, so it has no stationary mode.
    forward, backward = np.exp(conductances - masses[:-1]), np.exp(conductances - masses[1:])
    slowest, following = linalg.eigvalsh_tridiagonal(
        forward + backward, np.sqrt(backward[:-1] * forward[1:]), "i", (0, 1)
    )
    if slowest > BY_TRACE * following:
        decay = np.log(slowest)
    else:
        decay = -special.logsumexp(left + right - conductances)
    equator = len(masses) // 2 - 1
    mean = np.exp(masses) @ np.cos(theta[1::2])
    return Mode(decay, np.log(following), left[equator], right[equator], mean)


def _wells(exponent: Array) -> int:
    """Count the maxima of the density that deep minima part from each other."""
    padded = np.concatenate([[-np.inf], exponent, [-np.inf]])
    rising = np.diff(padded) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:])
    dips = [min(exponent[a], exponent[b]) - exponent[a:b].min() for a, b in pairwise(peaks)]
    return 1 + sum(dip > DEEP_WELL for dip in dips)
