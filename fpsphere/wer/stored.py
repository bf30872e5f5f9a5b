"""The solves in a checkpoint, of this format or an earlier one, as today's code takes them."""

from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import FINITE_VOLUME
from fpsphere.wer.solver import History
from fpsphere.wer.volumes.solver import nominal_seconds

_SAMPLES = 200
"""Format 1 kept its values at this many times or more: the rows, cut evenly."""
_FIRST_RATES = ("wer", "p_switch", "wer_settled")
"""These are the columns of format 1."""


class Resumed(NamedTuple):
    """`accepted` holds [values, errors] by rate, from a checkpoint of format 1."""

    histories: dict[str, History]
    seconds: float
    accepted: dict[str, Array]


def adaptive(saved: dict[str, Any], rows: int) -> Resumed:
    """Read the state of a solve with chosen numerics, whose problem has so many `rows`."""
    if "climb" in saved:
        return Resumed({}, 0.0, _accepted_in_format_1(saved["climb"], rows))
    histories = {key: History(**fields) for key, fields in saved.get("histories", {}).items()}
    histories |= dict(map(_history_in_format_2, saved.get("climbs", [])))
    return Resumed(histories, saved.get("seconds", 0.0), saved.get("accepted", {}))


def pinned(saved: dict[str, Any] | None) -> dict[str, Any] | None:
    """From format 1, the density and the rows so far carry over. Step control starts anew."""
    if not saved or "edges" not in saved:
        return None
    if "adequate" not in saved["state"]:
        return saved
    state = {k: v for k, v in saved["state"].items() if k not in ("adequate", "followed")}
    state["position"] = {"tau": state["position"]["tau"]}
    state["step_errors"] = np.zeros_like(state["values"]).tolist()
    return {**saved, "state": state if state["values"] else None}


def _history_in_format_2(old: dict[str, Any]) -> tuple[str, History]:
    """Format 2 had finite volumes alone. It kept one mesh: the next, or the last once done."""
    levels = [
        level | {"method": FINITE_VOLUME, "cost": nominal_seconds(level)} for level in old["rungs"]
    ]
    mesh = [old["phi"], old["theta"]]
    state = {"last": mesh, "weighted": old["weighted"]} | ({} if old["done"] else {"next": mesh})
    history = History(np.nan_to_num(old["solves"][0]), old["errors"], old["solves"], state, levels)
    history.unsettled = old["unsettled"]
    history.warnings = old["warnings"]
    names = ["energy_J" if name == "energy" else name for name in old["rates"]]
    return f"{FINITE_VOLUME}: {', '.join(names)}", history


def _accepted_in_format_1(old: dict[str, Any], rows: int) -> dict[str, Array]:
    kept = np.array([old["values"], old["errors"]])
    # Format 1 had no row at the end where `every` did not divide it.
    for count in (rows, rows - 1):
        parts = -(-_SAMPLES // max(count - 1, 1))
        if kept.shape[1] == parts * (count - 1) + 1:
            found = np.pad(kept[:, ::parts], ((0, 0), (0, rows - count), (0, 0)), constant_values=1)
            return dict(zip(_FIRST_RATES, np.moveaxis(found, 2, 0), strict=False))
    return {}
