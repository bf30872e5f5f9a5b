"""The PETSc recipes that `solvers` tries, and the trial of one."""

import gc
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError, Unstable
from fpsphere.runtime import memory
from fpsphere.runtime.comm import world
from fpsphere.solve.backend import open_backend
from fpsphere.wer.fixed import FixedSolve
from fpsphere.wer.volumes.evolution import Evolution

DEFAULT = "default"
"""This is the name of the recipe without options."""
MOST_ITERATIONS = 200
"""A recipe's solve counts as diverged after this many iterations, unless it has -ksp_max_it. It is
then far slower than a direct solve, and would only hold the study up."""
EMULATED_SLABS = 8
"""One rank tries Schwarz on this many slabs, as it would be a direct solver on one."""


def built_in(ranks: int) -> list[str]:
    """PETSc's own LU and ILU work on one rank only."""
    direct = "-pc_type lu -pc_factor_mat_solver_type"
    if ranks == 1:
        own = [f"{direct} petsc"]
        schwarz = f"-pc_type asm -pc_asm_blocks {EMULATED_SLABS}"
        incomplete = "-pc_type ilu -pc_factor_levels 2"
    else:
        own = []
        schwarz = "-pc_type asm"
        incomplete = "-pc_type bjacobi -sub_pc_type ilu -sub_pc_factor_levels 2"
    return [
        DEFAULT,
        *own,
        f"{direct} mumps",
        f"{direct} superlu_dist",
        schwarz,
        f"{schwarz} -sub_pc_type ilu",
        incomplete,
        "-pc_type gamg",
        "-pc_type hypre",
    ]


@dataclass
class Outcome:
    """`values` [row, rate] is None if the recipe failed, and `cause` then says why.

    `figures` has the summary's entries on the work up to the end or the failure. `memory` is the
    largest rank's peak in bytes.
    """

    values: Array | None = None
    cause: str = ""
    solver: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    steps: float = math.nan
    seconds: float = math.nan
    memory: float = math.nan
    warnings: list[str] = field(default_factory=list)


def tried(
    solve: FixedSolve, recipe: str, limit: float, progress: Callable[[float], None] | None = None
) -> Outcome:
    """Solve with one recipe, for at most `limit` seconds. All ranks get the same outcome."""
    comm = world()
    outcome = Outcome()
    gc.collect()
    with open_backend("petsc") as backend:
        backend.free()  # The factors of the last recipe must not count towards this one's memory.
    measurable = memory.reset_peak()
    began = time.perf_counter()
    try:
        with open_backend("petsc", "" if recipe == DEFAULT else recipe) as backend:
            backend.most_iterations = MOST_ITERATIONS
            try:
                outcome = _advanced(solve.evolution(backend), began + limit, progress)
                outcome.warnings = backend.warnings() if not outcome.cause else []
            except (InputError, SolverError) as error:
                outcome = Outcome(cause=_cause(error))
            if backend.work.solves:
                outcome.solver = backend.solver
                outcome.figures = backend.work.figures(comm)
    except InputError as error:  # The recipe is not a list of options.
        outcome.cause = _cause(error)
    if outcome.figures or not outcome.cause:
        outcome.seconds = comm.max(time.perf_counter() - began)
        outcome.memory = comm.max(memory.peak() if measurable else math.nan)
    return comm.gather(outcome)[0]


def _advanced(run: Evolution, deadline: float, progress: Callable[[float], None] | None) -> Outcome:
    for done in run.advance():
        if progress:
            progress(done)
        if done < 1 and run.comm.max(time.perf_counter() - deadline) > 0:
            return Outcome(cause=f"out of time with {done:.0%} done; raise numerics.time_budget")
    columns = [run.rates.index(name) for name in run.outputs.rates]
    return Outcome(np.array(run.state.values)[:, columns], steps=run.state.steps)


def _cause(error: Exception) -> str:
    from fpsphere.solve.petsc_calls import Diverged

    if isinstance(error, Diverged):
        return f"diverged ({error.cause})"
    if isinstance(error, Unstable):
        return f"unstable: {error}"
    return " ".join(str(error).removeprefix("numerics.petsc_options: ").split())
