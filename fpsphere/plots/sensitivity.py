"""The picture of which keys move a rate, and of when the drive does."""

from typing import Any

import numpy as np

from fpsphere.plots import style
from fpsphere.plots.design import handy
from fpsphere.record import Record, Table

MOST_KEYS = 16
"""The keys that move the rate least are left to the table."""
SPREADS = {"sigma_effect": "spread over the array", "fit_effect": "uncertainty of the fit"}


def sensitivity(figure: Any, record: Record) -> None:
    table = record.tables["sensitivity"]
    summary = record.summary["sensitivity"]
    spreads = [name for name in SPREADS if np.isfinite(table.get(name, [np.nan])).any()]
    drives = summary["drive_units"]
    count = 1 + bool(spreads) + bool(drives)
    title = f"What moves the {style.label(summary['quantity'])} of {summary['value']:.3g}"
    size = (max(5.0 * count, 6.4), 5.0)
    panels = list(style.panels(figure, record, title, 1, count, size, squeeze=False)[0])
    if spreads:
        _by_spread(panels.pop(0), table, spreads)
    _by_key(panels[0], table)
    if drives:
        _in_time(panels[1], record.tables["sensitivity-time"], drives)
    style.legend(figure)


def _by_key(axes: Any, table: Table) -> None:
    rows = np.flatnonzero(abs(table["log_slope"]) > table["log_slope_error"])[:MOST_KEYS]
    slopes = table["log_slope"][rows]
    colours = np.where(slopes > 0, style.COLOURS[1], style.COLOURS[0])
    bars = axes.barh(range(len(rows)), slopes, xerr=table["log_slope_error"][rows], color=colours)
    axes.bar_label(bars, [f"{slope:+.3g}" for slope in slopes], padding=3, size=8)
    axes.set_yticks(range(len(rows)), table["key"][rows])
    axes.set(xlabel="d ln(rate) / d ln(key)", ylim=(len(rows) - 0.4, -0.6))
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.grid(False, axis="y")


def _by_spread(axes: Any, table: Table, spreads: list[str]) -> None:
    largest = np.fmax.reduce([table[name] for name in spreads])
    rows = [row for row in np.argsort(-largest) if np.isfinite(largest[row])]
    height = 0.8 / len(spreads)
    for k, name in enumerate(spreads):
        places = np.arange(len(rows)) + (k + 0.5) * height - 0.4
        colour = style.COLOURS[2 + list(SPREADS).index(name)]
        axes.barh(places, table[name][rows], height, color=colour, label=SPREADS[name])
    axes.set_yticks(range(len(rows)), table["key"][rows])
    axes.set(xlabel="standard deviation of ln(rate) due to a key", ylim=(len(rows) - 0.4, -0.6))
    axes.grid(False, axis="y")


def _in_time(axes: Any, table: Table, units: dict[str, str]) -> None:
    """Several drives share the axes, so each is taken as a share of its own peak."""
    taus = np.append(0, table["width_tau"].cumsum())
    seconds = taus * table["time_s"][0] / table["tau"][0]
    edges = style.time_axis(axes, {"tau": taus, "time_s": seconds})
    for key, colour in zip(units, style.COLOURS[4:] + style.COLOURS, strict=False):
        levels = table[f"{key}_level"]
        peak = levels[abs(levels).argmax()]
        values, errors = table[key] * peak, table[f"{key}_error"] * abs(peak)
        unit, scale = handy(units[key])
        label = f"{key}, whose peak is {peak / scale:.3g} {unit}"
        axes.stairs(values, edges, baseline=None, color=colour, linewidth=1.8, label=label)
        band = {"fill": True, "color": colour, "alpha": 0.3, "linewidth": 0}
        axes.stairs(values + errors, edges, baseline=values - errors, **band)
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(y=0.05)
    axes.set_ylabel("d ln(rate) / d(drive/peak), for each τd")
