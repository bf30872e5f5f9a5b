"""Steps that share one matrix, under a drive that changes slowly, as that of a warming junction.

A run of steps of the length H takes the mean of its drive. That is right to second order at the end
of the run. Within it, ln ρ is off by at most δg H/8, where δg is how much the drive changes the
rate ∂ ln ρ/∂τ = −v·∇ ln ρ + D |∇ ln ρ|² in that time. The runs shrink with the steps, so the
differences of the levels show this error too.
"""

from functools import lru_cache

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import SAMPLE_POINTS, Model
from fpsphere.physics.symmetry import driven_departure

SHARE, MOST_ERROR = 0.2, 2e-3
"""At the coarsest level that error may be this share of the tolerance, and at most the second."""
LONGEST_RUN = 24
"""Longer runs would save little more."""


def allowed_error(tolerance: float) -> float:
    return min(SHARE * tolerance, MOST_ERROR)


@lru_cache(maxsize=8)
def change_so_far(model: Model, end: float) -> tuple[Array, Array]:
    """Return the knots of the drive, and a bound on the sum of |δg| up to each.

    Across the orbits, ln ρ is as steep as E/kT. Along them it is as steep as the drive has
    displaced the density from the orbits at rest.
    """
    segments = model.segments(end)
    knots = np.concatenate([segment.knots for segment in segments])
    drives = np.vstack([segment.values for segment in segments])
    low, high = model.drive_range(end)
    across = 2 * model.delta * model.energy_derivatives(SAMPLE_POINTS)[0]
    along = driven_departure(model, end)
    gains = np.zeros(len(low))
    for signal in np.flatnonzero(high > low):
        for drive in model.drive_corners(end):
            other = drive.copy()
            other[signal] = low[signal] + high[signal] - drive[signal]
            drift = model.drift(SAMPLE_POINTS, other) - model.drift(SAMPLE_POINTS, drive)
            warming = abs(model.diffusion_at(other) - model.diffusion_at(drive))
            change = abs((drift * across).sum(axis=0)) + warming * (across**2).sum(axis=0)
            change += along * np.linalg.norm(drift, axis=0)
            gains[signal] = max(gains[signal], change.max() / (high[signal] - low[signal]))
    return knots, np.append(0, (abs(np.diff(drives, axis=0)) @ gains).cumsum())


def run_length(times: Array, changes: Array, error: float) -> int:
    """Return how many of the steps between the `times` may share the first one's matrix.

    `changes` has `change_so_far` at those times.
    """
    spans = (times[1:] - times[0]) * (changes[1:] - changes[0]) / 8
    return max(int(np.searchsorted(spans[:LONGEST_RUN], error, "right")), 1)
