"""The figures of a cell that stays in its well: escape rate, lifetime and barrier."""

from typing import Any

import numpy as np

from fpsphere.case.reduction import Reduction
from fpsphere.physics.barrier import barrier_height
from fpsphere.wer.estimate import Estimate


def retention_figures(reduced: Reduction, escape: Estimate | None) -> dict[str, Any]:
    """`escape` is that figure of a solution. A rate that is lost in its error is left out."""
    model = reduced.problem.model
    found = {}
    if escape is not None and escape.values[-1] > escape.errors[-1]:
        rate = escape.values[-1]
        error = escape.errors[-1]
        tau_d = reduced.scales.tau_d or np.nan
        found = {
            "escape_rate": rate,
            "escape_rate_error": error,
            "escape_rate_per_s": rate / tau_d,
            "escape_rate_per_s_error": error / tau_d,
            "lifetime_tau": 1 / rate,
            "lifetime_s": tau_d / rate,
        }
    steady = all(len(set(h.values)) == 1 for h in model.field)
    if steady and not any(any(source.current.values) for source in model.sources):
        found["barrier_kT"] = barrier_height(model)
    return found
