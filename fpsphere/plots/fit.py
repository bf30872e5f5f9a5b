"""The pictures of a fit: one for each table, in the form in which such data are shown.

Each has the residuals below it, and rings around the rows that the model missed.
"""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import style
from fpsphere.plots.design import drive_of
from fpsphere.plots.units import Unit, printed
from fpsphere.record import Record, Table

Entry = dict[str, Any]
"""This is what the summary says of one table."""
MOST_LABELS = 15


def pictures(record: Record) -> dict[str, Callable[[Any, Record], None]]:
    """A result of an earlier release has one table of pulses, which its summary describes."""
    entries = record.summary.get("data", [record.summary])
    suffixes = [f"-{k + 1}" if k else "" for k in range(len(entries))]
    return {f"fit{s}": partial(_draw, entry, s) for entry, s in zip(entries, suffixes, strict=True)}


def _draw(entry: Entry, suffix: str, figure: Any, record: Record) -> None:
    table = record.tables[f"fit{suffix}"] if suffix else record.table
    draw = {"sweeps": _sweeps, "dwell times": _dwell_times}.get(entry.get("kind", ""), _pulses)
    draw = _half_points if entry.get("layout") == "half points" else draw
    shown = Record(table, record.summary | _described(record.summary, entry))
    draw(_Panels(figure, shown, entry), record.tables.get(f"curves{suffix}", table))
    style.legend(figure)


def _described(summary: dict[str, Any], entry: Entry) -> dict[str, Any]:
    """Return the entries for a caption of the fitted cell, and of what this table varies."""
    case = summary.get("fitted_case", summary["case"])
    swept = list(entry.get("conditions", []))
    if "intervals" not in summary:  # What an earlier release derived is of the first guess.
        swept += summary["parameters"]
    key = entry.get("key", "stt.current")
    if key.startswith("field"):
        case = {name: content for name, content in case.items() if name not in ("stt", "sot")}
    return {"case": case, "key": None if entry.get("layout") == "bake" else key, "swept": swept}


class _Panels:
    """The axes of the measurements, and those of the residuals below."""

    def __init__(self, figure: Any, record: Record, entry: Entry) -> None:
        self._figure, self._record = figure, record
        self.entry, self.table = entry, record.table
        _, self.word, name = drive_of(record.table)
        self._column = next(c for c in record.table if c.partition("_")[0] == self.word)
        self._column = self._column.removesuffix("_from")
        handy = Unit(name, drive_of({self._column: np.ones(1)})[0][0] ** -1)
        self.unit = Unit(printed(entry["unit"][0]), entry["unit"][1]) if "unit" in entry else handy
        self._has_ring = False

    def open(self, title: str, label: str) -> Any:
        """Return the upper axes. `label` is that of the x axis."""
        options: Any = {"sharex": True, "height_ratios": (3.2, 1)}
        title = f"{title}: measurements and the fitted model"
        self.axes, self._below = style.panels(
            self._figure, self._record, title, 2, 1, (6.4, 6), **options
        )
        is_counted = self.entry.get("counted", True)
        self._below.set(xlabel=label, ylabel="model − data" + (" (σ)" if is_counted else ""))
        self._below.axhline(0, color="0.4", linewidth=0.8)
        if is_counted:
            self._below.axhspan(-2, 2, color="0.93", zorder=0)
        return self.axes

    def drives(self, table: Table, end: str = "") -> Array:
        return self.unit.of(table[self._column + end])  # type: ignore[no-any-return]

    @property
    def drive_label(self) -> str:
        return f"{self.word} ({self.unit.name})"

    def residuals(self, rows: Array, x: Array, shown: Array, colour: Any, sign: int = 1) -> None:
        """Draw the residuals of some rows, which the upper axes have at `shown`."""
        residuals = sign * self.table["residual"][rows]
        self._below.plot(x, residuals, "o", markersize=3, color=colour)
        missed = self.table.get("missed", np.zeros(len(self.table["residual"])))[rows] > 0
        if missed.any():
            ring = {"markersize": 9, "markerfacecolor": "none", "color": style.FORBIDDEN}
            label = None if self._has_ring else "missed by the model"
            self.axes.plot(x[missed], shown[missed], "o", label=label, **ring)
            self._below.plot(x[missed], residuals[missed], "o", **ring)
            self._has_ring = True
        if abs(self.table["residual"]).max() > 20:
            from matplotlib.ticker import FixedLocator

            self._below.set_yscale("symlog", linthresh=3, linscale=2)
            self._below.yaxis.set_major_locator(FixedLocator([-1000, -30, -2, 2, 30, 1000]))
            self._below.yaxis.set_major_formatter("{x:g}")

    def log_x(self) -> None:
        self.axes.set_xscale("log")
        self.axes.autoscale_view()
        style.decades(self._below.xaxis)

    def conditions(self, table: Table) -> Array:
        """Return a label for the conditions of each row."""
        rows = range(len(next(iter(table.values()))))
        keys = self.entry.get("conditions", [])
        return np.array([", ".join(_short(key, table[key][k]) for key in keys) for k in rows])


