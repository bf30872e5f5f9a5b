"""How far one implicit step reaches beyond a rank's slab."""

import math
from collections.abc import Callable

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.runtime.comm import Comm

DECAYS = 24


def neighbourhood(
    grid: Grid, speed: Array, diffusion: float, comm: Comm
) -> Callable[[float], Array | None]:
    """From a shift to the unknowns on which this rank's part of (M + shift K)⁻¹ b depends.

    The inverse of a two-point operator fades over a length of at most shift |v| + √(shift D), plus
    a cell. A solve on the slab and `DECAYS` such lengths around it is thus exact in every cell,
    however small its density. The answer is None, on all ranks, if that is over half a slab more.
    `speed` bounds |v| on the slab's faces of constant θ.
    """
    gaps = np.diff(grid.own_theta)
    speeds = speed.reshape(len(speed), -1).max(axis=1)
    carried = comm.max((np.maximum(speeds[:-1], speeds[1:]) / gaps).max())
    spread = comm.max(math.sqrt(diffusion) / gaps.min())
    first = grid.rows.start * grid.n_phi + grid.rank
    total = grid.cells + grid.ranks

    def unknowns(shift: float) -> Array | None:
        rows = math.ceil(DECAYS * (shift * carried + math.sqrt(shift) * spread + 1))
        if rows > grid.n_theta // grid.ranks // 2:
            return None
        found = np.arange(first - rows * grid.n_phi, first + (len(grid.rows) + rows) * grid.n_phi)
        if grid.boundary.theta[0] == "periodic":
            return np.unique(found % total)
        return found[(found >= 0) & (found < total)]

    return unknowns
