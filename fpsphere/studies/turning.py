"""A rate that falls and then rises again, as when a drive writes the cell and then undoes that."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.reduction import Reduction

RISE = 10.0
"""A rate has risen again if it ends this many times above its lowest value, or above 1/2."""
CLEAR = 1.1
"""A lowest point is named if the rate is this many times higher at the start and at the end."""


def lowest_point(reduced: Reduction, name: str, values: Array, errors: Array) -> dict[str, Any]:
    """Return the summary's `lowest`, if the rate `name` falls and rises beyond its errors."""
    spreads = np.nan_to_num(errors)
    upper = np.maximum(values + spreads, reduced.numerics.floor)
    row = int(np.where(values + spreads > reduced.numerics.floor, values, 0).argmin())
    if not (values - spreads)[[0, -1]].min() > CLEAR * upper[row]:
        return {}
    tau = reduced.problem.times[row]
    point = {"value": values[row], "error": errors[row], "time_s": reduced.seconds(tau)}
    point["is_sharp"] = values[[row - 1, row + 1]].max() > RISE * upper[row]
    return {"lowest": {"quantity": name, "tau": tau, **point}}


def drive_varies(reduced: Reduction) -> bool:
    return not reduced.problem.model.is_steady


def rises_again(reduced: Reduction, name: str, values: Array, errors: Array) -> list[str]:
    """Warn where the rate `name`, at the problem's rows, falls and then rises again."""
    upper = np.maximum(values + np.nan_to_num(errors), reduced.numerics.floor)
    lowest = int(upper.argmin())
    risen = values[-1] > min(RISE * upper[lowest], 0.5)
    if not (drive_varies(reduced) and upper[lowest] < 0.25 and risen):
        return []
    tau = reduced.problem.times[lowest]
    seconds = reduced.seconds(tau)
    when = f"tau = {tau:.4g}" + ("" if np.isnan(seconds) else f" ({seconds * 1e9:.4g} ns)")
    least = f"{values[lowest]:.3g}" if values[lowest] >= reduced.numerics.floor else "the floor"
    return [
        f"{name} falls and rises again: it is lowest at {when}, where it reaches {least}, and ends "
        f"at {values[-1]:.3g}. It always counts the starting state, so a waveform that writes back "
        "ends high. To judge one write, end the case after it."
    ]
