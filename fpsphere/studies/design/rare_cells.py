"""Choose which cells of an array to solve.

The mean is set by rare cells, several σ out. So the solves go where they count: an interpolant
of the log-odds over the standard normal variables z is integrated against the normal density,
new cells are solved where that integrand is large and no cell is near, and this repeats until
the mean stops moving.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import Impossible
from fpsphere.search.bisection import last_true
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver

SOFTEST, HOLDING = 2.0, 10.0
"""In kT. A cell with less of a barrier than the first, or with none, counts as one with that much.
One with less than the second loses its bit within microseconds, and is no array's best."""
NEAR, FAR = 2.5, 6
"""The first cells lie this many σ out."""
LOOSE = 0.1
"""From this tolerance on, fewer cells a round and fewer nodes serve."""


@dataclass(frozen=True)
class Variable:
    parameter: Parameter
    sigma: float


class Cells:
    """The cells solved so far, by their z.

    All share the rows of the nominal `request`, as shares of each cell's own `time.end`. Unless
    that is varied, they are the same seconds.
    """

    def __init__(self, request: Request, variables: list[Variable], solver: Solver) -> None:
        self.request = request
        self.variables = variables
        self.solver = solver
        self.reduced = reduction(request.case)
        self.times = self.reduced.problem.times if request.times is None else request.times
        self.floor = request.floor or self.reduced.numerics.floor
        self.least = self.floor / 100
        self.z: Array = np.empty((0, len(variables)))
        self.rates: list[Rates] = []
        self.deltas: list[float] = []
        self.impossible: list[str] = []
        self._cases: dict[bytes, Case] = {}

    @property
    def is_rough(self) -> bool:
        """Whether the tolerance is so loose that fewer cells a round, and fewer nodes, serve."""
        return (self.request.tolerance or 0) >= LOOSE

    def settings(self, z: Array) -> dict[str, Any]:
        return {
            str(v.parameter.key): v.parameter.written(v.parameter.value + v.sigma * x)
            for v, x in zip(self.variables, z, strict=True)
        }

    def _cell(self, z: Array) -> Case:
        if (key := z.tobytes()) not in self._cases:
            self._cases[key] = self.request.case.replace(self.settings(z))
        return self._cases[key]

    def _delta(self, z: Array) -> float:
        try:
            return reduction(self._cell(z)).scales.delta
        except Impossible:
            return 0.0

    def within(self, z: Array, delta: float) -> Array:
        """z, or the point on the way to it at which the barrier has fallen to `delta`."""
        delta = min(delta, self.reduced.scales.delta * delta / (2 * HOLDING))
        if self._delta(z) >= delta * (1 - 1e-3):
            return z
        near = last_true(lambda share: self._delta(share * z) >= delta, 0.0, 1.0, 20)
        return near * z if self._delta(near * z) < 1.1 * delta else z

    def softened(self, nodes: Array) -> Array:
        """`within` for many nodes, by an interpolant of the barriers so far."""
        known = np.flatnonzero(self.deltas)
        delta = _fitted(self.z[known], np.array(self.deltas)[known], "cubic")
        least = min(SOFTEST, self.reduced.scales.delta * SOFTEST / (2 * HOLDING))
        soft = np.flatnonzero(delta(nodes) < least)
        moved = nodes.copy()
        if len(soft):
            moved[soft] *= last_true(
                lambda share: (delta(share * nodes[soft]) >= least)[:, None], 0.0, 1.0, 12
            )
        return moved

    def solve(self, points: Array) -> list[Rates]:
        points = np.array([self.within(z, SOFTEST) for z in points])
        found = self.rates_at(points)
        self.z = np.vstack([self.z, points])
        self.deltas += [self._delta(z) for z in points]
        self.rates = self.rates + found
        return found

    def request_at(self, z: Array) -> Request:
        cell = self._cell(z)
        times = self.times * (reduction(cell).end / self.reduced.end)
        request = replace(self.request, case=cell, times=times, floor=self.least * 10)
        if request.rough:  # The cell may be one that is solved finely all the same.
            return replace(request, tolerance=None, rough=False).roughly()
        return request

    def rates_at(self, points: Array) -> list[Rates]:
        """A cell that cannot exist, as with a negative size or damping, always fails."""
        requests = {}
        for k, z in enumerate(points):
            try:
                requests[k] = self.request_at(z)
            except Impossible as error:
                self.impossible.append(f"{np.linalg.norm(z):.2g} sigma ({error})")
        solved = dict(
            zip(requests, self.solver.rates(list(requests.values()), "cells"), strict=True)
        )
        failing = Rates(np.ones_like(self.times), 0 * self.times, True, [])
        return [solved.get(k, failing) for k in range(len(points))]

    def interpolant(self, rows: Array | slice) -> Callable[[Array], Array]:
        values = np.array([rates.values[rows] for rates in self.rates])
        fitted = _fitted(self.z, np.log(values + self.least) - np.log(1 - values + 1e-3), "quintic")
        return lambda z: np.clip(
            special.expit(fitted(z)) * (1 + 1e-3 + self.least) - self.least, 0, 1
        )


