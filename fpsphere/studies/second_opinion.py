"""`run --verify`: the table, the verdict and the warnings of a check by the other method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.reduction import Reduction
from fpsphere.record import Table
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.wer.held import held
from fpsphere.wer.solution import Solution
from fpsphere.wer.verification import Check, verify


class Opinion(NamedTuple):
    """`differs` marks the rows in which the two methods disagree on any rate."""

    table: Table
    summary: dict[str, Any]
    warnings: list[str]
    differs: Array


def second_opinion(
    reduced: Reduction, solution: Solution, watch: Watch, workers: int | None
) -> Opinion:
    problem = held(reduced.problem)
    checks = verify(problem, reduced.numerics, solution.estimates, _Unsaved(watch), workers)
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
    summary = {
        "verified": not differs.any() if checked else None,
        "verified_share": checked / sum(check.rows.sum() for check in checks.values()),
        "verified_down_to": {name: _smallest(reduced, check) for name, check in checks.items()},
    }
    warnings = [
        _disagreement(name, solution.values[name], check, problem.times)
        for name, check in checks.items()
        if check.differs.any()
    ]
    if not checked:
        reason = "the other method reached no row. Raise numerics.time_budget"
        if not problem.boundary.whole_sphere:
            reason = "path integration solves the whole sphere, and has no [boundary]"
        warnings.append(f"--verify checked nothing: {reason}.")
    return Opinion(table, summary, warnings, differs)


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


class _Unsaved(Watch):
    """The check can be stopped. The checkpoint then holds the finished run, and not the check."""

    def __init__(self, watch: Watch) -> None:
        super().__init__(watch.report)
        self._watch = watch

    def tick(self, state: Callable[[], Saved] | None = None) -> None:
        self._watch.tick_again()
