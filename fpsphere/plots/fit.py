"""The pictures of a fit: one for each table, in the form in which such data are shown."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import style
from fpsphere.plots.design import drive_of
from fpsphere.record import Record, Table

Entry = dict[str, Any]
"""This is what the summary says of one table."""


def pictures(record: Record) -> dict[str, Callable[[Any, Record], None]]:
    """A result of an earlier release has one table of pulses, which its summary describes."""
    entries = record.summary.get("data", [record.summary])
    suffixes = [f"-{k + 1}" * bool(k) for k in range(len(entries))]
    return {f"fit{s}": partial(_draw, entry, s) for entry, s in zip(entries, suffixes, strict=True)}


def _draw(entry: Entry, suffix: str, figure: Any, record: Record) -> None:
    table = record.tables[f"fit{suffix}"] if suffix else record.table
    draw = {"sweeps": _sweeps, "dwell times": _dwell_times}.get(entry.get("kind", ""), _pulses)
    # The caption names what this table varies, and no current that it does not have.
    case = record.summary["case"]
    if entry["key"].startswith("field"):
        case = {name: content for name, content in case.items() if name not in ("stt", "sot")}
    own = {"case": case, "key": entry["key"], "swept": entry.get("conditions", [])}
    shown = Record(table, record.summary | own)
    draw(figure, shown, entry, table, record.tables.get(f"curves{suffix}", table))


def _conditions(entry: Entry, table: Table) -> Array:
    """Return a label for the conditions of each row."""
    rows = range(len(next(iter(table.values()))))
    keys = entry.get("conditions", [])
    return np.array([", ".join(_short(key, table[key][k]) for key in keys) for k in rows])


def _short(key: str, value: Any) -> str:
    text = str(value).replace(".0 ", " ").replace("degC", "°C")
    return f"from {text}" if key == "device.start" else text


def _sweeps(figure: Any, record: Record, entry: Entry, table: Table, lines: Table) -> None:
    axes = style.panels(figure, record, "Switching in a sweep: measurements and the fitted model")
    name = next(key for key in lines if key.endswith("_50"))[:-3]
    _, word, unit = drive_of({name: table[name]})
    scale = table[name][0] / drive_of({name: table[name]})[0][0]
    speeds = lines["sweep_rate"]
    labels = _conditions(entry, lines)
    groups = sorted(set(zip(labels, np.sign(speeds), strict=True)))
    for (label, sign), colour in zip(groups, style.shades(len(groups)), strict=True):
        rows = np.flatnonzero((labels == label) & (np.sign(speeds) == sign))
        rows = rows[abs(speeds[rows]).argsort()]
        x = abs(speeds[rows]) / scale
        model, seen = (
            abs(np.array([lines[f"{name}_{q}{end}"][rows] for q in (10, 50, 90)])) / scale
            for end in ("", "_measured")
        )
        polarity = ("positive" if sign > 0 else "negative") * (len(set(np.sign(speeds))) > 1)
        own = "".join(f"{part}: " for part in (label, polarity) if part)
        axes.fill_between(x, model[0], model[2], color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, model[1], "_-", color=colour, label=f"{own}model: median, 10 % to 90 %")
        bars = abs(seen[::2] - seen[1])
        axes.errorbar(x, seen[1], bars, fmt="o", markersize=4, color=colour, label=f"{own}measured")
    axes.set_xscale("log")
    style.decades(axes.xaxis)
    axes.set_xlabel(f"sweep rate ({unit}/s)")
    axes.set_ylabel(f"|switching {word}| ({unit})")
    style.legend(figure)


def _dwell_times(figure: Any, record: Record, entry: Entry, table: Table, lines: Table) -> None:
    axes = style.panels(figure, record, "Dwell times: measurements and the fitted model")
    name = "dwell_s" if "dwell_s" in table else "dwell_tau"
    x, word, unit = drive_of(table)
    labels = [
        ", ".join(filter(None, pair))
        for pair in zip(table["state"], _conditions(entry, table), strict=True)
    ]
    groups = list(dict.fromkeys(labels))
    for label, colour in zip(groups, cycle(style.COLOURS), strict=False):
        rows = np.flatnonzero(np.array(labels) == label)
        rows = rows[x[rows].argsort()]
        seen = table[f"{name}_measured"][rows]
        bars = np.nan_to_num(2 * seen / np.sqrt(table["events"][rows]))
        axes.plot(x[rows], table[name][rows], color=colour, linewidth=1.2, label=label)
        axes.errorbar(x[rows], seen, bars, fmt="o", markersize=3.5, color=colour)
    axes.set_yscale("log")
    style.decades(axes.yaxis)
    axes.set_xlabel(f"{word} ({unit})")
    axes.set_ylabel(f"mean dwell time ({'s' if name == 'dwell_s' else 'τd'})")
    style.legend(figure)


def _pulses(figure: Any, record: Record, entry: Entry, table: Table, lines: Table) -> None:
    """A line for each drive against the width; or, where the widths are fewer, the other way."""
    disturb = entry["quantity"].startswith("p_switch")
    linear = "p_switch_measured" in table and not disturb
    name = "p_switch" if linear else entry["quantity"]
    column = "p_switch" if disturb else "wer"
    axes = style.panels(
        figure, record, f"{style.title_of(name)}: measurements and the fitted model"
    )
    clock = "time_s" if "time_s" in table else "tau"
    word, seconds = style.time_unit(table[clock].max()) if clock == "time_s" else ("τd", 1)
    _, kind, unit = drive_of(table)
    data, model = ([t[clock] / seconds, drive_of(t)[0]] for t in (table, lines))
    labels = [("pulse width", word), (kind, unit)]
    by = int(len(set(data[0])) >= 4 and np.ptp(np.log10(data[0])) < 2)
    of_data, of_model = (_conditions(entry, own) for own in (table, lines))
    groups = sorted(set(zip(of_data, data[by], strict=True)))
    for k, ((condition, group), colour) in enumerate(
        zip(groups, style.shades(len(groups)), strict=True)
    ):
        rows = np.isclose(data[by], group, atol=0) & (of_data == condition)
        own = np.isclose(model[by], group, atol=0) & (of_model == condition)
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
                label=None if k % -(-len(groups) // 15) else label,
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
