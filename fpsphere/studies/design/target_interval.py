"""The 95 % interval of the value that `target` finds, for a case with [fitted].

The rate at that value shows in which direction the keys move it most. The search is repeated for
the two cells at the edge of the fit's region in that direction.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.plots.design import handy
from fpsphere.plots.style import interval_text, time_unit
from fpsphere.studies.fitted.curves import rate_interval
from fpsphere.studies.fitted.spread import Spread
from fpsphere.studies.parameters import in_si
from fpsphere.studies.rates import Solver
from fpsphere.studies.response import at_end

NO_INTERVAL: dict[str, Any] = {"low": np.nan, "high": np.nan, "dominant_key": None}
DEPTH = 1e-3
"""The rates that show that direction are resolved down to this share of the target."""


def pull_at(spread: Spread, cell: Case, rate: str, level: float, solver: Solver) -> Array:
    """Return how each axis of the spread moves a rate, which is at the `level` in this cell."""
    request = at_end(in_si(cell).replace({"fitted": None, "time.every": None}), rate, DEPTH * level)
    (own,) = solver.rates([request], "interval")
    return rate_interval(spread, request, own, lambda each: solver.rates(each, "interval")).pull


def value_interval(
    spread: Spread, pull: Array, value: float, error: float, value_for: Callable[[Case], float]
) -> dict[str, Any]:
    """Return the summary's entries. An end at which the target is not reached is NaN."""
    ends = [spread.towards(way) for way in ((pull, -pull) if pull.any() else ())]
    moves = [(value_for(spread.case.replace(end.changes)) - value) / end.share for end in ends]
    known = [0.0, *filter(np.isfinite, moves)]
    low, high = value + min(known) - np.nan_to_num(error), value + max(known) + np.nan_to_num(error)
    if not np.isfinite(moves).all():
        low, high = (low if min(known) else np.nan), (high if max(known) else np.nan)
    return {"low": low, "high": high, "dominant_key": spread.dominant(pull)}


def interval_message(summary: dict[str, Any]) -> str:
    unit, scale = time_unit(summary["value"]) if summary["unit"] == "s" else handy(summary["unit"])
    low, high = (
        "where it is not reached" if end is None else f"{end / scale:.4g} {unit}".strip()
        for end in (summary["low"], summary["high"])
    )
    return f"That is {interval_text(low, high, summary['dominant_key'])}."
