"""The sequence of meshes: the first, and each from the one before."""

import math
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.grading import SAMPLES, ErrorMap, Spacing, regraded
from fpsphere.fvm.schemes import REACH
from fpsphere.grid import Grid, middles
from fpsphere.physics.barrier import held_damping
from fpsphere.runtime.comm import world
from fpsphere.wer.volumes.convergence import Convergence
from fpsphere.wer.volumes.formulation import Formulation
from fpsphere.wer.volumes.orientation import AboutHardAxis

Edges = tuple[Array, Array]
"""The edges of the cells in φ and in θ."""

AXIAL_SHAPE = (1, 320)
FIRST_STEP, MOST_FIRST = 3.2, 12_000
"""A read's density falls by at most e to this power from cell to cell of its first mesh, unless
that takes more cells than these. On a coarser one a deep well's rate is mere noise."""


def shape(edges: Edges) -> tuple[int, int]:
    return len(edges[0]) - 1, len(edges[1]) - 1


def first(form: Formulation, floor: float) -> Edges:
    problem = form.orientation.problem
    n_phi, n_theta = AXIAL_SHAPE if problem.axisymmetric else form.orientation.first_shape
    around = Spacing.of(np.linspace(0, 2 * np.pi, n_phi + 1), 1)
    down = Spacing.of(np.linspace(*problem.boundary.theta_range, n_theta + 1), 1)
    if isinstance(form.orientation, AboutHardAxis):  # Orbits rise 1/√k out of the easy plane.
        height = middles(np.linspace(-np.pi / 2, np.pi / 2, SAMPLES + 1))
        density = 1 / np.hypot(height, 0.5 / np.sqrt(problem.model.hard_field))
        down = Spacing(0, np.pi, down.density * density / density.mean())
    if (damping := held_damping(problem)) and (weight := form.weight):
        seen = min(damping, 1, np.log(max(problem.end, 1) / floor) / weight.barrier)
        steps = weight.steps(Grid(*_edges(form, around, down), frame=form.orientation.frame()))
        ratios = np.maximum(seen * np.array(steps) / FIRST_STEP, 1)
        ratios /= max(np.sqrt(ratios.prod() * n_phi * n_theta / MOST_FIRST), 1)
        around, down = (
            replace(s, density=r * s.density) for s, r in zip((around, down), ratios, strict=True)
        )
    return _edges(form, around, down)


def enlarged(form: Formulation, edges: Edges, ratio: float) -> Edges:
    """Return the same grading, with `ratio` times the cells along each coordinate."""
    periodic = form.orientation.problem.boundary.phi[0] == "periodic"
    return _edges(form, Spacing.of(edges[0], ratio, periodic), Spacing.of(edges[1], ratio))


def graded(form: Formulation, errors: ErrorMap, convergence: Convergence) -> Edges:
    """Return a mesh that is finer everywhere, and most where the `errors` arise."""
    cells = convergence.growth**2
    return _edges(form, *regraded(errors, convergence.order, cells, convergence.least_growth))


def _edges(form: Formulation, around: Spacing, down: Spacing) -> Edges:
    """Round up to whole blocks of the linear solver, with an edge on the hemisphere's rim."""
    n_phi, n_theta = (REACH * math.ceil(s.count / REACH - 0.1) for s in (around, down))
    theta = down.edges(max(n_theta, world().size), form.orientation.theta_edge)
    if form.orientation.problem.axisymmetric:
        return np.array([0, 2 * np.pi]), theta
    if form.orientation.problem.boundary.has_seam:
        return np.linspace(0, 2 * np.pi, n_phi + 1), theta
    return around.edges(n_phi, form.orientation.phi_edge), theta