def _short(key: str, value: Any) -> str:
    text = str(value).replace(".0 ", " ").replace("degC", "°C")
    return f"from {text}" if key == "device.start" else text


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _sweeps(panels: _Panels, _: Table) -> None:
    """Two branches are drawn on one side, as their sizes are to be compared."""
    table = panels.table
    speeds, x = table["sweep_rate"], panels.drives(table)
    is_folded = x.min() < 0 < x.max()
    label = f"|{panels.word}| ({panels.unit.name})" if is_folded else panels.drive_label
    axes = panels.open("Switching in a sweep", label)
    labels = panels.conditions(table)
    sets = sorted(set(zip(labels, speeds, strict=True)), key=lambda own: (own[0], abs(own[1])))
    for (label, speed), colour in zip(sets, style.shades(len(sets)), strict=True):
        rows = np.flatnonzero((labels == label) & (speeds == speed))
        pace = panels.unit.of(speed if np.ptp(np.sign(speeds)) else abs(speed))
        name = _joined(f"{float(f'{pace:.3g}'):g} {panels.unit.name}/s", label)
        levels = abs(x[rows]) if is_folded else x[rows]
        model, seen = (1 - np.cumprod(1 - table[f"p_switch{e}"][rows]) for e in ("", "_measured"))
        axes.plot(levels, model, color=colour, linewidth=1.2, label=name)
        axes.plot(levels, seen, "o", markersize=3, color=colour)
        panels.residuals(rows, levels, seen, colour)
    axes.set_ylabel("share that has switched")


def _dwell_times(panels: _Panels, _: Table) -> None:
    axes = panels.open("Dwell times", panels.drive_label)
    table = panels.table
    name = "dwell_s" if "dwell_s" in table else "dwell_tau"
    x = panels.drives(table)
    labels = np.array(list(map(_joined, table["state"], panels.conditions(table))))
    for label, colour in zip(dict.fromkeys(labels), cycle(style.COLOURS), strict=False):
        rows = np.flatnonzero(labels == label)
        rows = rows[x[rows].argsort()]
        seen = table[f"{name}_measured"][rows]
        factors = np.exp(np.nan_to_num(2 / np.sqrt(np.maximum(table["events"][rows], 1))))
        bars = seen * np.array([1 - 1 / factors, factors - 1])
        axes.plot(x[rows], table[name][rows], "_-", color=colour, linewidth=1.2, label=label)
        axes.errorbar(x[rows], seen, np.nan_to_num(bars), fmt="o", markersize=3.5, color=colour)
        panels.residuals(rows, x[rows], seen, colour)
    axes.set_yscale("log")
    style.decades(axes.yaxis)
    axes.set_ylabel(f"mean dwell time ({'s' if name == 'dwell_s' else 'τd'})")


