"""The pictures of a search for a target, and of a fit."""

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
        x = style.time_axis(axes, table, "pulse width")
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
        axes.set_xlabel(summary["key"] + f" ({unit})" * bool(unit))
    marker = "" if summary["find"] == "pulse" else "o"
    seen = np.where(bool(marker) & (table[name] < style.MARKED * level / 10), 0, table[name])
    style.curve(
        axes,
        x,
        seen,
        table[f"{name}_error"],
        marker=marker,
        markersize=4,
        label=style.label(name),
    )
    if marker:
        style.below_floor(axes, x, table[name], level / 10, color=style.COLOURS[0])
    axes.axhline(level, color=style.COLOURS[1], linestyle="--", linewidth=1, label="target")
    if summary["reached"]:
        axes.plot(found, level, "*", markersize=12, color=style.COLOURS[1])
    values = np.append(np.maximum(table[name], level / 100), level)
    style.rate_axis(axes, style.label(name), values, level / 10, tight=True)
    style.legend(figure)


def fit(figure: Any, record: Record) -> None:
    """A line for each drive against the width; or, where the widths are fewer, the other way."""
    table = record.table
    summary = record.summary
    lines = record.tables.get("curves", record.table)
    disturb = summary["quantity"].startswith("p_switch")
    linear = "p_switch_measured" in table and not disturb
    name = "p_switch" if linear else summary["quantity"]
    column = "p_switch" if disturb else "wer"
    axes = style.panels(
        figure, record, f"{style.title_of(name)}: measurements and the fitted model"
    )
    clock = "time_s" if "time_s" in table else "tau"
    word, seconds = style.time_unit(table[clock].max()) if clock == "time_s" else ("τd", 1)
    _, kind, unit = drive_of(table)
    data, model = ([t[clock] / seconds, drive_of(t)[0]] for t in (table, lines))
    labels = [("pulse width", word), (kind, unit)]
    by = int(len(set(data[0])) >= 4)
    conditions = summary.get("conditions", [])
    of_data, of_model = (
        np.array([", ".join(t[key][k] for key in conditions) for k in range(len(t[clock]))])
        for t in (table, lines)
    )
    groups = sorted(set(zip(of_data, data[by], strict=True)))
    for k, ((condition, group), colour) in enumerate(
        zip(groups, style.shades(len(groups)), strict=True)
    ):
        rows = np.isclose(data[by], group) & (of_data == condition)
        own = np.isclose(model[by], group) & (of_model == condition)
        order = np.argsort(model[1 - by][own])
        x = model[1 - by][own][order]
        y = lines[column][own][order]
        label = ", ".join(filter(None, (f"{group:.4g} {labels[by][1]}", condition)))
        for part in (x < 0, x >= 0):
            style.curve(
                axes,
                x[part],
                1 - y[part] if linear else y[part],
                color=colour,
                linewidth=1.2,
                label=None if k % -(-len(groups) // 12) else label,
            )
        measured = table[f"{column}_measured"]
        ends = ("", "_low", "_high")
        seen = np.array([table.get(f"{column}_measured{end}", measured)[rows] for end in ends])
        if linear:
            axes.errorbar(
                data[1 - by][rows],
                1 - seen[0],
                abs(seen[:0:-1] - seen[0]),
                fmt="o",
                markersize=3.5,
                linewidth=0.9,
                color=colour,
            )
        else:
            style.intervals(axes, data[1 - by][rows], *seen, color=colour)
    if linear:
        axes.set_ylabel(style.label(name))
    else:
        least = table.get(f"{column}_measured_high", table[f"{column}_measured"])
        style.rate_axis(axes, style.label(name), least / 10, least[least > 0].min() / 10)
    axes.set_xlabel("{} ({})".format(*labels[1 - by]))
    style.legend(figure)
