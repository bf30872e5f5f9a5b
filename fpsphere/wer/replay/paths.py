"""Path integration on fixed nodes and steps, at the coarsest levels that give the reference.

A level's own error is a smooth function of the problem, and the coarsest is often within the
tolerance. The finer ones were only needed to show that. So a row takes level 0 alone if that agrees
with the reference, and else Richardson's limit of the first two levels in a row that do.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from fpsphere.arrays import Array
from fpsphere.pathint.extrapolation import Curve, gain
from fpsphere.pathint.interpolation import Stencils, stencils_at
from fpsphere.pathint.schedule import Schedule, longest_step, mesh_frame
from fpsphere.physics.model import Model
from fpsphere.solve.replay import Departed
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.replay.formulation import check_frame
from fpsphere.wer.replay.reference import Reference

LONGER_STEP = 1.25
"""A step may grow to this multiple of the longest that the drift allows. The precession then turns
by 2.5 rad, which is still short of the resonance at π."""
WIDER_SPACING = 1.125
"""The nodes may be this many times as far apart, in σ, as they should. The quadrature of a Gaussian
is then right to 4e-5."""


@dataclass(frozen=True, eq=False)
class _FixedNodes(Schedule):
    """A schedule whose nodes are those of another, at every level."""

    spacings: tuple[float, ...]

    def spacing(self, level: int) -> float:
        return self.spacings[level]


@dataclass(frozen=True, eq=False)
class FrozenSchedule:
    """The pieces end with the segments that `corners` numbers, and the last with the run."""

    corners: tuple[int, ...]
    intervals: Array
    spacings: tuple[float, ...]

    @classmethod
    def of(cls, schedule: Schedule, levels: int) -> "FrozenSchedule":
        ends = [segment.end for segment in schedule.model.segments(schedule.end)]
        corners = tuple(ends.index(cut) for cut in schedule.cuts[1:-1])
        return cls(corners, schedule.intervals, tuple(map(schedule.spacing, range(levels))))

    def of_model(self, model: Model, end: float) -> Schedule:
        inner = [segment.end for segment in model.segments(end)[:-1]]
        if max(self.corners, default=-1) >= len(inner):
            raise Departed("the drive has other segments")
        cuts = np.array([0.0, *(inner[k] for k in self.corners), end])
        own = Schedule(model, cuts, self.intervals)
        if own.first_step > LONGER_STEP * longest_step(model, end):
            raise Departed("the steps of path integration are too long")
        if self.spacings[0] > WIDER_SPACING * own.spacing(0):
            raise Departed("the nodes of path integration are too far apart")
        return _FixedNodes(model, cuts, self.intervals, self.spacings, is_fixed=True)


@dataclass(frozen=True, eq=False)
class FrozenPaths:
    """`levels` has the finest level of each row, or −1 for a row that another method gives.

    `stencils` has those of every row, for each level.
    """

    schedule: FrozenSchedule
    rest: FrozenSchedule | None
    frame: Array
    levels: Array
    stencils: tuple[Stencils, ...]

    @classmethod
    def recorded(
        cls, solver: PathIntegral, finest: int, wanted: Array, reference: Reference
    ) -> tuple["FrozenPaths", Array]:
        """Return the record, and its values [row, 1] in the `wanted` rows."""
        times = solver.problem.times
        levels = np.where(wanted, 0, -1)
        probits: list[Array] = []
        stencils = []
        for level in range(finest + 1):
            rows = np.flatnonzero(levels == level)
            curve = solver.curve(solver.schedule, solver.rest, level, times[rows[-1]])
            reached = np.minimum(times, curve.times[-1])
            stencils.append(stencils_at(*curve, reached))
            probits.append(stencils[-1].interpolated(*curve, reached))
            values = _limit(probits, levels)
            wrong = rows[~reference.agrees(values[rows], rows)]
            if not len(wrong):
                rest = FrozenSchedule.of(solver.rest, level + 1) if solver.rest else None
                schedule = FrozenSchedule.of(solver.schedule, level + 1)
                frame = mesh_frame(solver.problem.model)
                return cls(schedule, rest, frame, levels, tuple(stencils)), values[wanted]
            # The rows before the last wrong one get the next level at no cost.
            levels[rows[rows <= wrong[-1]]] += 1
        raise Departed("no two levels of path integration give all rows to the tolerance")

    def replayed(self, solver: PathIntegral, rows: Array) -> Array:
        """Return a nearby problem's values in its wanted rows. `rows` has the reference's rows."""
        problem = solver.problem
        check_frame(mesh_frame(problem.model), self.frame)
        schedule = self.schedule.of_model(problem.model, problem.end)
        rest = None
        if self.rest:
            assert problem.relax is not None
            rest = self.rest.of_model(problem.model.at_rest(), problem.relax)
        levels = self.levels[rows]
        probits = []
        for level, recorded in enumerate(self.stencils):
            needed = np.flatnonzero((levels == level) | (levels == level + 1))
            if not len(needed):
                probits.append(np.zeros(len(rows)))
                continue
            curve = solver.curve(schedule, rest, level, problem.times[needed[-1]])
            probits.append(_at(curve, recorded, rows, problem.times))
        return _limit(probits, levels)[levels >= 0]


def _at(curve: Curve, recorded: Stencils, rows: Array, times: Array) -> Array:
    stencils = replace(recorded, before=recorded.before[rows], points=recorded.points[rows])
    return stencils.interpolated(*curve, np.minimum(times, curve.times[-1]))


def _limit(probits: list[Array], levels: Array) -> Array:
    """Return the values [row, 1] from the `probits` of each level, and each row's finest level."""
    found = probits[0]
    for level in range(1, len(probits)):
        limit = probits[level] + (probits[level] - probits[level - 1]) / gain(level)
        found = np.where(levels == level, limit, found)
    return np.asarray(ndtr(found))[:, None]
