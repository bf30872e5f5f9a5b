"""The macrospin that stands for a wide cell: its volume is scaled to give the solved barrier.

The share of the volume depends on the field and on the temperature, so it changes in time as they
do. A smaller volume has the same drift and a larger D.

In a field along the easy axis, each well has a share of its own. The equation has one D, which is
that of the well that cells may leave: the starting one, until a drive has pushed them out of it and
then turns against the far one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise

import numpy as np

from fpsphere import wall
from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.barrier import barrier_height, damping_left
from fpsphere.physics.bias import axial_bias
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.waveform import Segment, Waveform
from fpsphere.solve.slow import LONG
from fpsphere.wer import choices
from fpsphere.wer.volumes.escape import has_escape

WIDEST_GAP = 0.1
"""Along a varying drive, each point is at most this far from one whose barrier is solved. A
distance is in H_K, or in the ambient temperature."""
NARROWEST_GAP = 1e-5
"""Drives that are nearer than this count as one."""
FORETOLD = 0.01
"""Solves are added where the last ones differed from the interpolation by more than this many kT.
With them, it is about ten times nearer."""
KNOT_GAP = 0.002
"""The share is linear in time between drives that are this far apart. That is good to 1e-3 kT."""
MEMORY = 10.0
"""A cell has the smaller of its present share and that of this many τ before. The share rises
towards 1 as the barrier vanishes. But what a short pulse switches is a fluctuation from before it,
so without this a stronger pulse could disturb a cell less."""
ARRIVING = 20.0
"""Cells that a drive has pushed out of the starting well have reached the far one, or fallen back,
this many τ after it has ceased."""
RARE = 1e-6
"""A way over a barrier is neglected if it is this unlikely, at one attempt a τ."""


def scaled(problem: Problem) -> Problem:
    """Return the problem of the scaled macrospin. One with no `body` stays as it is."""
    model = problem.model
    if model.body is None:
        return problem
    first = wall.barrier_share(model)
    parts = []
    for number, (well, segment) in enumerate(_wells_at_risk(model, problem.end)):
        with choices.scope(f"barriers {number}"):
            parts.append(_shares_along(well, segment))
    if model.heat and has_escape(problem):
        # The escape rate takes the waveform's last value, for the temperature that is tended to.
        final = wall.barrier_share(model.frozen(model.first_levels)[0])
        parts.append((np.array([2 * problem.end]), np.array([final])))
    times, shares = (np.concatenate(column) for column in zip(*parts, strict=True))
    noise = Waveform((0.0, *times.tolist()), (0.0, *(first / shares - 1).tolist()))
    at_rest = first / wall.barrier_share(model.at_rest()) - 1 if problem.relax else 0.0
    cell = wall.as_scaled(model)
    if any(noise.values) or at_rest:
        noise = noise.maximum(noise.later(-MEMORY))
        cell = replace(cell, added_noise=noise, added_noise_at_rest=at_rest)
    return replace(problem, model=cell)


def returns_over_another_barrier(problem: Problem, numerics: Numerics) -> bool:
    """Return whether cells may come back from a far well whose share of the volume is another.

    That is so in a field along the easy axis. The full equation has one share at a time, and only
    the two-state equation gives each well its own. The barriers are rough here, and are taken at
    the extremes of the drive.
    """
    model = problem.model
    if model.body is None or problem.end <= LONG:
        return False
    attempts = np.log(problem.end)
    for drive in model.drive_corners(problem.end):
        near = model.frozen(drive[: len(model.signals)], drive[-1] if model.heat else 0.0)[0]
        wells = near, near.mirrored()
        shares = [wall.barrier_share(well) for well in wells]
        out, back = (
            min(shares) * (barrier_height(well) or 0) * damping_left(well, 1.0) ** 2
            for well in wells
        )
        # Once the starting well has emptied, the returns are all that it holds.
        sets_floor = out < attempts and back - out < -np.log(numerics.neglected)
        if shares[0] != shares[1] and (sets_floor or back < attempts - np.log(RARE)):
            return True
    return False


def return_warnings(problem: Problem, numerics: Numerics) -> list[str]:
    """Return the warning for a solve by the full equation, if it has such returns."""
    if not returns_over_another_barrier(problem, numerics):
        return []
    if any(well is not problem.model for well, _ in _wells_at_risk(problem.model, problem.end)):
        return []
    return [
        "Cells of this wide layer may come back from the far well, which has a barrier of its own "
        "in this field. The full equation gives both wells the starting one's volume, so a rate "
        "that such returns set is rough. A run without relax, snapshots or pinned numerics gives "
        "each well its own, from 10,000 tau on."
    ]


def _wells_at_risk(model: Model, end: float) -> Iterator[tuple[Model, Segment]]:
    """Cut the drive into parts, each with the model that starts in the well at risk then."""
    far_from = np.inf
    for segment in model.segments(end):
        knots, bias = segment.knots, axial_bias(model, segment.values)
        if not (segment.values[:, :3] @ model.pole).any():
            # Both wells have one share here, so it is enough to know when the push has ceased.
            pushes = np.flatnonzero(bias < 0)
            if len(pushes):
                far_from = knots[min(pushes[-1] + 1, len(knots) - 1)] + ARRIVING
            yield model, segment
            continue
        k = np.flatnonzero((bias[:-1] < 0) != (bias[1:] < 0))
        turns = knots[k] + (knots[k + 1] - knots[k]) * bias[k] / (bias[k] - bias[k + 1])
        edges = [segment.start, *turns, segment.end]
        for count, (first, last) in enumerate(pairwise(edges)):
            if (bias[0] < 0) == (count % 2 == 0):
                far_from = last + ARRIVING
            middle = min(max(first, far_from), last)
            if middle > first:
                yield model, segment.between(first, middle)
            if last > middle:
                yield model.mirrored(), segment.between(middle, last)


def _shares_along(model: Model, segment: Segment) -> tuple[Array, Array]:
    """Return some times of a segment, and the share of the volume at each."""
    points = np.zeros((len(segment.knots), 4))
    points[:, :3] = segment.values[:, :3]
    if model.heat:
        points[:, 3] = segment.values[:, -1] / model.heat.ambient
    if not np.ptp(points, axis=0).any():
        return segment.knots[[0, -1]], np.full(2, wall.barrier_share(_cell(model, points[0])))
    counts = np.ceil(np.linalg.norm(np.diff(points, axis=0), axis=1) / KNOT_GAP).clip(1)
    counts[np.diff(segment.knots) == 0] = 1
    choices.same("count of knots", len(counts))
    places = np.append(0, choices.fixed("points", counts).cumsum())
    every = np.arange(places[-1] + 1)
    times, *columns = (np.interp(every, places, x) for x in (segment.knots, *points.T))
    # An edge that is over before the density can follow needs its barriers less exactly.
    allowed = FORETOLD * max(MEMORY / (segment.end - segment.start), 1)
    along = np.column_stack(columns)
    if choices.are_replayed():
        solved = {k: wall.barrier_share(_cell(model, along[k])) for k in choices.kept("solves")}
    else:
        solved = _solved_shares(model, along, allowed)
        choices.keep("solves", list(solved))
    shares = _interpolated(along[list(solved)], [*solved.values()], along)
    shares[list(solved)] = [*solved.values()]
    return times, np.minimum(shares, 1)


def _cell(model: Model, point: Array) -> Model:
    """`point` has the field, and the rise in temperature as a share of the ambient one."""
    levels = np.append(point[:3], np.zeros(len(model.sources)))
    return model.frozen(levels, point[3] * model.heat.ambient if model.heat else 0.0)[0]


def _solved_shares(model: Model, points: Array, allowed: float) -> dict[int, float]:
    """Return the share at some of the `points`, by their numbers.

    The point that is farthest from all solves so far is solved next, until none is too far.
    `gaps` has how far that is for each point. It is lowered around any solve that the interpolation
    has missed by more than the `allowed` kT.
    """
    solved: dict[int, float] = {}
    distances = np.full(len(points), np.inf)
    gaps = np.full(
        len(points), np.clip(np.ptp(points, axis=0).max() / 3, NARROWEST_GAP, WIDEST_GAP)
    )
    waiting = [len(points) - 1, 0]
    while waiting or (distances > gaps).any():
        k = waiting.pop() if waiting else int(np.where(distances > gaps, distances, 0).argmax())
        if distances[k] <= NARROWEST_GAP:
            continue
        cell = _cell(model, points[k])
        share = wall.barrier_share(cell)
        from_here = np.linalg.norm(points - points[k], axis=1)
        if len(solved) > 1:
            (foretold,) = _interpolated(points[list(solved)], [*solved.values()], points[[k]])
            missed = abs(foretold - share) * (barrier_height(cell) or 0)
            around = from_here < distances[k]
            # The last solve in a place says more than the earlier ones, which were farther apart.
            gaps[around] = max(distances[k] / 3, NARROWEST_GAP) if missed > allowed else WIDEST_GAP
        solved[k] = share
        distances = np.minimum(distances, from_here)
    return solved


def _interpolated(nodes: Array, values: list[float], points: Array) -> Array:
    """Interpolate by the polyharmonic spline r⁵ with a quadratic part.

    The nodes mostly lie on a line, which leaves that part undetermined. So it is found by least
    squares, where SciPy's `RBFInterpolator` would refuse.
    """
    from scipy.spatial.distance import cdist

    size = np.ptp(nodes, axis=0).max() or 1.0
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
