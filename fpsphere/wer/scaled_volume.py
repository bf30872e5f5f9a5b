"""The macrospin that stands for a wide cell: its volume is scaled to give the solved barrier.

The share of the volume depends on the field and on the temperature, so it changes in time as they
do. A smaller volume has the same drift and a larger D.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from fpsphere import wall
from fpsphere.arrays import Array
from fpsphere.physics.barrier import barrier_height, damping_left
from fpsphere.physics.model import Model, corners
from fpsphere.physics.problem import Problem
from fpsphere.physics.waveform import Segment, Waveform, segments

SOLVED_GAP, FEWEST_GAPS, SAME_DRIVE = 0.04, 6, 1e-5
"""Along a varying drive, the barrier is solved until each point is within the first of these of a
solve, and within the drive's range over the second. A distance is in H_K, or in the ambient
temperature. Points that are nearer than the third count as one."""
KNOT_GAP = 0.005
"""The share is linear in time between drives that are this far apart. That is good to 1e-5."""
MEMORY = 10.0
"""A cell keeps the smaller share of an earlier field for this many τ. The share rises towards 1 as
the barrier vanishes. But what a short pulse switches is a fluctuation from before it, so without
this a stronger pulse could disturb a cell less."""
RARE_RETURN = 1e-6
"""A return is neglected if it is this unlikely, at one attempt a τ over a rough barrier."""
WARMED = 20.0
"""After this many of its time constants, a constant drive has heated the junction for good."""


def scaled(problem: Problem) -> Problem:
    """Return the problem of the scaled macrospin. One with no `body` stays as it is."""
    model = problem.model
    if model.body is None:
        return problem
    first = wall.barrier_share(model)
    end = problem.end
    if model.heat and model.is_steady:  # The escape rate is that of the final temperature.
        end = max(end, WARMED * model.heat.time_constant)
    parts = [_shares_along(model, segment) for segment in model.segments(end)]
    times, shares = (np.concatenate(column) for column in zip(*parts, strict=True))
    noise = Waveform((0.0, *times.tolist()), (0.0, *(first / shares - 1).tolist()))
    at_rest = first / wall.barrier_share(model.at_rest()) - 1 if problem.relax else 0.0
    cell = wall.as_scaled(model)
    if any(noise.values) or at_rest:
        noise = noise.maximum(noise.later(-MEMORY))
        cell = replace(cell, added_noise=noise, added_noise_at_rest=at_rest)
    return replace(problem, model=cell)


def returns_over_another_barrier(problem: Problem) -> bool:
    """Return whether cells may come back from a far well whose share of the volume is another.

    That is so in a field along the easy axis. The full equation has the starting well's share
    everywhere, and only the two-state equation gives each well its own.
    """
    model = problem.model
    if model.body is None:
        return False
    levels = np.vstack([segment.values for segment in segments(model.programme, problem.end)])
    for corner in corners(levels.min(axis=0), levels.max(axis=0)):
        cell = model.frozen(corner)[0]
        far = cell.mirrored()
        shares = wall.barrier_share(cell), wall.barrier_share(far)
        barrier = min(shares) * (barrier_height(far) or 0) * damping_left(far, 1.0) ** 2
        if shares[0] != shares[1] and barrier < np.log(problem.end / RARE_RETURN):
            return True
    return False


def _shares_along(model: Model, segment: Segment) -> tuple[Array, Array]:
    """Return some times of a segment, and the share of the volume at each."""
    points = np.zeros((len(segment.knots), 4))
    points[:, :3] = segment.values[:, :3]
    if model.heat:
        points[:, 3] = segment.values[:, -1] / model.heat.ambient
    if not np.ptp(points, axis=0).any():
        return segment.knots[[0, -1]], np.full(2, _share(model, points[0]))
    counts = np.ceil(np.linalg.norm(np.diff(points, axis=0), axis=1) / KNOT_GAP).clip(1)
    counts[np.diff(segment.knots) == 0] = 1
    places = np.append(0, counts.cumsum())
    every = np.arange(places[-1] + 1)
    times, *columns = (np.interp(every, places, x) for x in (segment.knots, *points.T))
    points = np.column_stack(columns)

    solved = _spread_over(points)
    shares = np.array([_share(model, point) for point in points[solved]])
    found = _interpolated(points[solved], shares, points)
    found[solved] = shares
    return times, np.minimum(found, 1)


def _share(model: Model, point: Array) -> float:
    """`point` has the field, and the rise in temperature as a share of the ambient one."""
    levels = np.append(point[:3], np.zeros(len(model.sources)))
    rise = point[3] * model.heat.ambient if model.heat else 0.0
    return wall.barrier_share(model.frozen(levels, rise)[0])


def _spread_over(points: Array) -> list[int]:
    """Choose the first and the last point, and then each time the farthest from those so far."""
    distances = np.linalg.norm(points - points[0], axis=1)
    gap = np.clip(distances.max() / FEWEST_GAPS, SAME_DRIVE, SOLVED_GAP)
    chosen = [0]
    following = len(points) - 1 if distances[-1] > gap else int(distances.argmax())
    while distances[following] > gap:
        chosen.append(following)
        distances = np.minimum(distances, np.linalg.norm(points - points[following], axis=1))
        following = int(distances.argmax())
    return chosen


def _interpolated(nodes: Array, values: Array, points: Array) -> Array:
    """Interpolate by the polyharmonic spline r⁵ with a quadratic part.

    The nodes mostly lie on a line, which leaves that part undetermined. So it is found by least
    squares, where SciPy's `RBFInterpolator` would refuse.
    """
    from scipy.spatial.distance import cdist

    size = np.ptp(points, axis=0).max()
    nodes, points = ((own - nodes[0]) / size for own in (nodes, points))

    def terms(at: Array) -> Array:
        factors = [np.ones(len(at)), *at.T]
        quadratic = [a * b for a, b in combinations_with_replacement(factors, 2)]
        return np.column_stack([cdist(at, nodes) ** 5, *quadratic])

    rows = terms(nodes)
    moments = rows[:, len(nodes) :].T
    matrix = np.vstack([rows, np.pad(moments, ((0, 0), (0, len(moments))))])
    weights = np.linalg.lstsq(matrix, np.pad(values, (0, len(moments))), rcond=None)[0]
    return terms(points) @ weights
