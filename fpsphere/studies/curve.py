"""The main job: from a case to its write-error-rate curve."""

import time
from dataclasses import replace

import numpy as np

from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.case.reduction import Reduction
from fpsphere.errors import InputError
from fpsphere.physics.rates import RISING
from fpsphere.record import Table
from fpsphere.result import Result, blank
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.retention import retention_figures
from fpsphere.studies.summary import result_of
from fpsphere.studies.terms import Terms, terms_notes, with_terms
from fpsphere.studies.turning import lowest_point, rises_again
from fpsphere.wer.budget import Budget
from fpsphere.wer.job import solve
from fpsphere.wer.solution import Solution
from fpsphere.wer.volumes.energy import ENERGY
from fpsphere.wer.volumes.escape import ESCAPE, has_escape
from fpsphere.wer.volumes.moments import COMPONENTS, MOMENTS, RESISTANCE, SHIFT


def run(
    case: CaseLike,
    *,
    workers: int | None = None,
    verify: bool = False,
    sensitivity: bool = False,
    terms: Terms | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
    _escape: bool = True,
) -> Result:
    """Solve a case for its error rates against time.

    Args:
        case: A `Case`, or the path of a case file.
        workers: The count of processes; by default, one a core.
        verify: Solve again by the other method. The summary then has `verified`, and
            `tables["verify"]` has both values of each rate.
        sensitivity: Find the slopes of the main rate's last row. `tables["sensitivity"]` then has
            them by key, and `tables["sensitivity-time"]` by the time at which the drive changes.
        terms: A function from a `SphereMesh` to linear FiPy terms, constant in time. They join the
            left of `TransientTerm() + flux == 0`. What they remove counts as switched.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with `tau`, `wer`, `wer_error` and the other columns of wer.csv. A missed
        tolerance raises nothing, so check its `converged` and `warnings`. With [fitted], the main
        rate also has the ends of its 95 % interval, such as `wer_low` and `wer_high`.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> print(f"{run(cell).wer[-1]:.0e}")
        9e-08
    """
    began = time.perf_counter()
    budget = Budget(time.time())
    case = as_case(case)
    if terms is not None and verify:
        raise InputError("verify: the other method cannot take `terms`. Check them by `refine`.")
    if terms is not None and sensitivity:
        raise InputError("sensitivity: nothing says how `terms` follow the keys. Leave one out.")
    reduced = with_terms(reduction(case), terms)
    numerics = reduced.numerics
    problem = replace(reduced.problem, failing=(numerics.rates or reduced.problem.rates)[0])
    escapes = _escape and set(RISING) & set(numerics.rates or problem.rates) and has_escape(problem)
    figures = [ESCAPE] * bool(escapes) + [ENERGY] * bool(
        problem.model.junction and reduced.scales.tau_d
    )
    figures += [MOMENTS] * reduced.tables["output"].moments
    spread = None
    if case.to_dict().get("fitted"):
        from fpsphere.studies.fitted.curves import add_interval
        from fpsphere.studies.fitted.spread import Spread

        spread = Spread.of(case)
    with watching(progress, _watch) as watch:
        solution = solve(problem, numerics, watch, workers, figures)
        opinion = None
        if verify:
            from fpsphere.studies.second_opinion import second_opinion

            opinion = second_opinion(reduced, solution, figures, watch, workers)
        holding = {}
        if terms is None:
            rest = replace(reduced, numerics=budget.for_rest(numerics))
            holding = retention_figures(rest, solution.figures.get(ESCAPE), dwell=_escape)
        report = solution.report | holding
        report["notes"] = report.get("notes", []) + terms_notes(reduced)
        report["warnings"] = solution.report["warnings"] + holding.get("warnings", [])
        table = wer_table(reduced, solution)
        if spread and terms is None:
            add_interval(spread, table, report, workers, watch)
        elif spread:
            report["warnings"].append(
                "[fitted] is not used beside `terms`, so there is no interval."
            )
        slopes = {}
        if sensitivity:
            from fpsphere.studies.sensitivity.job import sensitivity_tables

            slopes = sensitivity_tables(case, table, report, workers, watch)
    for name in [name for name in solution.estimates if name not in RISING][:1]:
        curve = solution.values[name], solution.errors[name]
        report["warnings"] += rises_again(reduced, name, *curve)
        report |= lowest_point(reduced, name, *curve)
    if opinion:
        report |= opinion.summary | {"warnings": report["warnings"] + opinion.warnings}
        table["doubtful"] = np.maximum(table["doubtful"], opinion.differs)
    result = result_of("run", "wer.csv", case, began, table, report)
    result.tables |= slopes
    if opinion:
        result.tables["verify"] = opinion.table
    if solution.snapshots:
        from fpsphere.studies.snapshots import add_snapshots

        add_snapshots(result, problem, solution)
    return result


def wer_table(reduced: Reduction, solution: Solution) -> Table:
    """Columns are only ever added at the end. Those that were not asked for stay empty."""
    problem = reduced.problem
    empty = blank(len(reduced.problem.times))
    known = solution.values | {f"{name}_error": error for name, error in solution.errors.items()}
    known |= {"tau": problem.times, "time_s": reduced.seconds(problem.times)}
    known["doubtful"] = solution.doubtful.astype(float)
    names = ["tau", "time_s", "wer", "wer_error", "p_switch"]
    names += [
        *["wer_settled", "wer_settled_error"] * bool(problem.relax),
        "p_switch_error",
        "doubtful",
    ]
    names += ["p_switch_settled", "p_switch_settled_error"] * bool(problem.relax)
    if problem.model.junction or reduced.track:
        names += ["energy_J", "energy_J_error"]
    names += [name for name in known if name not in names]  # Further rates come last.
    solved = solution.figures.get(ENERGY)
    if solved or (reduced.track and not problem.model.junction):
        drawn = (solved.values, solved.errors) if solved else None
        known["energy_J"], known["energy_J_error"] = reduced.joules(problem.times, drawn)
    if reduced.tables["output"].moments:
        for name in (*COMPONENTS, *[RESISTANCE] * problem.has_resistance):
            names += [name, f"{name}_error"]
            if name in solution.figures:
                # A solve gives 0 where it has no mean, as when no cell is left.
                means = solution.figures[name].values
                means = np.where(means > 0, means, np.nan)
                known[name] = means - SHIFT if name in COMPONENTS else means
                known[f"{name}_error"] = solution.figures[name].errors
    return {name: known.get(name, empty) for name in names}
