"""A problem as the engines take it: in the mesh's frame, so that z is the starting pole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.boundary import KINDS, Boundary, is_pole
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.model import SAMPLE_POINTS, Model
from fpsphere.physics.waveform import Segment

CHUNK = 2048
"""The most steps that an engine is handed at once."""


class Walls(NamedTuple):
    """The kind of each side, as its index in `KINDS`; −1 where there is no wall."""

    theta_low: int
    theta_high: int
    phi_low: int
    phi_high: int
    low: float
    high: float

    @classmethod
    def of(cls, boundary: Boundary) -> "Walls":
        theta = (
            -1 if is_pole(a) else KINDS.index(k)
            for k, a in zip(boundary.theta, boundary.theta_range, strict=True)
        )
        phi = (-1 if kind == "periodic" else KINDS.index(kind) for kind in boundary.phi)
        return cls._make([*theta, *phi, *map(float, boundary.theta_range)])

    @property
    def present(self) -> bool:
        return max(self[:4]) >= 0


@dataclass(frozen=True, eq=False)
class Steps:
    """Consecutive steps. `drives` is [step, start/middle/end, the row of an `llg.Drive`].

    `opens` and `closes` say whether the first begins, and the last ends, an interval between two
    observations. `first` numbers the first step, for the random numbers.
    """

    size: float
    drives: Array
    first: int
    opens: bool
    closes: bool
    end: float

    def cut(self, length: int) -> Iterator["Steps"]:
        count = len(self.drives)
        for done in range(0, count, length):
            left = max(count - done - length, 0)
            drives = self.drives[done : done + length]
            opens = self.opens and not done
            closes = self.closes and not left
            yield Steps(
                self.size, drives, self.first + done, opens, closes, self.end - left * self.size
            )


class Dynamics(Coefficients):
    def __init__(self, model: Model, frame: Array, boundary: Boundary) -> None:
        super().__init__(model, frame)
        self.walls = Walls.of(boundary)

    def fastest(self, drives: list[Array]) -> float:
        """The highest angular velocity, in radians per τ."""
        points = (SAMPLE_POINTS[0], SAMPLE_POINTS[1], SAMPLE_POINTS[2])
        field = max(
            np.linalg.norm(self.model.effective_field(points, d), axis=0).max() for d in drives
        )
        return float(field * math.hypot(1, 1 / self.model.alpha))

    def steps(
        self, segments: list[Segment], start: float, end: float, size: float, first: int
    ) -> Iterator[Steps]:
        """Cover [start, end] with steps up to `size`, none across a jump in the drive."""
        for segment in segments:
            low = max(start, segment.start)
            high = min(end, segment.end)
            if high <= low:
                continue
            # A measured trace is followed sample by sample.
            spacing = (segment.end - segment.start) / (len(segment.knots) - 1)
            count = math.ceil((high - low) / min(size, spacing) * (1 - 1e-12))
            step = (high - low) / count
            for done in range(0, count, CHUNK):
                index = np.arange(done, min(done + CHUNK, count))
                drive = segment.at(low + step * (index[:, None] + [0, 0.5, 1]))
                yield Steps(
                    step,
                    self.rows(drive),
                    first,
                    done == 0,
                    index[-1] == count - 1,
                    low + step * (index[-1] + 1),
                )
                first += len(index)
