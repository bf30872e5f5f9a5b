"""The well that a cell starts in: its minimum, and the rim at which steepest descent parts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import Model

DESCENT_TIME = 20.0
"""Long enough for a point 1e-8 off the ridge to leave it, at the ridge's rate of about 1."""
MERIDIANS, SECTIONS, AXIAL_SECTIONS = 128, 10, 100
"""Each pass cuts the bracket of the rim into so many sections, on so many meridians or on one."""
FINEST = 1e-7
"""The rim is found to this many radians, as a slope moves it by only 1e-5."""
_SAME = 1e-2
"""Descents that end this near each other have found one minimum."""


@dataclass(frozen=True, eq=False)
class Well:
    """`rim` is the ridge's angle from the pole on equally spaced meridians of `frame`.

    It is None where the whole starting hemisphere counts. `stable` is False where the field leaves
    no minimum in that hemisphere.
    """

    frame: Array
    minimum: Array
    stable: bool
    rim: Array | None = None

    def margin(self, m: Array) -> Array:
        """The angle by which each point lies inside the part of the hemisphere that is the well."""
        x, y, z = np.tensordot(self.frame.T, m, 1)
        return self.edge(np.arctan2(y, x)) - np.arctan2(np.hypot(x, y), z)

    def rim_points(self) -> Array:
        phi = _meridians(4 * MERIDIANS)
        return _points(self.frame, phi, self.edge(phi))

    def edge(self, phi: Array) -> Array:
        """The angle from the pole at which the well ends, on the meridians `phi`."""
        if self.rim is None:
            return np.full(np.shape(phi), np.pi / 2)
        ridge = np.interp(phi, _meridians(len(self.rim)), self.rim, period=2 * np.pi)
        return np.minimum(ridge, np.pi / 2)


@lru_cache(maxsize=64)
def starting_well(model: Model) -> Well:
    frame = model.frame()
    pole = np.array(model.pole)
    tilts = np.array([model.first_field, np.multiply(model.hard_axis, model.hard_field)]) @ pole
    mirrored = abs(tilts).max() < 1e-12
    if mirrored and not any(model.first_field):
        return Well(frame, pole, True)
    # A pole can be a maximum, which descent would never leave.
    nudged = frame @ [[_SAME, _SAME], [_SAME, _SAME], [1, -1]]
    near, far = descended(model, nudged, 5 * DESCENT_TIME).T
    stable = bool(near @ pole > _SAME)
    if not stable or mirrored or np.linalg.norm(near - far) < _SAME:
        return Well(frame, near, stable)

    phi = _meridians(1 if model.axisymmetric else MERIDIANS)[:, None]
    inside = 0 * phi
    width = np.pi
    sections = AXIAL_SECTIONS if model.axisymmetric else SECTIONS
    while width > FINEST:
        width /= sections
        theta = inside + width * np.arange(1, sections)
        ends = descended(model, _points(frame, phi, theta), DESCENT_TIME)
        returns = np.tensordot(near - far, ends, 1) > 0
        inside = inside + width * np.cumprod(returns, axis=1).sum(axis=1, keepdims=True)
        if inside.min() > np.pi / 2:
            return Well(frame, near, True)
    return Well(frame, near, True, inside[:, 0] + width / 2)


def first_leak(model: Model) -> float:
    """Return the limit of the switched share over √τ at τ = 0, for a well that is a hemisphere.

    At first the cells cross the equator by diffusion alone, so that is √(D/π) ∮ ρ dl along it.
    """
    widths = np.pi * np.sqrt(2 * model.delta * model.stiffness)
    heights, weights = np.polynomial.legendre.leggauss(int(16 + min(2 * widths, 800)))
    theta = np.append(np.pi / 4 * (1 + heights), np.pi / 2)[:, None]
    phi = _meridians(int(16 + min(4 * widths, 1600)))
    energies = (
        2 * model.delta * model.energy(_points(model.frame(), *np.broadcast_arrays(phi, theta)))
    )
    rings = np.exp(energies.min() - energies).sum(axis=1) * np.sin(theta[:, 0])
    whole = np.pi / 4 * weights @ rings[:-1]
    return float(np.sqrt(model.diffusion_at(model.drive()) / np.pi) * rings[-1] / whole)


def descended(model: Model, m: Array, duration: float) -> Array:
    """Where steepest descent of the energy takes each point."""
    step = 0.5 / model.stiffness
    for _ in range(int(duration / step)):
        moved = step * model.energy_derivatives(m)[0]
        m = m - moved
        m = m / np.sqrt((m * m).sum(axis=0))
        if abs(moved).max() < 1e-14:
            break
    return m


def _points(frame: Array, phi: Array, theta: Array) -> Array:
    local = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    return np.tensordot(frame, local, 1)


def _meridians(count: int) -> Array:
    return np.arange(count) * 2 * np.pi / count
