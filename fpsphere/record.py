"""What a job found, as plain data. Plots and files are made from this alone."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid

Table = dict[str, Array]


def stacked(parts: list[Table]) -> Table:
    """Return one table with the rows of several that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True, eq=False)
class Densities:
    """`rho` [time, θ, φ] is the probability per steradian at the times `tau`.

    `phi` and `theta` are the cells' edges about the mesh's own pole. `directions` [xyz, θ, φ] gives
    their centres in the device's axes. Under MPI each rank has its own rows, until they are saved
    and opened again.

    `chance_to_fail` is the chance that a magnet in each cell ends as the main rate counts it.
    `failing` is the density of those magnets, and integrates to 1. Both are shaped as `rho`. Only
    `run` gives them.
    """

    tau: Array
    rho: Array
    grid: Grid = field(repr=False)
    failing: Array | None = None
    chance_to_fail: Array | None = None

    @classmethod
    def of(cls, tau: Array, cells: Any, grid: Grid) -> "Densities":
        return cls(tau, np.reshape(cells, (len(tau), -1, grid.n_phi)), grid)

    @property
    def arrays(self) -> dict[str, Array]:
        """Those of `rho`, `failing` and `chance_to_fail` that there are."""
        found = {"rho": self.rho, "failing": self.failing, "chance_to_fail": self.chance_to_fail}
        return {name: values for name, values in found.items() if values is not None}

    @property
    def phi(self) -> Array:
        return self.grid.phi

    @property
    def theta(self) -> Array:
        return self.grid.own_theta

    @property
    def areas(self) -> Array:
        return self.grid.areas.reshape(self.rho.shape[1:])

    @property
    def directions(self) -> Array:
        return self.grid.points(*self.grid.centres())


@dataclass(eq=False, repr=False)
class Record:
    """`tables` holds the job's further CSV files by their stems, and `maps` further densities."""

    table: Table
    summary: dict[str, Any]
    tables: dict[str, Table] = field(default_factory=dict)
    densities: Densities | None = None
    maps: dict[str, Densities] = field(default_factory=dict)