def _fitted(z: Array, values: Array, kernel: str) -> Callable[[Array], Array]:
    from scipy.interpolate import RBFInterpolator

    distinct = np.unique(z.round(6), axis=0, return_index=True)[1]
    return RBFInterpolator(z[distinct], values[distinct], kernel=kernel, smoothing=1e-6)  # type: ignore[no-any-return]


@lru_cache(maxsize=8)
def quadrature(dimension: int, floor: float, rough: bool = False) -> tuple[Array, Array]:
    """Nodes and their weights under the normal density, out to where it is far below the floor."""
    reach = np.sqrt(2 * np.log(1 / min(floor, 1e-12))) + 1.1
    if dimension == 1:
        nodes = np.linspace(-reach, reach, 681)[:, None]
        weights = np.exp(-0.5 * nodes[:, 0] ** 2)
    else:
        from scipy.stats import qmc

        wide = reach / 3.9
        nodes = wide * special.ndtri(
            qmc.Sobol(dimension, seed=0).random_base2(min(11 + 2 * dimension, 19) - 2 * rough)
        )
        nodes = nodes[np.linalg.norm(nodes, axis=1) < reach]
        weights = np.exp(-0.5 * (nodes**2).sum(axis=1) * (1 - wide**-2))
    return nodes, weights / weights.sum()


def first_design(dimension: int) -> Array:
    """The nominal cell, cells along each axis, and cells between each pair of axes."""
    axes = np.eye(dimension)
    pairs = [
        s * NEAR * (axes[i] + t * axes[j])
        for i, j in combinations(range(dimension), 2)
        for s in (1, -1)
        for t in (1, -1)
    ]
    return np.array(
        [0 * axes[0], *(z * axis for z in (-FAR, -NEAR, NEAR, FAR) for axis in axes), *pairs]
    )


def next_design(cells: Cells, nodes: Array, weights: Array, rows: Array) -> Array:
    """Nodes that carry much of some row's mean, and lie far from every solved cell."""
    from scipy.spatial.distance import cdist

    stride = -(-len(nodes) // 20_000)
    nodes = nodes[::stride]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, 12).astype(int))]
    # The root lets in cells whose rate the interpolant may be too hopeful about.
    shares = weights[::stride, None] * (cells.interpolant(rows)(nodes) + cells.least)
    importance = np.sqrt((shares / shares.sum(axis=0)).max(axis=1))
    distance = cdist(nodes, cells.z).min(axis=1)
    chosen = []
    for _ in range((2 if cells.is_rough else 4) * nodes.shape[1]):
        chosen.append(nodes[np.argmax(importance * distance**3)])
        distance = np.minimum(distance, np.linalg.norm(nodes - chosen[-1], axis=1))
    return np.array(chosen)


def mean_solver_error(cells: Cells, mean: Array) -> Array:
    """The cells' relative errors, weighted by their part in the mean."""
    density = np.exp(-0.5 * (cells.z**2).sum(axis=1))
    values, errors = (
        density @ np.array([getattr(r, name) for r in cells.rates]) for name in ("values", "errors")
    )
    return np.minimum(mean * errors / np.maximum(values, cells.least), 1) + cells.least  # type: ignore[no-any-return]


def corner(cells: Cells, distance: float) -> Array:
    """The z within this many σ with the highest rate, or for a negative distance the lowest."""
    values = cells.rates[0].values
    sign = np.sign(distance)
    seen = np.flatnonzero(values >= min(100 * cells.floor, values[1]))[-1]
    rate = cells.interpolant(np.array([seen]))
    axes = np.eye(cells.z.shape[1])
    z = distance * axes[0] * (len(axes) == 1)
    for _ in range(20 * (len(axes) > 1)):
        ratios = (rate(z + 0.3 * axes) + cells.least) / (rate(z - 0.3 * axes) + cells.least)
        slope = np.log(ratios)[:, 0]
        z = (
            z + distance * slope / (np.linalg.norm(slope) or 1)
            if slope.any() or z.any()
            else distance * axes[0]
        )
        z *= abs(distance) / np.linalg.norm(z)
    ends = [cells.within(end, SOFTEST if sign > 0 else HOLDING) for end in (z, -z)]
    # Where the rate turns on the way, a nearer cell is the corner; but only by a clear margin.
    line = np.vstack([ends, np.linspace(ends[0], ends[1], 41)])
    logs = sign * np.log(rate(line)[:, 0] + 100 * cells.least)
    logs[2:] -= 0.1
    return line[logs.argmax()]  # type: ignore[no-any-return]
