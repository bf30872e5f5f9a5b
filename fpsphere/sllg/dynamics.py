"""A problem as the engines take it: in the mesh's frame, so that z is the starting pole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.boundary import KINDS, Boundary, is_pole
from fpsphere.physics.junction import TO_POLYNOMIAL
from fpsphere.physics.model import SAMPLE_POINTS, ZERO, Model, SpinSource
from fpsphere.physics.waveform import Stretch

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
    """Consecutive steps. `drives` is [step, start/middle/end, the model's `features`].

    The field is in the mesh's frame, and the junction's current and voltage are polynomials.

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
            drives, opens, closes = (
                self.drives[done : done + length],
                self.opens and not done,
                self.closes and not left,
            )
            yield Steps(
                self.size, drives, self.first + done, opens, closes, self.end - left * self.size
            )


class Dynamics:
    def __init__(self, model: Model, frame: Array, boundary: Boundary) -> None:
        def turned(vector: Any) -> tuple[float, ...]:
            return tuple((np.array(vector) @ frame).tolist())

        self.model, self.frame, self.walls = model, frame, Walls.of(boundary)
        self.anisotropy = (turned(model.pole), turned(model.hard_axis), float(model.hard_field))
        idle = SpinSource(ZERO, (0.0, 0.0, 1.0), 0.0)
        units = [source.coefficients for source in model.sources or (idle,)]
        vcma = model.junction.vcma if model.junction else (0.0, 0.0)
        self.further = None if model.is_plain else tuple(map(float, (model.second_order, *vcma)))
        self.sources: Any = tuple((turned(sigma), *map(float, rest)) for sigma, *rest in units)

    def fastest(self, drives: list[Array]) -> float:
        """The highest angular velocity, in radians per τ."""
        points = (SAMPLE_POINTS[0], SAMPLE_POINTS[1], SAMPLE_POINTS[2])
        field = max(
            np.linalg.norm(self.model.effective_field(points, d), axis=0).max() for d in drives
        )
        return float(field * math.hypot(1, 1 / self.model.alpha))

    def steps(
        self, stretches: list[Stretch], start: float, end: float, size: float, first: int
    ) -> Iterator[Steps]:
        """Cover [start, end] with steps up to `size`, none across a jump in the drive."""
        for stretch in stretches:
            low, high = max(start, stretch.start), min(end, stretch.end)
            if high <= low:
                continue
            # A measured trace is followed sample by sample.
            spacing = (stretch.end - stretch.start) / (len(stretch.knots) - 1)
            count = math.ceil((high - low) / min(size, spacing) * (1 - 1e-12))
            step = (high - low) / count
            for done in range(0, count, CHUNK):
                index = np.arange(done, min(done + CHUNK, count))
                drive = stretch.at(low + step * (index[:, None] + [0, 0.5, 1]))
                drives = self.model.features(drive)
                drives[..., :3] = drive[..., :3] @ self.frame
                if self.model.junction:
                    drives[..., 7:17] = drives[..., 7:17] @ TO_POLYNOMIAL
                    drives[..., 17:] = drives[..., 17:] @ TO_POLYNOMIAL
                else:
                    drives[..., 7:16] = 0
                yield Steps(
                    step,
                    drives,
                    first,
                    done == 0,
                    index[-1] == count - 1,
                    low + step * (index[-1] + 1),
                )
                first += len(index)
