"""The threshold current: the least at which the starting state stops holding, without noise."""

from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.barrier import tangents
from fpsphere.physics.model import Model
from fpsphere.physics.well import starting_well

FIRST_STEP, STRONGEST, ACCURACY = 0.05, 1000.0, 1e-4
"""The current is raised from this many Ic, up to this many, and is found to this share."""
LONGEST_MOVE = 0.15
"""A fixed point that lies more radians than these from the last is taken to be another one."""
NUDGE = 1e-6


def threshold(model: Model, index: int, sign: float) -> float:
    """Return its size in Ic, for the source `index` alone and a current of this `sign`.

    The fixed point is followed from the well's minimum as the current slowly rises, until it turns
    unstable, vanishes or leaves the hemisphere. Self-heating is left out. The result is NaN if
    that never happens, and 0 if the field alone leaves no well.
    """
    junction = model.junction
    if junction:  # Only its VCMA acts on a cell whose current is given.
        junction = junction.under_a_current() if any(junction.vcma) else None
    model = replace(model, junction=junction, heat=None)
    well = starting_well(model)
    if not well.stable:
        return 0.0
    drive = np.append(model.first_field, np.zeros(len(model.sources)))
    point, level, step = well.minimum, 0.0, FIRST_STEP
    while step > ACCURACY * max(level, ACCURACY):
        if level > STRONGEST:
            return np.nan
        drive[3 + index] = sign * (level + step)
        found = _stable_point(model, drive, point)
        if found is None:
            step /= 4
        else:
            point, level, step = found, level + step, 2 * step
    return level + step


def _stable_point(model: Model, drive: Array, start: Array) -> Array | None:
    """Return the zero of the drift near `start`, by Newton's method, if it attracts."""
    point = start
    for _ in range(8):
        axes = tangents(point)
        near = point[:, None] + NUDGE * np.column_stack([0 * point, *axes])
        drifts = axes @ model.drift(near / np.linalg.norm(near, axis=0), drive)
        jacobian = (drifts[:, 1:] - drifts[:, :1]) / NUDGE
        if np.linalg.det(jacobian) <= 0:
            return None
        move = np.linalg.solve(jacobian, drifts[:, 0])
        point = point - np.dot(move, axes)
        point /= np.linalg.norm(point)
        if np.linalg.norm(point - start) > LONGEST_MOVE or point @ model.pole <= 0:
            return None
        if abs(move).max() < NUDGE:
            return point if np.trace(jacobian) < 0 else None
    return None
