"""The figures that the search sees, each anchored to its full solve at one design.

A figure F is made of the rates R_j of a few cells, which are solved roughly:

    F(x) = F(x₀) Σ_j share_j (R_j(x)/R_j(x₀))^power_j,     Σ_j share_j = 1.

So it has the confirmed value at the anchor x₀, and the error of a rough solve counts only as far as
it changes from there. A rate at one corner has one such cell. For the mean of an array, each cell
stands for those that are nearest to it. No share is negative, so no design gains by a worse cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.optimum.design import Design
from fpsphere.studies.design import rare_cells
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.design.variation import array_mean, cells_of
from fpsphere.studies.rates import OF_CELLS, Request, Solver

APART = 0.7
"""The centre of an array's failing cells joins the cells that stand for it, unless one of those is
within this many σ."""

Ask = Callable[[Design], Request]


class Part(NamedTuple):
    ask: Ask
    share: float = 1.0
    power: float = 1.0


@dataclass(frozen=True, eq=False)
class Term:
    """The figure `name`, whose logarithm at the anchor is `log`.

    It has `parts`, or else a function that gives it `exactly` and with no solve.
    """

    name: str
    log: float
    parts: tuple[Part, ...] = ()
    exactly: Callable[[Design], float] | None = None


class Arrays:
    """It remembers which cells have stood for each array, so that a search cannot neglect one that
    has failed before."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._centres: dict[object, list[Array]] = {}

    def parts(self, ask: Ask, anchor: Design, key: object, power: float = 1.0) -> list[Part]:
        """Return the parts of a request. That of an array is the mean of a `power` of the rate."""
        request = ask(anchor)
        if request.rate in OF_CELLS:
            return [Part(ask, 1.0, power)]
        cells = array_mean(of_cells(request), self._solver).cells
        axes = rare_cells.NEAR * np.eye(len(cells.variables))
        points = self._centres.setdefault(key, [0 * axes[0], *axes, *-axes])
        nodes, weights = rare_cells.quadrature(len(axes), cells.floor, True)
        rates = cells.interpolant(np.array([-1]))(cells.softened(nodes))[:, 0] + cells.least
        shares = weights * (rates / rates.max()) ** power
        shares /= shares.sum()
        centre = shares @ nodes
        if np.linalg.norm(np.array(points) - centre, axis=1).min() > APART:
            points.append(centre)
        nearest = np.linalg.norm(nodes[:, None] - np.array(points), axis=2).argmin(axis=1)
        sums = np.bincount(nearest, shares, len(points))
        array = lru_cache(maxsize=None)(lambda own: cells_of(of_cells(ask(own)), self._solver))
        return [
            Part(partial(_cell, array, cells.within(z, rare_cells.SOFTEST)), share, power)
            for z, share in zip(points, sums, strict=True)
            if share
        ]


def _cell(array: Callable[[Design], rare_cells.Cells], z: Array, design: Design) -> Request:
    return array(design).request_at(z)
