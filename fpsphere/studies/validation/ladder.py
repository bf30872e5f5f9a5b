"""The levels of a refinement study, their sizes, and the order at which they should converge."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.files import mesh_file
from fpsphere.case.keys import spelling
from fpsphere.case.mesh import FEWEST_AROUND
from fpsphere.errors import InputError
from fpsphere.fvm.schemes import ORDERS
from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.studies.terms import check_mesh

LEVEL_TOLERANCE = 1e-4
"""Chosen time steps get this tolerance on every level, unless the ladder has its own. They aim at a
tenth of it."""
MOST_LEVELS = 50
_TOLERANCE = units.number(LEVEL_TOLERANCE, 1e-8, 0.5)
_SECOND_ORDER_WHEN_FINE = ("sg", "hybrid-monotone")
"""These schemes tend to the central one as the Péclet number falls below 1."""


@dataclass(frozen=True, eq=False)
class Ladder:
    """The `levels` of one scheme, from coarse to fine. `name` is that of their file.

    `h` is each level's cell size in radians, and `sizes` is what the error is a power of: `h`, or
    the step where the mesh stays the same. `orders` holds each power that the leading error may
    have. `fixed` names the keys that no level refines, whose error the levels cannot show.
    """

    scheme: str
    name: str
    levels: list[Numerics]
    h: Array
    sizes: Array
    orders: tuple[float, ...]
    fixed: list[str]

    def label(self, index: int) -> str:
        n_phi, n_theta = shape_of(self.levels[index])
        return f"{self.scheme} level {index} ({n_phi} x {n_theta})"


def shape_of(level: Numerics) -> tuple[int, int]:
    """Return the numbers of cells in φ and in θ."""
    assert level.mesh is not None
    phi, theta = level.mesh
    return len(phi) - 1, len(theta) - 1


def default_ladder(problem: Problem, scheme: str) -> str:
    if problem.axisymmetric:
        return "ladder-axial" if scheme == HIGH_ORDER else "ladder-axial-two-point"
    return "ladder-seventh-order" if scheme == HIGH_ORDER else "ladder-low-order"


def read_ladder(case: Case, problem: Problem, scheme: str, name: str) -> Ladder:
    """Return the case's numerics with this scheme, on each level of the file of this `name`."""
    levels = _levels(case.replace({"numerics.method": None, "numerics.scheme": scheme}), name)
    for level in levels:
        check_mesh(problem, level, f"--ladder {name}")
    n_phi, n_theta = np.array([shape_of(level) for level in levels]).T
    steps = np.array([level.dt or np.nan for level in levels])
    low, high = problem.boundary.theta_range
    width, height = 2 * np.pi / n_phi, (high - low) / n_theta
    if not np.ptp(n_phi):
        h = height
    elif not np.ptp(n_theta):
        h = width
    else:
        h = np.sqrt(width * height)
    sizes = h if np.ptp(h) else steps
    if not (np.diff(sizes) < 0).all():
        raise InputError(f"--ladder: each level of {name} must be finer than the one before it.")

    orders = _mesh_orders(problem, scheme) if np.ptp(h) else []
    if steps[-1] < steps[-2]:
        # The step is this power of the size.
        power = float(np.log(steps[-2] / steps[-1]) / np.log(sizes[-2] / sizes[-1]))
        orders += [round(power * order, 2) for order in _step_orders(problem, levels[-1])]
    is_fixed = {
        "n_phi": not np.ptp(n_phi) and n_phi[0] >= FEWEST_AROUND and not problem.axisymmetric,
        "n_theta": not np.ptp(n_theta),
        "dt": steps[-1] == steps[-2],
    }
    fixed = [key for key, stays in is_fixed.items() if stays]
    return Ladder(scheme, name, levels, h, sizes, tuple(sorted(set(orders))), fixed)


def _mesh_orders(problem: Problem, scheme: str) -> list[float]:
    at_wall = scheme == HIGH_ORDER and not problem.boundary.whole_sphere
    orders: list[float] = [ORDERS[scheme]]
    if at_wall or scheme in _SECOND_ORDER_WHEN_FINE:
        orders.append(2)
    if (terms := problem.model.terms) and terms.order and terms.order < ORDERS[scheme]:
        orders.append(terms.order)
    return orders


def _step_orders(problem: Problem, level: Numerics) -> list[float]:
    """The L-stable step has order 7, or 5 if it cannot follow the precession, or 4 on a ramp."""
    if level.theta is not None:
        return [2] if level.theta == 0.5 else [1]
    if all(segment.constant for segment in problem.model.segments(problem.end)):
        return [5, 7]
    return [4]


def _levels(case: Case, name: str) -> list[Numerics]:
    """A level without `dt` has the case's, shortened as the rows grow; or else chosen steps."""
    numerics = reduction(case).numerics
    content = {spelling(key): value for key, value in mesh_file(name, "--ladder", Path()).items()}
    key = f"--ladder: the tolerance of {name}"
    own = units.quantity(content.get("tolerance", LEVEL_TOLERANCE), key, _TOLERANCE)
    tolerance = min(numerics.tolerance, own)
    tables = _tables(content.get("level"), name)
    meshes = [{key: value for key, value in table.items() if key != "dt"} for table in tables]
    cases = [case.replace({"numerics.mesh": mesh}) for mesh in meshes]
    rows = [shape_of(reduction(level).numerics)[1] for level in cases]
    levels = []
    for level, table, count in zip(cases, tables, rows, strict=True):
        if "dt" in table:
            level = level.replace({"numerics.dt": table["dt"]})
        elif numerics.dt is not None:
            level = level.replace({"numerics.dt": f"{numerics.dt * rows[-1] / count!r} tau"})
        levels.append(replace(reduction(level).numerics, tolerance=tolerance))
    return levels


def _tables(levels: Any, name: str) -> list[dict[str, Any]]:
    if (
        not isinstance(levels, list)
        or not 2 <= len(levels) <= MOST_LEVELS
        or not all(isinstance(level, dict) for level in levels)
    ):
        raise InputError(
            f"--ladder: {name} must have from 2 to {MOST_LEVELS} [[level]] tables, each with "
            "n_phi, n_theta and optionally dt."
        )
    return [{spelling(key): value for key, value in level.items()} for level in levels]
