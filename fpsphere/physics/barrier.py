"""How firmly the starting well holds: its true barrier, and what a drive leaves of its damping."""

from functools import lru_cache

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import Model, spread_points
from fpsphere.physics.problem import Problem
from fpsphere.physics.well import DESCENT_TIME, descended, starting_well

GENTLE = 0.1
"""A torque of up to this many H_K √(1 + hard field) hardly moves the orbits of the well."""


def held_damping(problem: Problem) -> float:
    """Return `damping_left` for a problem. With walls or terms it is 0, as they change the well."""
    return damping_left(problem.model, problem.end) if problem.is_own else 0.0


@lru_cache(maxsize=64)
def damping_left(model: Model, end: float) -> float:
    """The least share of the well's damping that the drive leaves: 1 at rest, less in a read.

    It is 0 where the drive undoes the damping or deforms the well, as a write does.
    """
    well = starting_well(model)
    m = well.frame @ spread_points(4000)
    m = m[:, (well.margin(m) > 0) & (model.energy(m) < model.energy(well.rim_points()).min())]
    if not (well.stable and m.size and model.easy_field):
        return 0.0
    gradient = model.energy_derivatives(m)[0]
    rest = 0 * model.drive()
    rest[:3] = model.first_field
    shares = []
    for drive in model.drive_corners(end):
        drift = model.drift(m, drive)
        torque = model.alpha * np.linalg.norm(drift - model.drift(m, rest), axis=0).max()
        if torque > GENTLE * np.sqrt(1 + model.hard_field) and not model.axisymmetric:
            return 0.0
        shares.append(-(drift * gradient).sum() / (gradient**2).sum())
    return max(float(min(shares)), 0.0)


@lru_cache(maxsize=64)
def has_two_wells(model: Model) -> bool:
    """Return whether the energy has one minimum in each hemisphere, and no other.

    A quadratic function has at most two minima on the sphere (Martínez 1994). So only a
    second-order anisotropy calls for a search, by steepest descent from all sides.
    """
    wells = [starting_well(own) for own in (model, model.mirrored())]
    if not (model.easy_field and all(well.stable for well in wells)):
        return False
    if not model.second_order:
        return True
    ends = descended(model, spread_points(400), 2 * DESCENT_TIME)
    distances = [np.linalg.norm(ends - well.minimum[:, None], axis=0) for well in wells]
    return bool(np.min(distances, axis=0).max() < 0.05)


def barrier_height(model: Model) -> float | None:
    """From the starting minimum to the lowest saddle, in kT; None if there is only one well."""
    saddle = lowest_saddle(model)
    if saddle is None:
        return None
    minimum = starting_well(model).minimum
    return float(2 * model.delta * (model.energy(saddle) - model.energy(minimum)))


def lowest_saddle(model: Model) -> Array | None:
    """Return the saddle by which the starting well is left; None if there is only one well.

    The lowest crest of the great circles from the minimum lies near that saddle. Newton's method
    finds it from there.
    """
    if not model.easy_field:
        return None
    well = starting_well(model)
    turn = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    angle = np.linspace(0, np.pi, 361)
    first, second = tangents(well.minimum)
    outward = np.outer(first, np.cos(turn)) + np.outer(second, np.sin(turn))
    m = well.minimum[:, None, None] * np.cos(angle) + outward[..., None] * np.sin(angle)
    falls = np.diff(model.energy(m), axis=1) < 0
    crests = m[:, np.arange(len(turn)), np.where(falls.any(axis=1), falls.argmax(axis=1), -1)]
    point = crests[:, model.energy(crests).argmin()]
    for _ in range(20):
        axes = tangents(point)
        nudge = 1e-5
        near = point[:, None] + nudge * np.column_stack([0 * point, *axes])
        slopes = axes @ model.energy_derivatives(near / np.linalg.norm(near, axis=0))[0]
        curvature = (slopes[:, 1:] - slopes[:, :1]) / nudge
        point = point - np.linalg.pinv(curvature, 1e-4) @ slopes[:, 0] @ axes
        point /= np.linalg.norm(point)
    if not well.stable or np.linalg.eigvalsh(curvature).max() < -1e-3:  # that is the maximum
        return None
    return point  # type: ignore[no-any-return]


def tangents(point: Array) -> Array:
    """Return two unit vectors that are perpendicular to a point and to each other."""
    return np.linalg.svd(point[None])[2][1:]
