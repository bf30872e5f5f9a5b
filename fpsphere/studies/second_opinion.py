"""`run --verify`: the table, the verdict and the warnings of a check by the other method."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.reduction import Reduction
from fpsphere.record import Table
from fpsphere.runtime.watch import Unsaved, Watch
from fpsphere.wer.check.escapes import check_escapes
from fpsphere.wer.check.rows import ESCAPE_SHARE, Check, compared, verify
from fpsphere.wer.solution import Solution
from fpsphere.wer.wide.solve import Plan


class Opinion(NamedTuple):
    """`differs` marks the rows in which the two methods disagree on any rate."""

    table: Table
    summary: dict[str, Any]
    warnings: list[str]
    differs: Array


def second_opinion(
    reduced: Reduction, solution: Solution, figures: list[str], watch: Watch, workers: int | None
) -> Opinion:
    """`figures` are those that the solution was asked for."""
    problem, numerics = reduced.problem, reduced.numerics
    watch = Unsaved(watch)
    checks = _checks(reduced, solution, figures, watch, workers)
    allowance = ESCAPE_SHARE * numerics.time_budget
    escapes = check_escapes(problem, numerics, solution, allowance, watch, workers)
    table = {"tau": problem.times, "time_s": reduced.seconds(problem.times)}
    for name, check in checks.items():
        first = solution.estimates[name]
        table[name] = first.values
        table[f"{name}_error"] = first.errors
        table[f"{name}_other"] = np.where(check.checked, check.second.values, np.nan)
        table[f"{name}_other_error"] = np.where(check.checked, check.second.errors, np.nan)
        table[f"{name}_agrees"] = np.where(check.checked, ~check.differs, np.nan)
    differs = np.any([check.differs for check in checks.values()], axis=0)
    checked = sum(check.checked.sum() for check in checks.values())
    agree = not differs.any() and all(escape.agrees for escape in escapes)
    summary = {
        "verified": agree if checked or not agree else None,
        "verified_share": checked / sum(check.rows.sum() for check in checks.values()),
        "verified_down_to": {name: _smallest(reduced, check) for name, check in checks.items()},
        "verified_escapes": [escape._asdict() for escape in escapes],
    }
    warnings = [
        _disagreement(name, solution.values[name], check, problem.times)
        for name, check in checks.items()
        if check.differs.any()
    ]
    warnings += [
        f"The two methods disagree on the escape rate under the drive of tau = {escape.tau:.4g}. "
        f"Finite volumes give {escape.rate:.4g} per tau, and path integration {escape.other:.4g}."
        for escape in escapes
        if not escape.agrees
    ]
    if not (checked or escapes):
        reason = "the other method reached no row. Raise numerics.time_budget"
        if not problem.boundary.whole_sphere:
            reason = "path integration solves the whole sphere, and has no [boundary]"
        warnings.append(f"--verify checked nothing: {reason}.")
    return Opinion(table, summary, warnings, differs)


def _checks(
    reduced: Reduction, solution: Solution, figures: list[str], watch: Watch, workers: int | None
) -> dict[str, Check]:
    """Each macrospin of a wide cell is checked on its own, and their second estimates combined."""
    if not solution.macrospins:
        return verify(reduced.problem, reduced.numerics, solution.estimates, watch, workers)
    numerics = replace(reduced.numerics, rates=tuple(solution.estimates))
    plan = Plan.of(reduced.problem, numerics, figures)
    assert plan is not None
    found = {}
    for macrospin, part in plan.parts.items():
        own = verify(part.problem, part.numerics, solution.macrospins[macrospin], watch, workers)
        found[macrospin] = {name: check.second for name, check in own.items()}
    return {
        name: compared(name, solution.estimates[name], second, numerics)
        for name, second in plan.rates(found).items()
    }


def _smallest(reduced: Reduction, check: Check) -> float | None:
    """Return the smallest value above the floor that the other method has confirmed."""
    values = check.second.values[check.checked & ~check.differs]
    values = values[values > reduced.numerics.floor]
    return float(values.min()) if len(values) else None


def _disagreement(name: str, values: Array, check: Check, times: Array) -> str:
    rows = np.flatnonzero(check.differs)
    ratios = (values[rows] + 1e-300) / (check.second.values[rows] + 1e-300)
    worst = rows[abs(np.log(ratios)).argmax()]
    return (
        f"The two methods disagree on {name} in {len(rows)} rows. At tau = {times[worst]:.4g} the "
        f"run gives {values[worst]:.4g}, and the check {check.second.values[worst]:.4g}. "
        "verify.csv has both."
    )
