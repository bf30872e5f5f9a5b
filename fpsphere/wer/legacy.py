"""Checkpoints of format 1, as the present solves take them."""

from typing import Any

import numpy as np

from fpsphere.physics.problem import RATES

_SAMPLES = 200
"""Format 1 kept an automatic solve's values at this many times or more: the rows, cut evenly."""


def pinned(saved: dict[str, Any] | None) -> dict[str, Any] | None:
    """The density and the rows so far carry over. Step control starts anew."""
    if not saved or "adequate" not in saved["state"]:
        return saved
    state = {k: v for k, v in saved["state"].items() if k not in ("adequate", "followed")}
    state["position"] = {"tau": state["position"]["tau"]}
    state["step_errors"] = np.zeros_like(state["values"]).tolist()
    return {**saved, "state": state if state["values"] else None}


def automatic(saved: dict[str, Any], rows: int) -> dict[str, Any]:
    """The accepted values stand in for any row that the new solves do not reach."""
    if "climb" not in saved:
        return saved
    kept = np.array([saved["climb"]["values"], saved["climb"]["errors"]])
    # Format 1 had no row at the end where `every` did not divide it.
    for count in (rows, rows - 1):
        parts = -(-_SAMPLES // max(count - 1, 1))
        if kept.shape[1] == parts * (count - 1) + 1:
            found = np.pad(kept[:, ::parts], ((0, 0), (0, rows - count), (0, 0)), constant_values=1)
            return {"accepted": dict(zip(RATES, np.moveaxis(found, 2, 0), strict=False))}
    return {}
