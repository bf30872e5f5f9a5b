"""How far one implicit step reaches across the rows of a mesh."""

import math
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.runtime.comm import Comm


@dataclass(frozen=True)
class Reach:
    """(M + shift K)⁻¹ b fades by a factor e within shift |v| + √(shift D) of where b is.

    `carried` is the largest |v| and `spread` the largest √D, each over the height of its row.
    """

    carried: float
    spread: float

    @classmethod
    def of(cls, grid: Grid, speed: Array, diffusion: float, comm: Comm) -> "Reach":
        """`speed` bounds |v| on the slab's faces of constant θ. All ranks get the same answer."""
        gaps = np.diff(grid.own_theta)
        speeds = speed.reshape(len(speed), -1).max(axis=1)
        carried = comm.max((np.maximum(speeds[:-1], speeds[1:]) / gaps).max())
        return cls(carried, comm.max(math.sqrt(diffusion) / gaps.min()))

    def rows(self, shift: float) -> float:
        return shift * self.carried + math.sqrt(shift) * self.spread
