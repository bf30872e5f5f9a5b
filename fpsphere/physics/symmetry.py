"""The rotations that leave a model as it is, and a description of it that none changes."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem

DECIMALS = 9
"""Vectors are compared to this many decimals, which hides the rounding of a rotation."""


def turns(problem: Problem) -> int:
    """Return the order of the rotations about the easy axis that leave the problem as it is.

    It is 0 if all do, 2 if only a hard axis across it breaks the symmetry, and else 1. A mirror is
    no symmetry, as it reverses the precession.
    """
    model = problem.model
    if problem.axisymmetric:
        return 0
    junction = model.junction and replace(model.junction, vcma=(model.junction.vcma[0], 0.0))
    is_round = replace(model, hard_field=0.0, junction=junction).axisymmetric
    is_across = abs(np.dot(model.hard_axis, model.pole)) < 10.0**-DECIMALS
    return 2 if is_round and is_across and problem.is_own else 1


@lru_cache(maxsize=64)
def departure(model: Model, end: float) -> float:
    """Return by about how many kT the drive and the energy depart from axial symmetry."""
    drives = model.drive_corners(end)
    drives.append(np.append(model.first_field, drives[0][3:]))
    return max(_swing(model, partial(model.drift, drive=drive)) for drive in drives)


def driven_departure(model: Model, end: float) -> float:
    """Return the `departure` of what the drive adds to the cell as it has rested before."""
    rest = np.append(model.first_field, 0 * model.drive()[3:])

    def added(drive: Array, m: Array) -> Array:
        return model.drift(m, drive) - model.drift(m, rest)

    return max(_swing(model, partial(added, drive)) for drive in model.drive_corners(end))


def _swing(model: Model, drift: Callable[[Array], Array]) -> float:
    """Return 2Δ times the most, in H_K, by which a torque varies around the easy axis."""
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 13), np.arange(12) * np.pi / 6, indexing="ij")
    x, y, z = model.frame().T[..., None, None]
    outward = x * np.cos(phi) + y * np.sin(phi)
    velocity = drift(outward * np.sin(theta) + z * np.cos(theta))
    axes = outward * np.cos(theta) - z * np.sin(theta), y * np.cos(phi) - x * np.sin(phi)
    swing = max(np.ptp((velocity * axis).sum(axis=0), axis=1).max() for axis in axes) / 2
    return float(2 * model.delta * swing * model.alpha / np.hypot(1, model.alpha))


def signature(model: Model) -> str:
    """Return a text that is equal for two models only if a rotation takes one into the other.

    Their rates are then equal, so one solve serves both. That holds for the two states of most
    cells at rest, and for the two writes of an SOT cell.
    """
    if model.body:  # The outline of a layer with domain walls has axes of its own.
        return repr(model)
    scalars = (model.alpha, model.delta, model.hard_field, model.second_order, model.easy_field)
    frame = model.frame()
    vectors = min(_vectors(model, frame * half_turn) for half_turn in ([1, 1, 1], [-1, -1, 1]))
    return repr((scalars, model.junction, model.heat, vectors))


def _vectors(model: Model, frame: Array) -> str:
    """Return all that has a direction, in the axes that are the columns of `frame`."""

    def local(vectors: Array) -> list[float]:
        return ((vectors @ frame).round(DECIMALS) + 0.0).ravel().tolist()  # type: ignore[no-any-return]

    times = np.unique(np.concatenate([h.times for h in model.field]))
    fields = np.array([[h(times, before) for h in model.field] for before in (True, False)])
    found: list[object] = [times.tolist(), local(np.moveaxis(fields, 1, -1))]
    if model.hard_field or (model.junction and model.junction.vcma[1]):
        found.append(min(local(sign * np.array(model.hard_axis)) for sign in (1, -1)))
    for index, source in enumerate(model.sources):
        found += [source.current.times, source.coefficients[1:]]
        if source.asymmetry == 1 and not (model.junction and index == 0):
            # The torque then depends on the product of the current and σ alone.
            found.append(local(np.outer(source.current.values, source.direction)))
        else:
            found += [source.current.values, local(np.array(source.direction))]
    return repr(found)
