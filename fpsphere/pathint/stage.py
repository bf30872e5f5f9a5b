"""The steps of a drive or of its rest, beside the same steps of some nearby cells."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.pathint.kernel import Motion
from fpsphere.pathint.motions import Motions
from fpsphere.pathint.nodes import sphere_nodes
from fpsphere.pathint.schedule import Schedule
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.model import Model


class Nearby(NamedTuple):
    """A cell that differs a little from the one that is solved, up to its own `end`."""

    model: Model
    end: float


class Stage:
    """The `nodes` and the steps of one level of a schedule, with the mesh's axes in `frame`.

    A nearby cell takes as many steps and substeps, on a clock that keeps each corner of its drive
    at the same place among them. Its motion is then a smooth function of its keys, and the error of
    the substeps drops out of a difference. `variances` is [this cell and then each other, step].
    """

    def __init__(
        self, schedule: Schedule, level: int, frame: Array, nearby: Sequence[Nearby]
    ) -> None:
        self.nodes = sphere_nodes(schedule.spacing(level))
        times = schedule.times(level, schedule.end)
        self.steps = len(times) - 1
        self.motions = Motions(Coefficients(schedule.model, frame), times, schedule.end)
        self._clocks = [_clock(Nearby(schedule.model, schedule.end), other) for other in nearby]
        self._others = [
            Motions(Coefficients(other.model, frame), np.interp(times, *clock), other.end)
            for other, clock in zip(nearby, self._clocks, strict=True)
        ]
        self._differs = [self.motions.differs(other) for other in self._others]
        self.variances = np.array([own.variances[:-1] for own in (self.motions, *self._others)])

    def firsts(self) -> set[int]:
        """Return the steps at which the motion or the diffusion of any cell changes."""
        return {first for own in (self.motions, *self._others) for first, _ in own.runs()}

    def other_motions(self, step: int) -> Iterator[tuple[int, Motion]]:
        """Yield the number and the motion of each nearby cell that moves otherwise in a step."""
        edges = self.motions.edges_of(step)
        for k, other in enumerate(self._others):
            if self._differs[k][step]:
                yield k, other.along(np.interp(edges, *self._clocks[k]))


def _clock(own: Nearby, other: Nearby) -> tuple[Array, Array]:
    """Return the corners of one cell's drive, and the times that the other cell has them at."""
    pairs = {0.0: 0.0, own.end: other.end}
    for signals in zip(own.model.programme, other.model.programme, strict=True):
        ours, theirs = (np.unique(signal.times) for signal in signals)
        if len(ours) == len(theirs):
            inside = (ours > 0) & (ours < own.end * (1 - 1e-9)) & (theirs < other.end)
            pairs |= dict(zip(ours[inside], theirs[inside], strict=True))
    times, moved = np.array(sorted(pairs.items())).T
    return times, moved
