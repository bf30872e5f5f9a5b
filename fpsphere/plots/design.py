"""The picture of a search for a target."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import style
from fpsphere.record import Record, Table

_HANDY = {
    "A": ("µA", 1e-6),
    "m": ("nm", 1e-9),
    "A/m": ("kA/m", 1e3),
    "J/m^2": ("mJ/m²", 1e-3),
    "ohm": ("kΩ", 1e3),
    "s": ("ns", 1e-9),
}
_DRIVES = {
    "current_A": ("current", "A"),
    "voltage_V": ("voltage", "V"),
    "current_Ic": ("current", "Ic"),
    "field_A_per_m": ("field", "A/m"),
    "field_Hk": ("field", "Hk"),
}


def handy(unit: str) -> tuple[str, float]:
    """A unit of a cell's size in the place of an SI one, and its SI value."""
    return _HANDY.get(unit, (unit, 1.0))


def drive_of(table: Table) -> tuple[Array, str, str]:
    """The drive's column in a handy unit, its name and that unit."""
    column = next(name for name in _DRIVES if name in table and np.isfinite(table[name]).all())
    name = _DRIVES[column][0]
    (unit, scale) = handy(_DRIVES[column][1])
    return table[column] / scale, name, unit


def target(figure: Any, record: Record) -> None:
    table = record.table
    summary = record.summary
    name = summary["quantity"]
    level = summary["target"]
    axes = style.panels(figure, record, summary["message"])
    found: Any
    if summary["find"] == "pulse":
        is_shaped = summary["best"].get("length_tau") is not None
        x = style.time_axis(axes, table, "width at half height" if is_shaped else "pulse width")
        found = np.interp(summary["tau"] or 0, table["tau"], x)
    elif summary["find"] == "current":
        x, word, unit = drive_of(table)
        x = abs(x)
        found = abs(summary.get("value") or summary["current_A"] or summary["current_Ic"] or 0)
        found /= 1e-6 if unit == "µA" else 1
        axes.set_xlabel(f"|{word}| ({unit})")
    else:
        unit, scale = handy(summary["unit"])
        x = table[summary["key"]] / scale
        found = (summary["value"] or 0) / scale
        axes.set_xlabel(f"{summary['key']} ({unit})" if unit else summary["key"])
    # A search along the time has hundreds of rows from one solve. Any other has a solve a row.
    if summary["find"] == "pulse" and not is_shaped:
        style.curve(axes, x, table[name], table[f"{name}_error"], label=style.label(name))
    else:
        _solves(axes, x, table, name, level / 10)
    axes.axhline(level, color=style.COLOURS[1], linestyle="--", linewidth=1, label="target")
    if summary["reached"]:
        axes.plot(found, level, "*", markersize=12, color=style.COLOURS[1])
    values = np.append(np.maximum(table[name], level / 100), level)
    style.rate_axis(axes, style.label(name), values, level / 10, tight=True)
    style.legend(figure)


def _solves(axes: Any, x: Array, table: Table, name: str, floor: float) -> None:
    """Draw a mark for each solve, and an open one where the table says that it is rough."""
    colour = style.COLOURS[0]
    shown = np.where(table[name] < style.MARKED * floor, 0, table[name])
    marks = {"marker": "o", "markersize": 4, "color": colour}
    style.curve(axes, x, shown, table[f"{name}_error"], label=style.label(name), **marks)
    rough = (table.get("rough", np.zeros(len(x))) > 0) & (shown > 0)
    if rough.any():
        axes.plot(
            x[rough],
            shown[rough],
            linestyle="",
            markerfacecolor="white",
            label="rough solve",
            **marks,
        )
    style.below_floor(axes, x, table[name], floor, color=colour)
