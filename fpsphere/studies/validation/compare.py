"""`fpsphere compare`: the schemes and the classic 1-D model, judged against trajectories."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.case.keys import choice, whole_number
from fpsphere.fvm.schemes import ORDERS
from fpsphere.numerics import AUTO, FINITE_VOLUME, HIGH_ORDER, Numerics
from fpsphere.physics.classic import classic_model
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.record import Densities
from fpsphere.result import Result
from fpsphere.runtime.comm import world
from fpsphere.runtime.pool import Pool
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.sllg.ensemble import Counts, paired_rows
from fpsphere.studies import binomial
from fpsphere.studies.summary import result_of
from fpsphere.studies.validation.trajectories import (
    counted_table,
    histogram_grid,
    make_ensemble,
    switching_table,
    wall_warnings,
    with_snapshots,
)
from fpsphere.wer.job import solve
from fpsphere.wer.solution import Solution

SCHEMES = (HIGH_ORDER, "central", "sg", "upwind", "hybrid")
CLASSIC = "classic-1d"
SIGNIFICANCE = 0.01
_DRAWN = "chosen numerics"


class _Job(NamedTuple):
    problem: Problem
    numerics: Numerics


def _solved(job: _Job) -> Solution:
    return solve(job.problem, job.numerics)


def _jobs(
    problem: Problem, classic: Model, numerics: Numerics, names: list[str], count: int
) -> dict[str, _Job]:
    """The curves that are not pinned get errors near the sampling error of `count` trajectories.

    The high-order scheme has no one mesh for all times. So the densities that stand for it are the
    snapshots of chosen numerics.
    """
    floor = max(numerics.floor, 0.01 / count)
    numerics = replace(numerics, method=FINITE_VOLUME, rates=(), floor=floor)
    chosen = numerics.unpinned()
    sharp = replace(chosen, tolerance=min(numerics.tolerance, max(2 / count**0.5, 0.002)))
    mesh = numerics.mesh or (
        np.linspace(0, 2 * np.pi, 2 if problem.axisymmetric else 65),
        np.linspace(*problem.boundary.theta_range, 513),
    )
    jobs = {name: _Job(problem, replace(numerics, scheme=name, mesh=mesh)) for name in names}
    if HIGH_ORDER in names:
        jobs[HIGH_ORDER] = _Job(replace(problem, snapshots=np.empty(0)), sharp)
        jobs[_DRAWN] = _Job(problem, replace(chosen, method=AUTO, rates=("wer",)))
    ring = replace(problem.boundary, phi=("periodic", "periodic"))
    return jobs | {CLASSIC: _Job(replace(problem, model=classic, boundary=ring), sharp)}


def compare(
    case: CaseLike,
    count: int = 100_000,
    *,
    schemes: Sequence[str] = SCHEMES,
    seed: int = 0,
    engine: str = "compiled",
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Solve with each scheme, and test each curve against trajectories.

    Two-point schemes run on the case's `numerics.mesh`, or on 64 × 512 cells. The high-order one
    always chooses its own.

    Args:
        case: A `Case`, or the path of a case file.
        count: The number of trajectories.
        schemes: The names of the schemes to test.
        seed: The same seed repeats the trajectories.
        engine: "compiled" or "torchsde".
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with each curve. The summary's `verdicts` say whether each agrees.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> compare(cell, 1000, schemes=["high-order"]).summary["verdicts"]["high-order"]["agrees"]
        True
    """
    began = time.perf_counter()
    case = as_case(case)
    reduced = reduction(case)
    count = whole_number(count, "--trajectories", 1)
    names = [choice(name, "--schemes", list(ORDERS)) for name in schemes]
    macrospin = replace(reduced.problem.model, body=None)  # Trajectories know no domain wall.
    problem = with_snapshots(replace(reduced.problem, model=macrospin))
    numerics = reduced.numerics
    grid = histogram_grid(problem, None)
    ensemble = make_ensemble(problem, grid, count, seed, engine)

    classic, dropped = classic_model(problem.model)
    jobs = _jobs(problem, classic, numerics, names, count)
    with watching(progress, _watch) as watch:
        with Pool(_solved, workers, watch) as pool:
            solutions = dict(zip(jobs, pool.values(list(jobs.values()), "schemes"), strict=True))
        counts = ensemble.run(count, world(), watch)
    pictured = {_DRAWN: solutions.pop(_DRAWN)} if HIGH_ORDER in names else {}

    counted = counted_table(reduced, counts, count)
    table = {key: counted[key] for key in ("tau", "time_s")}
    for quantity in ("wer", *["wer_settled"] * bool(problem.relax)):
        table |= {f"{quantity}_sllg{end}": counted[quantity + end] for end in ("", "_low", "_high")}
        table |= {f"{quantity}_{name}": s.values[quantity] for name, s in solutions.items()}
    note = (
        f"The classic 1-D model drops {', '.join(dropped)}."
        if dropped
        else "The case is axisymmetric, so the classic 1-D model drops nothing."
    )
    report = {
        "trajectories": count,
        "seed": seed,
        "engine": engine,
        "verdicts": {
            name: verdict(solution, counts, count, problem) for name, solution in solutions.items()
        },
        "classic_drops": dropped,
        "message": note,
        "converged": all(solution.converged is not False for solution in solutions.values()),
        "warnings": wall_warnings(problem)
        + [
            f"{name}: {w}"
            for name, s in solutions.items()
            if s.converged is not None
            for w in s.report["warnings"]
        ],
    }
    result = result_of("compare", "compare.csv", case, began, table, report)
    rates = {name: switching_table(table, f"wer_{name}") for name in ("sllg", *solutions)}
    result.tables["switching"] = {
        "tau": rates["sllg"]["tau"],
        "time_s": rates["sllg"]["time_s"],
    } | {f"density_{n}": t["density"] for n, t in rates.items()}
    result.densities = Densities.of(
        problem.snapshots, counts.histograms / (count * grid.areas), grid
    )
    result.maps = {"trajectories": result.densities} | {
        name: Densities.of(problem.snapshots, s.snapshots, s.grid)
        for name, s in (solutions | pictured).items()
        if len(s.snapshots)
    }
    return result


def verdict(solution: Solution, counts: Counts, count: int, problem: Problem) -> dict[str, Any]:
    """Test the largest deviation over time. The solver's own error bar counts in its favour."""
    rows = paired_rows(len(problem.times))

    def band(name: str) -> tuple[Any, Any]:
        values = solution.values[name][rows]
        errors = np.nan_to_num(solution.errors[name][rows])
        return values - errors, values + errors

    scores = binomial.scores(counts.failed[rows], count, *band("wer"))
    worst = int(abs(scores).argmax())
    chance = binomial.chance_of_worst(abs(scores[worst]), counts.pairs, count)
    found = {"worst_score": scores[worst], "at_tau": problem.times[rows[worst]]}
    if problem.relax:  # relaxed copies are not paired, so Bonferroni's bound stands in
        settled = binomial.scores(counts.settled[rows], counts.relaxed[rows], *band("wer_settled"))
        found["worst_settled_score"] = settled[abs(settled).argmax()]
        chance = min(1.0, 2 * chance, 2 * binomial.chance_of_any(abs(settled).max(), len(rows)))
    mesh = solution.report["mesh"]
    return {"agrees": chance >= SIGNIFICANCE, "p_value": chance, **found, "mesh": mesh}
