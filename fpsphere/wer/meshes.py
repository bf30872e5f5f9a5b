"""The meshes of a ladder: the first, and each from the one below."""

import math
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.grading import SAMPLES, ErrorMap, Spacing, regraded
from fpsphere.fvm.schemes import REACH
from fpsphere.grid import Grid, middles
from fpsphere.runtime.comm import world
from fpsphere.wer.estimate import Refinement
from fpsphere.wer.form import Form

Edges = tuple[Array, Array]

ROUND, TILTED, FLAT, AXIAL = (32, 48), (20, 56), (48, 28), (1, 320)
"""The cells in φ and θ to begin with: about the fewest that show where more are needed."""
FIRST_STEP, MOST_FIRST = 3.2, 12_000
"""A read's density falls by at most e to this power from cell to cell of its first mesh, unless
that takes more cells than these. On a coarser one a deep well's rate is mere noise."""


def first(form: Form, floor: float) -> Edges:
    problem = form.problem
    n_phi, n_theta = (
        AXIAL
        if problem.axisymmetric
        else FLAT
        if form.sideways
        else TILTED
        if form.tilted
        else ROUND
    )
    around = Spacing.of(np.linspace(0, 2 * np.pi, n_phi + 1), 1)
    down = Spacing.of(np.linspace(*problem.boundary.theta_range, n_theta + 1), 1)
    if form.sideways:  # orbits rise 1/√k out of the easy plane
        height = middles(np.linspace(-np.pi / 2, np.pi / 2, SAMPLES + 1))
        shape = 1 / np.hypot(height, 0.5 / np.sqrt(problem.model.hard_field))
        down = Spacing(0, np.pi, down.density * shape / shape.mean())
    if form.damping and (weight := form.weight):
        seen = min(form.damping, 1, np.log(max(problem.end, 1) / floor) / weight.barrier)
        steps = weight.steps(Grid(*_edges(form, around, down), frame=form.frame()))
        ratios = np.maximum(seen * np.array(steps) / FIRST_STEP, 1)
        ratios /= max(np.sqrt(ratios.prod() * n_phi * n_theta / MOST_FIRST), 1)
        around, down = (
            replace(s, density=r * s.density) for s, r in zip((around, down), ratios, strict=True)
        )
    return _edges(form, around, down)


def enlarged(form: Form, edges: Edges, ratio: float) -> Edges:
    """The same shape, with `ratio` times the cells along each coordinate."""
    periodic = form.problem.boundary.phi[0] == "periodic"
    return _edges(form, Spacing.of(edges[0], ratio, periodic), Spacing.of(edges[1], ratio))


def refined(form: Form, errors: ErrorMap, refinement: Refinement) -> Edges:
    """Finer everywhere, and most where the `errors` arise."""
    return _edges(form, *regraded(errors, refinement.order, refinement.growth**2, refinement.least))


def _edges(form: Form, around: Spacing, down: Spacing) -> Edges:
    """Whole tiles of cells, with an edge on the rim of the starting hemisphere."""
    n_phi, n_theta = (REACH * math.ceil(s.count / REACH - 0.1) for s in (around, down))
    theta = down.edges(
        max(n_theta, world().size), None if form.sideways or form.tilted else np.pi / 2
    )
    if form.problem.axisymmetric:
        return np.array([0, 2 * np.pi]), theta
    if form.problem.boundary.has_seam:
        return np.linspace(0, 2 * np.pi, n_phi + 1), theta
    return around.edges(n_phi, np.pi if form.sideways else None), theta
