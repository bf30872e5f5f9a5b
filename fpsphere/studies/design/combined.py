"""The mean over an array of a function of several rates of each cell."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.studies.design.rare_cells import Cells
from fpsphere.studies.design.variation import cells_of, mean_of
from fpsphere.studies.drives import varies
from fpsphere.studies.rates import Rates, Request, Solver


def combined_mean(
    requests: list[Request],
    function: Callable[[Array], Array],
    doubts: Array,
    floor: float,
    solver: Solver,
) -> Rates:
    """Return the mean of a rising `function` of the rates [request, row], down to the `floor`.

    The requests are for single cells, and have equally many rows. The keys that any of them varies
    must be among those of one. Each rate may be too low by its factor in `doubts`.
    """

    def combined(parts: list[Rates]) -> Rates:
        values = np.array([part.values for part in parts])
        uppers = np.minimum(doubts * (values + [part.errors for part in parts]), 1)
        converged = all(part.converged for part in parts)
        warnings = [warning for part in parts for warning in part.warnings]
        return Rates(function(values), function(uppers) - function(values), converged, warnings)

    if not any(varies(request.case) for request in requests):
        return combined(solver.rates(requests, "cells"))
    return mean_of(_CombinedCells(requests, combined, floor, solver)).rates


class _CombinedCells(Cells):
    """A cell is equally many σ out in each request that varies a key."""

    def __init__(
        self,
        requests: list[Request],
        combined: Callable[[list[Rates]], Rates],
        floor: float,
        solver: Solver,
    ) -> None:
        self._parts = [cells_of(r, solver) if varies(r.case) else r for r in requests]
        self._combined = combined
        arrays = [part for part in self._parts if isinstance(part, Cells)]
        widest = max(arrays, key=lambda part: len(part.variables))
        super().__init__(replace(widest.request, floor=floor), widest.variables, solver)

    def rates_at(self, points: Array) -> list[Rates]:
        keys = [variable.parameter.key for variable in self.variables]
        columns = []
        for part in self._parts:
            if isinstance(part, Cells):
                own = [keys.index(variable.parameter.key) for variable in part.variables]
                columns.append(part.solve(points[:, own]))
            else:
                columns.append(self.solver.rates([part], "cells") * len(points))
        return [self._combined(list(row)) for row in zip(*columns, strict=True)]
