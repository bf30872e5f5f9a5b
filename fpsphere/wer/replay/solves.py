"""The refinements of a solve, as they go while choices are recorded or replayed.

A recording refines as usual, and takes the result as its reference. It then solves once more on the
final numerics, and keeps those. A replay does that last solve alone.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import SETTLED
from fpsphere.runtime.watch import Watch
from fpsphere.solve.replay import Departed
from fpsphere.wer import choices, plan, report
from fpsphere.wer.budget import Budget
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.refinement import Refinement, Task
from fpsphere.wer.replay.paths import FrozenPaths
from fpsphere.wer.replay.reference import Reference
from fpsphere.wer.replay.volumes import FrozenVolumes, SolverOf
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solution import Solution
from fpsphere.wer.solver import History
from fpsphere.wer.volumes.solver import FiniteVolumes


@dataclass(frozen=True, eq=False)
class _Rate:
    """One rate of one macrospin. Each row keeps the one of the `methods` that gave it."""

    numerics: Numerics
    reference: Reference
    methods: Array
    volumes: FrozenVolumes | None
    paths: FrozenPaths | None


@dataclass(frozen=True, eq=False)
class _Lone:
    """A solver of finite volumes that is refined alone, and whether it `converged`."""

    numerics: Numerics
    reference: Reference
    volumes: FrozenVolumes
    converged: bool
    next_decay: float


def frozen_solution(problem: Problem, numerics: Numerics, figures: Sequence[str]) -> Solution:
    """Stand in for `solve_adaptive`. The summary is empty, as no study reads that of a replay."""
    choices.same("axial symmetry", problem.axisymmetric)
    estimates = {}
    for name in numerics.rates:
        with choices.scope(name):
            estimates[name] = _rate(problem, replace(numerics, rates=(name,)))
    missed = [~found.meets(numerics.tolerance, numerics.floor) for found in estimates.values()]
    doubtful = np.any(missed, axis=0)
    return Solution(
        estimates={name: estimate.presentable() for name, estimate in estimates.items()},
        doubtful=doubtful,
        converged=not doubtful.any(),
        report={"rungs": [], "warnings": []},
        grid=report.even_grid(problem, [2, 2]),
        figures=frozen_figures(problem, numerics, figures),
    )


def frozen_figures(
    problem: Problem, numerics: Numerics, figures: Sequence[str]
) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    for name in figures:
        solver_of = partial(plan.FIGURES[name], problem)
        solver = solver_of(numerics)
        requirement = Requirement(solver.numerics.tolerance, solver.numerics.floor)
        with choices.scope(name):
            history, _ = frozen_history(solver_of, numerics, requirement)
        found |= solver.estimates(history)
    return found


def frozen_history(
    solver_of: SolverOf, numerics: Numerics, requirement: Requirement
) -> tuple[History, bool]:
    """Stand in for the refinement of one solver. Return its history, and whether it converged."""
    solver = solver_of(numerics)
    times = solver.problem.times
    history = solver.start()
    if choices.are_replayed():
        lone: _Lone = choices.kept("finite volumes")
        rows = lone.reference.rows_for(times)
        history.values[1:] = lone.volumes.replayed(solver_of, lone.numerics, rows)
    else:
        chosen = _refinement(Task((solver,), requirement)).history(solver)
        if not chosen.values[-1].all():
            raise Departed(f"finite volumes give no {', '.join(solver.quantities)}")
        reference = _reference(times, chosen.values, chosen.errors, requirement)
        rows = np.arange(len(times))
        volumes, history.values[1:] = FrozenVolumes.recorded(solver, chosen, rows > 0, reference)
        converged = not solver.unmet(chosen, requirement).any()
        next_decay = chosen.state.get("next_decay", np.inf)
        reference = reference.moved_to(history.values.copy())
        lone = _Lone(numerics, reference, volumes, converged, next_decay)
        choices.keep("finite volumes", lone)
    history.errors[1:] = lone.reference.errors_of(history.values[1:], rows[1:])
    history.state["next_decay"] = lone.next_decay
    return history, lone.converged


def _rate(problem: Problem, numerics: Numerics) -> Estimate:
    if choices.are_replayed():
        rate: _Rate = choices.kept("rate")
        rows = rate.reference.rows_for(problem.times)
        values = _replayed(rate, problem, rows)
    else:
        rate = _recorded(problem, numerics)
        choices.keep("rate", rate)
        rows = np.arange(len(problem.times))
        values = rate.reference.values
    errors = rate.reference.errors_of(values, rows)
    return Estimate(values[:, 0], errors[:, 0], rate.methods[rows])


def _recorded(problem: Problem, numerics: Numerics) -> _Rate:
    (name,) = numerics.rates
    (task,) = plan.rate_tasks(problem, numerics, threads=1)
    refinement = _refinement(task)
    if not (estimates := refinement.estimates(task.solvers)):
        raise Departed("the budgets allow no solve")
    chosen = best(name, estimates)
    times = problem.times
    reference = _reference(times, chosen.values[:, None], chosen.errors[:, None], task.requirement)

    # The start of a rate that is read at once is exact, and needs no solve.
    is_solved = (times > 0) | (name in SETTLED)
    values = reference.values.copy()
    volumes = paths = None
    for solver in task.solvers:
        wanted = is_solved & (chosen.methods == solver.method)
        history = refinement.history(solver)
        if not wanted.any():
            continue
        if isinstance(solver, FiniteVolumes):
            volumes, values[wanted] = FrozenVolumes.recorded(solver, history, wanted, reference)
        else:
            assert isinstance(solver, PathIntegral)
            # A replay interpolates each level by itself, and may need one more to make up for it.
            finest = history.state["level"]
            paths, values[wanted] = FrozenPaths.recorded(solver, finest, wanted, reference)
    return _Rate(numerics, reference.moved_to(values), chosen.methods, volumes, paths)


def _replayed(rate: _Rate, problem: Problem, rows: Array) -> Array:
    numerics = rate.numerics
    values = rate.reference.values[rows]
    if rate.volumes:
        solver_of = partial(FiniteVolumes.of_rates, problem, rates=numerics.rates)
        values[rate.volumes.wanted[rows]] = rate.volumes.replayed(solver_of, numerics, rows)
    if rate.paths:
        solver = PathIntegral.of(problem, numerics, numerics.rates, threads=1)
        values[rate.paths.levels[rows] >= 0] = rate.paths.replayed(solver, rows)
    return values


def _refinement(task: Task) -> Refinement:
    refinement = Refinement(Watch(), Budget(time.time()))
    refinement.run([task])
    return refinement


def _reference(times: Array, values: Array, errors: Array, requirement: Requirement) -> Reference:
    return Reference(times / times[-1], values, errors, requirement.tolerance, requirement.floor)
