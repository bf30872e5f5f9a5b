"""A solve with chosen numerics, from top to bottom: plan, refine, combine, report."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.pool import cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.wer import choices, plan, report, stored
from fpsphere.wer.budget import Budget
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.refinement import Refinement, Task
from fpsphere.wer.replay.solves import frozen_figures, frozen_solution
from fpsphere.wer.solution import Solution
from fpsphere.wer.solver import Solver
from fpsphere.wer.volumes.escape import ESCAPE
from fpsphere.wer.volumes.solver import FiniteVolumes


def solve_adaptive(
    problem: Problem,
    numerics: Numerics,
    watch: Watch,
    workers: int | None = 1,
    figures: Sequence[str] = (),
) -> Solution:
    """Solve for `numerics.rates` and the `figures`, to the tolerance or until a budget ends."""
    if choices.are_frozen():
        return frozen_solution(problem, numerics, figures)
    saved = stored.adaptive(watch.resumed() or {}, len(problem.times))
    budget = Budget(time.time() - saved.seconds)
    refinement = Refinement(watch, budget, saved.histories, {"accepted": saved.accepted})

    # Choose the methods.
    threads = cores_for(workers)
    tasks = plan.rate_tasks(problem, numerics, threads, ESCAPE in figures)
    figure_tasks = plan.figure_tasks(problem, numerics, figures, threads)
    solvers = [solver for task in tasks for solver in task.solvers]

    # Refine all tasks side by side. Then take up the rows that a rising rate has left to its
    # complement, if the complement has not given them.
    waiting = [t for t in figure_tasks if ESCAPE in t.quantities and plan.gives_escape(tasks)]
    at_once = [task for task in tasks + figure_tasks if task not in waiting]
    refinement.run(at_once, 1 if problem.axisymmetric else workers)
    for task in tasks:
        known = refinement.estimates([s for s in solvers if s not in task.solvers])
        whole = replace(task.requirement, known=known, tail_only=False)
        refinement.run([replace(task, requirement=whole)])

    # An escape rate that the rates' own solves have given is not solved again.
    of_rates = refinement.estimates(solvers)
    refinement.run(
        [replace(t, requirement=replace(t.requirement, known=of_rates)) for t in waiting]
    )

    # Take each row from the solve with the smallest error, and judge it.
    found = {
        name: _combined(name, refinement, solvers, saved.accepted, numerics)
        for name in numerics.rates
    }
    missed = {name: ~e.meets(numerics.tolerance, numerics.floor) for name, e in found.items()}
    figure_solvers = [solver for task in figure_tasks for solver in task.solvers]
    solved, missed_figures = _figures(refinement, figure_tasks, of_rates)
    histories = {solver: refinement.history(solver) for solver in solvers + figure_solvers}
    summary, grid = report.summary(problem, numerics, histories, found, missed | missed_figures)
    by_row = [rows for name, rows in (missed | missed_figures).items() if name != ESCAPE]
    return Solution(
        estimates={name: estimate.presentable() for name, estimate in found.items()},
        doubtful=np.any(by_row, axis=0),
        converged=not any(rows.any() for rows in (missed | missed_figures).values()),
        report=summary,
        grid=grid,
        figures=solved,
    )


def solve_figures(
    problem: Problem,
    numerics: Numerics,
    watch: Watch,
    figures: Sequence[str],
    workers: int | None = 1,
) -> tuple[dict[str, Estimate], list[str]]:
    """Return the figures alone, and a warning if they miss the tolerance.

    They get chosen numerics, whatever the case has pinned.
    """
    if choices.are_frozen():
        return frozen_figures(problem, numerics, figures), []
    tasks = plan.figure_tasks(problem, numerics.unpinned(), figures, cores_for(workers))
    refinement = Refinement(Watch(watch.report), Budget(time.time()))
    refinement.run(tasks)
    solved, missed = _figures(refinement, tasks, ())
    histories = [refinement.history(solver) for task in tasks for solver in task.solvers]
    return solved, report.missed_tolerance(problem, numerics, histories, missed)


def _combined(
    name: str,
    refinement: Refinement,
    solvers: list[Solver],
    accepted: dict[str, Array],
    numerics: Numerics,
) -> Estimate:
    """The `accepted` values of an old checkpoint stand in where a budget has cut the job short."""
    main = solvers[0]
    found = best(name, [*refinement.estimates(solvers), main.estimates(main.start())])
    if name in accepted:
        kept = Estimate.of(accepted[name][0], accepted[name][1], FiniteVolumes.method)
        unmet = ~found.meets(numerics.tolerance, numerics.floor)
        found = found.where(unmet & (kept.errors < found.errors), kept)
    return found


def _figures(
    refinement: Refinement, tasks: list[Task], known: tuple[dict[str, Estimate], ...]
) -> tuple[dict[str, Estimate], dict[str, Array]]:
    """Return the estimate of each figure, and the rows in which it misses the tolerance."""
    solved = {}
    missed = {}
    for task in tasks:
        own = [solver.estimates(refinement.history(solver)) for solver in task.solvers]
        for name in task.quantities:
            solved[name] = found = best(name, [*own, *known])
            missed[name] = ~found.meets(task.requirement.tolerance, task.requirement.floor)
    return solved, missed
