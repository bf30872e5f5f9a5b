"""The solves of a refinement study: who does each, what a failure leaves, and their checkpoint.

Small solves are dealt out whole, to the ranks or to local workers. The others are done in turn by
all ranks on slabs, and can be saved at every time step.
"""

import importlib
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import SETTLED, UNSETTLED
from fpsphere.runtime.comm import world
from fpsphere.runtime.pool import FAILURES, Failure, Pool
from fpsphere.runtime.watch import PartOf, Saved, Watch
from fpsphere.solve.backend import open_backend
from fpsphere.studies.validation.ladder import shape_of
from fpsphere.wer.job import solve
from fpsphere.wer.volumes.system import memory_needed

MOST_MEMORY_ALONE = 1e9
"""A level that needs more bytes is cut into slabs, as every rank may hold one level at once."""
MOST_WORK_ALONE = 1e12
"""So is a level whose linear solves read more bytes of factors than this. That takes about a
minute, and a level that is dealt out can neither be saved nor stopped until it is done."""
CHOSEN_SOLVES = 500
"""Chosen time steps take about this many linear solves."""
LONG_STEP_SOLVES = 8
"""A fixed step takes this many, unless it is of the θ-method."""


@dataclass(frozen=True, eq=False)
class Job:
    """One solve for the first of `numerics.rates`: a level, or without a mesh the reference."""

    problem: Problem
    numerics: Numerics

    @property
    def memory(self) -> float:
        """About the bytes that a level needs."""
        n_phi, n_theta = shape_of(self.numerics)
        return memory_needed(n_phi * n_theta, self.numerics.scheme, n_phi == 1)

    @property
    def work(self) -> float:
        """About the bytes that its linear solves read. The reference counts as the longest job."""
        numerics = self.numerics
        if numerics.mesh is None:
            return MOST_WORK_ALONE
        if numerics.dt is None:
            return CHOSEN_SOLVES * self.memory
        steps = (self.problem.end + (self.problem.relax or 0)) / numerics.dt
        return steps * (LONG_STEP_SOLVES if numerics.theta is None else 1) * self.memory

    def is_small(self, ranks: int) -> bool:
        """Return whether one process should solve it. Chosen numerics gain nothing from slabs."""
        if self.numerics.mesh is None:
            return True
        if shape_of(self.numerics)[1] < ranks:
            return True
        return self.memory <= MOST_MEMORY_ALONE and self.work <= MOST_WORK_ALONE


@dataclass(frozen=True, eq=False)
class Solved:
    """The rate in each row, its errors if the numerics were chosen, and the solve's summary.

    A job that failed has NaN in their place, and its cause in `failure`.
    """

    curve: Array
    errors: Array
    report: dict[str, Any] = field(default_factory=dict)
    failure: str = ""
    bad_input: bool = False

    @classmethod
    def failed(cls, job: Job, failure: Failure) -> "Solved":
        unknown = np.full(len(job.problem.times), np.nan)
        return cls(unknown, unknown, {}, failure.message, failure.bad_input)


def resumed(watch: Watch, jobs: Mapping[str, Job]) -> dict[str, Any]:
    """Return what the checkpoint holds of these jobs, in today's layout."""
    saved = watch.resumed() or {}
    return _from_one_scheme(saved, jobs) if "levels" in saved else saved


def solve_all(
    jobs: Mapping[str, Job], saved: dict[str, Any], watch: Watch, workers: int | None
) -> dict[str, Solved]:
    """Solve each job that was not `saved`. One that had failed is tried again."""
    # The first level's cost must not hold that of loading FiPy and PETSc.
    importlib.import_module("fpsphere.fvm.terms")
    with open_backend(next(iter(jobs.values())).numerics.backend):
        importlib.import_module("scipy.sparse.linalg")
    done = {key: Solved(**fields) for key, fields in saved.get("solved", {}).items()}

    def state() -> dict[str, Any]:
        return {"solved": {key: asdict(one) for key, one in done.items() if not one.failure}}

    def tick() -> None:
        watch.tick(lambda: Saved(state()))

    def solve_in_turn(key: str, start: dict[str, Any] | None) -> None:
        done[key] = _attempted(jobs[key], PartOf(watch, state() | {"solving": key}, start))

    with Pool(_solved, workers, watch) as pool:
        waiting = [key for key in jobs if key not in done]
        small = [key for key in waiting if pool.width > 1 and jobs[key].is_small(world().size)]
        small.sort(key=lambda key: -jobs[key].work)
        # The solve that was under way comes first, as the next save removes its slabs.
        if (key := saved.get("solving")) in waiting and key not in small:
            solve_in_turn(key, saved)
        dealt = [jobs[key] for key in small]
        for index, value in pool.completed(dealt, "levels", tick):
            if isinstance(value, Failure):
                done[small[index]] = Solved.failed(dealt[index], value)
            else:
                done[small[index]] = value
    for key in waiting:
        if key not in done:
            solve_in_turn(key, None)
    return done


def _solved(job: Job, watch: Watch | None = None) -> Solved:
    began = time.perf_counter()
    solution = solve(job.problem, job.numerics, watch)
    seconds = world().max(time.perf_counter() - began)
    name = job.numerics.rates[0]
    # The two macrospins of a wide cell can be combined only as probabilities, which are clipped.
    curve = solution.unclipped.get(name, solution.values[name])
    return Solved(curve, solution.errors[name], solution.report | {"seconds": seconds})


def _attempted(job: Job, watch: Watch) -> Solved:
    try:
        return _solved(job, watch)
    except FAILURES as error:
        if not world().all_have_failed():
            raise
        return Solved.failed(job, world().gather(Failure.of(error))[0])


def _from_one_scheme(saved: dict[str, Any], jobs: Mapping[str, Job]) -> dict[str, Any]:
    """Read a checkpoint that lists the levels of one scheme in their order, with no reference.

    Its work is kept if it has today's meshes and rows. The default ladders have changed since, and
    format 1 had no short last row.
    """
    solved = {}
    for (key, job), level in zip(jobs.items(), saved["levels"], strict=False):
        curve = level["curve"]
        if not _has_mesh(job, level["report"]["mesh"]) or len(curve) != len(job.problem.times):
            return {}
        solved[key] = asdict(Solved(curve, np.full(len(curve), np.nan), level["report"]))
    key = list(jobs)[len(solved)]
    if _can_go_on(jobs[key], saved.get("part") or {}):
        return {"solved": solved, "solving": key, "part": saved["part"]}
    return {"solved": solved} if solved else {}


def _can_go_on(job: Job, part: dict[str, Any]) -> bool:
    """The level under way had a column for every settled rate of the case, and now has only one."""
    if "edges" not in part or not _has_mesh(job, [len(edges) - 1 for edges in part["edges"]]):
        return False
    columns = len(UNSETTLED) + sum(name in SETTLED for name in job.numerics.rates)
    rows = part["state"]["values"]
    return len(rows) > 0 and len(rows[0]) == columns


def _has_mesh(job: Job, shape: list[int]) -> bool:
    return job.numerics.mesh is not None and list(shape_of(job.numerics)) == list(shape)
