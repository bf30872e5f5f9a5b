"""A mesh as a case or a file of meshes/ gives it."""

from typing import Any

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.keys import sequence, spelling, whole_number
from fpsphere.errors import InputError
from fpsphere.grid import Grid, middles, through
from fpsphere.io.text import did_you_mean
from fpsphere.physics.problem import Problem

_KEYS = ("n_phi", "n_theta", "phi_grading", "theta_grading")
_RELATIVE = units.number(2, 0.01, 100)
FEWEST_AROUND = 4
"""A mesh with fewer cells in φ can describe only an axisymmetric case."""


def mesh_edges(raw: Any, problem: Problem, key: str = "numerics.mesh") -> tuple[Array, Array]:
    """From [n_phi, n_theta], or a table of them with optional gradings."""
    if not isinstance(raw, dict):
        raw = dict(zip(_KEYS, sequence(raw, key, 2, "[128, 1024]"), strict=False))
    spec = {spelling(name): value for name, value in raw.items()}
    for name in set(spec) - set(_KEYS):
        hint = (
            "This is a ladder, for `fpsphere refine --ladder`."
            if name == "level"
            else did_you_mean(name, _KEYS)
        )
        raise InputError(f"{key}: {name} is not a key of a mesh. {hint}")
    n_phi = whole_number(spec.get("n_phi"), f"{key}: n_phi", 1)
    n_theta = whole_number(spec.get("n_theta"), f"{key}: n_theta", 4)
    limits.check(key, n_phi * n_theta, limits.CELLS, "cells", "Use a coarser mesh.")
    limits.check(
        key, max(n_phi, n_theta), 1_000_000, "cells along one coordinate", "Use a coarser mesh."
    )
    if n_phi < FEWEST_AROUND and not problem.axisymmetric:
        raise InputError(
            f"{key}: this case is not axisymmetric, so n_phi = {n_phi} cannot describe it. Use 32 "
            "or more."
        )
    phi = _graded(spec.get("phi_grading", [1]), f"{key}: phi_grading", n_phi, 0, 2 * np.pi)
    theta = _graded(
        spec.get("theta_grading", [1]),
        f"{key}: theta_grading",
        n_theta,
        *problem.boundary.theta_range,
    )
    if "theta_grading" in spec:
        theta = through(theta, np.pi / 2)
    Grid(phi, theta, problem.boundary)
    return phi, theta


def _graded(raw: Any, key: str, count: int, low: float, high: float) -> Array:
    """Cells whose number per radian goes smoothly through the values, from `low` to `high`."""
    if not isinstance(raw, list) or not 0 < len(raw) <= 1000:
        raise InputError(f"{key}: expected a list of relative cell densities, such as [1, 3, 1].")
    logs = np.log([units.quantity(value, key, _RELATIVE) for value in raw])
    if not np.ptp(logs):
        return np.linspace(low, high, count + 1)
    place = np.linspace(0, len(logs) - 1, 200_001)
    middle = middles(place)
    eased = np.floor(middle) + (1 - np.cos(np.pi * (middle % 1))) / 2
    total = np.concatenate([[0], np.cumsum(np.exp(np.interp(eased, np.arange(len(logs)), logs)))])
    return np.interp(
        np.linspace(0, total[-1], count + 1), total, np.linspace(low, high, len(place))
    )
