"""The choice of methods: which solvers may serve which rates, and which run side by side."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from fpsphere.numerics import AUTO, FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.wer.path_escape import PathEscape
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.refinement import Task
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import Solver
from fpsphere.wer.volumes.energy import ENERGY, EnergySolver
from fpsphere.wer.volumes.escape import ESCAPE, EscapeSolver
from fpsphere.wer.volumes.moments import MOMENTS, MomentSolver
from fpsphere.wer.volumes.solver import FiniteVolumes

FIGURES: dict[str, Callable[[Problem, Numerics], FiniteVolumes]] = {
    ESCAPE: EscapeSolver.of,
    ENERGY: EnergySolver.of,
    MOMENTS: MomentSolver.of,
}


def rate_tasks(
    problem: Problem, numerics: Numerics, threads: int, escape: bool = False
) -> list[Task]:
    """Return the tasks for the rates, the main rate's first.

    One solve by path integration gives all rates. So where that is the cheaper start, there is one
    task. Otherwise each solver of finite volumes has a task, in which path integration can take
    over the rows that are left. With `escape`, that one task tries to give the escape rate too.
    """
    requirement = Requirement(numerics.tolerance, numerics.floor, numerics.rates)
    if numerics.method == PATH_INTEGRAL:
        return [Task((_paths(problem, numerics, threads, escape),), requirement)]
    volumes = finite_volumes(problem, numerics, numerics.rates)
    split = replace(requirement, tail_only=len(volumes) > 1)
    if numerics.method == FINITE_VOLUME or not problem.suits_paths:
        return [Task((solver,), split) for solver in volumes]
    assert numerics.method == AUTO
    paths = _paths(problem, numerics, threads, escape)
    by_volumes = max(_first_cost(solver, requirement) for solver in volumes)
    if _first_cost(paths, requirement) < by_volumes:
        return [Task((paths, *volumes), requirement)]
    paths = replace(paths, escape=False)
    return [Task((solver, paths.for_rates(solver.quantities)), split) for solver in volumes]


def gives_escape(tasks: Sequence[Task]) -> bool:
    """Return whether the tasks of the rates may give the escape rate, which should then wait."""
    first = tasks[0].solvers[0]
    return isinstance(first, PathIntegral) and first.escape


def _paths(problem: Problem, numerics: Numerics, threads: int, escape: bool) -> PathIntegral:
    paths = PathIntegral.of(problem, numerics, numerics.rates, threads)
    hold = paths.hold
    if escape and hold and hold.has_slow_escape:
        return replace(paths, escape=hold.steady_at(paths.schedule.settling) < problem.end)
    return paths


def finite_volumes(
    problem: Problem, numerics: Numerics, rates: Sequence[str]
) -> list[FiniteVolumes]:
    """Return a solver for each rate, as a rising and a falling tail need different meshes.

    One solver serves all rates where the mesh is a line, and in a read, where they all come from
    the same slow escape.
    """
    if problem.axisymmetric or held_damping(problem):
        return [FiniteVolumes.of_rates(problem, numerics, tuple(rates))]
    return [FiniteVolumes.of_rates(problem, numerics, (rate,)) for rate in rates]


def figure_tasks(
    problem: Problem, numerics: Numerics, figures: Sequence[str], threads: int
) -> list[Task]:
    """Return the tasks for the escape rate, the energy and the moments."""
    return [figure_task(FIGURES[name](problem, numerics), threads) for name in figures]


def figure_task(volumes: FiniteVolumes, threads: int) -> Task:
    """Finite volumes give every figure. Path integration may take over an escape rate."""
    numerics = volumes.numerics
    solvers: tuple[Solver, ...] = (volumes,)
    may_use_paths = isinstance(volumes, EscapeSolver) and numerics.method != FINITE_VOLUME
    if may_use_paths and (paths := PathEscape.beside(volumes, threads)):
        solvers += (paths,)
    return Task(solvers, Requirement(numerics.tolerance, numerics.floor))


def _first_cost(solver: Solver, requirement: Requirement) -> float:
    """Return the nominal seconds that all rows are expected to take."""
    history = solver.start()
    if len(solver.problem.times) - 1 not in solver.missing(history, requirement):
        return float("inf")
    return solver.cost(history, requirement).total
