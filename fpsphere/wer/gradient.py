"""When the adjoint of path integration serves a problem, and its solve at one level."""

from collections.abc import Sequence

from fpsphere.arrays import Array
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.pathint.schedule import Schedule
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RISING, SETTLED
from fpsphere.wer.path_integral import SECONDS_A_COLUMN, memory_of
from fpsphere.wer.volumes.solver import HARD_START, VARYING_START

PASSES = 4.0
"""A solve with its derivatives takes about this many times as long as one without."""


def has_adjoint(problem: Problem, numerics: Numerics, level: int = 0) -> bool:
    """Return whether the first of the rates is differentiated by path integration, to a `level`.

    It is if the coarsest level costs no more than one hard solve by finite volumes, of which
    differences would take two for each key. A domain wall is no part of the adjoint.
    """
    model = problem.model
    is_forced = numerics.method == PATH_INTEGRAL
    if numerics.method == FINITE_VOLUME or not (problem.suits_paths or is_forced):
        return False
    if model.body and model.body.has_walls:
        return False
    schedule, *rest = schedules = _schedules(problem, numerics)

    def seconds(at: int) -> float:
        return SECONDS_A_COLUMN * sum(float(own.work(at, own.end)) for own in schedules)

    is_constant = all(segment.constant for segment in model.segments(schedule.end))
    if not is_forced and seconds(0) > HARD_START * (1 if is_constant else VARYING_START):
        return False
    memory = memory_of(schedule, rest[0] if rest else None, level)
    return PASSES * seconds(level) <= numerics.time_budget and memory <= numerics.memory_budget


def by_adjoint(
    problem: Problem, nearby: Sequence[Problem], numerics: Numerics, level: int
) -> tuple[float, Array]:
    """Return the last row of the first rate, and how much that of each nearby problem exceeds it.

    The differences are to first order, and have the error of one level.
    """
    from fpsphere.pathint.adjoint import Adjoint
    from fpsphere.pathint.kernel import Threads
    from fpsphere.pathint.stage import Nearby

    schedules = _schedules(problem, numerics)
    others = [[Nearby(other.model, float(other.times[-1])) for other in nearby]]
    if len(schedules) > 1:
        others.append([Nearby(other.model.at_rest(), other.relax or 0.0) for other in nearby])
    rising = numerics.rates[0] in RISING
    with Threads(1) as threads:
        return Adjoint(schedules, others, level, rising, numerics.neglected, threads).solve()


def _schedules(problem: Problem, numerics: Numerics) -> list[Schedule]:
    schedules = [Schedule.of(problem.model, float(problem.times[-1]))]
    if numerics.rates[0] in SETTLED:
        assert problem.relax is not None
        schedules.append(Schedule.of(problem.model.at_rest(), problem.relax))
    return schedules
