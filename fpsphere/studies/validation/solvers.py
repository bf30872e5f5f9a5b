"""`fpsphere solvers`: one discretisation of a case, solved with each of several PETSc recipes."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from multiprocessing import current_process
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.numerics import Numerics
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime import libraries
from fpsphere.runtime.comm import world
from fpsphere.runtime.pool import START_METHOD
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.runtime.worker import Died, Worker
from fpsphere.studies.summary import result_of
from fpsphere.studies.validation.recipes import DEFAULT, Outcome, built_in, tried
from fpsphere.wer.fixed import FixedSolve, fixed_solve

SLOWER = 5.0
"""A recipe may take `numerics.time_budget`, or this many times as long as the direct solve."""
POLL = 0.2
"""While a recipe runs in another process, a request to stop is looked for every so many seconds."""


def solvers(
    case: CaseLike,
    recipes: Sequence[str] | None = None,
    *,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Solve one discretisation of a case with each PETSc recipe, and compare cost and accuracy.

    Args:
        case: A `Case`, or the path of a case file. Its own PETSc options are one more recipe.
        recipes: For each, a string of PETSc options or "default"; by default a built-in list.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with a row for each recipe. One that fails has `converged` 0, and a `cause`.
        `tail_error` is the largest relative difference of any rate from a direct solve's.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> solvers(cell, ["-pc_type ilu", "-pc_type none"]).table["converged"].tolist()
        [1, 0]
    """
    began = time.perf_counter()
    case = as_case(case)
    reduced = reduction(case)
    numerics = reduced.numerics
    names = _recipes(recipes, numerics)
    fault = "this case asks for scipy" if numerics.backend == "scipy" else libraries.load().petsc
    if fault:
        raise InputError(f"numerics.backend: `solvers` compares PETSc's solvers, but {fault}.")

    with watching(progress, _watch) as watch:
        solve = fixed_solve(reduced.problem, replace(numerics, petsc_options=""), watch)

        def report_of(label: str, place: int) -> Callable[[float], None]:
            def report(done: float) -> None:
                watch.report(label, (place + done) / (len(names) + 1))
                watch.tick()

            return report

        direct = _isolated(solve, _direct_recipe(), math.inf, report_of("the direct solve", 0))
        if direct.values is None:
            raise SolverError(f"the direct solve that recipes are judged by failed: {direct.cause}")
        limit = max(numerics.time_budget, SLOWER * direct.seconds)
        outcomes = [
            _isolated(solve, name, limit, report_of(name, k)) for k, name in enumerate(names, 1)
        ]

    table = _table(names, outcomes, direct.values, numerics.floor)
    grid = solve.discretisation.grid
    report = {
        "scheme": numerics.scheme,
        "mesh": [grid.n_phi, grid.n_theta],
        "steps": direct.steps,
        "rates": solve.outputs.rates,
        "tolerance": numerics.tolerance,
        "direct_solver": direct.solver,
        "tail": max(float(abs(direct.values).min()), numerics.floor),
        "warnings": solve.warnings + _warnings(table, outcomes, numerics),
        "notes": _notes(table, direct, solve, numerics),
    }
    return result_of("solvers", "solvers.csv", case, began, table, report)


def _recipes(given: Sequence[str] | None, numerics: Numerics) -> list[str]:
    listed = [given] if isinstance(given, str) else given or built_in(world().size)
    if not isinstance(listed, list | tuple) or not all(isinstance(r, str) for r in listed):
        raise InputError('recipes: expected a list of strings, such as ["-pc_type asm"].')
    names = [recipe.strip() or DEFAULT for recipe in listed]
    own = numerics.petsc_options.strip()
    return [*names, own] if own and own not in names else names


def _direct_recipe() -> str:
    """The solver is named in full, so that PETSC_OPTIONS cannot put another in its place."""
    from fpsphere.solve.petsc import parallel_lu

    if world().size > 1 and not parallel_lu():
        return "-ksp_type preonly -pc_type redundant"
    return "-ksp_type preonly -pc_type lu"


def _isolated(
    solve: FixedSolve, recipe: str, limit: float, progress: Callable[[float], None]
) -> Outcome:
    """Try a recipe in a fork, so that its crash ends nothing else and its memory is its own.

    MPI's ranks cannot fork, and PETSc prints its log only when the main process ends.
    """
    progress(0.0)
    if world().size > 1 or START_METHOD != "fork" or current_process().daemon or "-log_" in recipe:
        return tried(solve, recipe, limit, progress)
    import fpsphere.fvm.terms  # noqa: F401  # The fork inherits FiPy, and is not timed loading it.

    worker = Worker(START_METHOD)
    try:
        worker.submit(tried, solve, recipe, limit)
        while not worker.connection.poll(POLL):
            progress(0.0)
        return worker.result()  # type: ignore[no-any-return]
    except (Died, MemoryError):
        return Outcome(cause="its process crashed, or ran out of memory")
    finally:
        worker.kill()


def _table(names: list[str], outcomes: list[Outcome], exact: Array, floor: float) -> Table:
    rows = [_row(outcome, exact, floor) for outcome in outcomes]
    return {"recipe": np.array(names)} | {key: np.array([r[key] for r in rows]) for key in rows[0]}


def _row(outcome: Outcome, exact: Array, floor: float) -> dict[str, Any]:
    """A recipe that failed has the figures of its solves so far."""
    iterations = outcome.figures.get("linear_iterations", {})
    timings = outcome.figures.get("timings", {})
    error = math.nan
    if outcome.values is not None:
        error = float((abs(outcome.values - exact) / np.maximum(abs(exact), floor)).max())
    return {
        "converged": int(outcome.values is not None),
        "iterations_mean": iterations.get("mean", math.nan),
        "iterations_max": iterations.get("max", math.nan),
        "setup_s": timings.get("setup_s", math.nan),
        "solve_s": timings.get("linear_solve_s", math.nan),
        "memory_GB": outcome.memory / 1e9,
        "tail_error": error,
        "total_s": outcome.seconds,
        "steps": outcome.steps,
        "factorisations": outcome.figures.get("factorisations", math.nan),
        "linear_solves": outcome.figures.get("linear_solves", math.nan),
        "linear_solver": outcome.solver,
        "cause": outcome.cause,
    }


def _warnings(table: Table, outcomes: list[Outcome], numerics: Numerics) -> list[str]:
    found = []
    for name, outcome, error in zip(table["recipe"], outcomes, table["tail_error"], strict=True):
        found += [f"{name}: {warning}" for warning in outcome.warnings]
        if error > numerics.tolerance:
            found.append(
                f"{name}: its solves converge, but a rate is off by {error:.1g} of itself. Do not "
                "use it for this case."
            )
    if not table["converged"].any():
        found.append("No recipe converged. solvers.csv has the cause of each failure.")
    elif np.isnan(table["memory_GB"]).all():
        found.append("memory_GB is empty, as this system cannot reset a process's peak memory.")
    return found


def _notes(table: Table, direct: Outcome, solve: FixedSolve, numerics: Numerics) -> list[str]:
    found = []
    if not numerics.pinned:
        found.append(
            "The numerics are chosen, so every recipe solved the last mesh that finite volumes "
            f"need for {' and '.join(solve.outputs.rates)}."
        )
    solves = direct.figures["linear_solves"]
    other = (table["steps"] != direct.steps) | (table["linear_solves"] != solves)
    if numerics.dt is None and (names := table["recipe"][other & (table["converged"] > 0)]).size:
        found.append(
            f"The step control reacted to the solves of {', '.join(names)}. So their tail_error "
            "includes a difference of time steps, which numerics.dt would rule out."
        )
    return found