def _widths(panels: _Panels, table: Table) -> tuple[Array, str]:
    """Return a table's widths in the unit of the measured ones, and that unit."""
    if "time_s" not in table:
        return table["tau"], "τd"
    usual = style.time_unit(panels.table["time_s"].max())
    name, size = panels.entry.get("time_unit") or usual
    return table["time_s"] / size, printed(name)


def _half_points(panels: _Panels, _: Table) -> None:
    table = panels.table
    widths, clock = _widths(panels, table)
    axes = panels.open("The drive that switches half", f"pulse width ({clock})")
    seen, model = panels.drives(table), panels.drives(table, "_model")
    labels = panels.conditions(table)
    sets = sorted(set(zip(labels, np.sign(seen), strict=True)))
    for (label, sign), colour in zip(sets, style.shades(len(sets)), strict=True):
        rows = np.flatnonzero((labels == label) & (np.sign(seen) == sign))
        rows = rows[widths[rows].argsort()]
        axes.plot(
            widths[rows], model[rows], color=colour, linewidth=1.2, label=_joined("model", label)
        )
        axes.plot(widths[rows], seen[rows], "o", markersize=3.5, color=colour)
        panels.residuals(rows, widths[rows], seen[rows], colour)
    axes.set_ylabel(panels.drive_label)
    panels.log_x()


def _pulses(panels: _Panels, lines: Table) -> None:
    """A line for each drive against the width; or, where the widths are fewer, the other way."""
    table, entry = panels.table, panels.entry
    disturb = entry["quantity"].startswith("p_switch")
    linear = "p_switch_measured" in table and not disturb
    name = "p_switch" if linear else entry["quantity"]
    column = "p_switch" if disturb else "wer"
    data, model = ([_widths(panels, own)[0], panels.drives(own)] for own in (table, lines))
    is_bake = entry.get("layout") == "bake"
    units = [_widths(panels, table)[1], panels.unit.name]
    is_wide = np.ptp(np.log10(data[0])) >= 2
    by = int(len(set(data[1])) == 1 or (len(set(data[0])) >= 4 and not is_wide))
    label = f"{'time' if is_bake else 'pulse width'} ({units[0]})" if by else panels.drive_label
    axes = panels.open(style.title_of(name), label)
    of_data, of_model = panels.conditions(table), panels.conditions(lines)
    groups = sorted(set(zip(of_data, data[by], strict=True)))
    colours = style.shades(len(groups))
    for k, ((condition, group), colour) in enumerate(zip(groups, colours, strict=True)):
        rows = np.flatnonzero(np.isclose(data[by], group, atol=0) & (of_data == condition))
        own = np.isclose(model[by], group, atol=0) & (of_model == condition)
        order = np.argsort(model[1 - by][own])
        x, y = model[1 - by][own][order], lines[column][own][order]
        words = _joined("" if is_bake else f"{group:.4g} {units[by]}", condition) or "model"
        shown = None if k % -(-len(groups) // MOST_LABELS) else words
        for part in (x < 0, x >= 0):
            curve = 1 - y[part] if linear else y[part]
            style.curve(axes, x[part], curve, color=colour, linewidth=1.2, label=shown)
        measured = table[f"{column}_measured"]
        ends = ("", "_low", "_high")
        seen = np.array([table.get(f"{column}_measured{end}", measured)[rows] for end in ends])
        x = data[1 - by][rows]
        if linear:
            marks = {"fmt": "o", "markersize": 3.5, "linewidth": 0.9, "color": colour}
            axes.errorbar(x, 1 - seen[0], abs(seen[:0:-1] - seen[0]), **marks)
            panels.residuals(rows, x, 1 - seen[0], colour, -1)
        else:
            style.intervals(axes, x, *seen, color=colour)
            panels.residuals(rows, x, np.where(seen[0], seen[0], seen[2]), colour)
    if linear:
        axes.set_ylabel(style.label(name))
    else:
        least = table.get(f"{column}_measured_high", table[f"{column}_measured"])
        style.rate_axis(axes, style.label(name), least / 10, least[least > 0].min() / 10)
    if by and is_wide:
        panels.log_x()
