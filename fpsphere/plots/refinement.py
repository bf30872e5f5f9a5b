"""The picture of a refinement study: the curves, and the error against cell size and cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import SCHEMES
from fpsphere.plots import style
from fpsphere.record import Record, Table

MARKERS = ("o", "s", "D", "^", "P", "X")
DASHES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), "-", (0, (3, 2)), (0, (7, 2)))
"""Schemes that agree draw the same curve, and then only dashes show both."""
NEGATIVE = "negative, drawn as its size"
STUDIED = "studied time"
LEGEND_COLUMNS = 6
SHORT_RANGE = 8
"""Sizes within this ratio get evenly valued ticks, as too few round ones would fall among them."""
SLOPE_OFFSET = 0.4
"""The line of the formal order runs at this share of the finest level's error, beside the data."""


@dataclass(frozen=True, eq=False)
class Series:
    """One scheme's lines of refine.csv, and the `errors` to draw for them."""

    scheme: str
    table: Table
    errors: Array
    formal_order: float | None

    @property
    def look(self) -> dict[str, Any]:
        """A scheme has the same colour and marker in every picture."""
        place = SCHEMES.index(self.scheme)
        return {"color": style.COLOURS[place], "marker": MARKERS[place]}


def refinement(figure: Any, record: Record) -> None:
    summary = record.summary
    series = _series(record)
    by = f"the {series[0].scheme} scheme" if len(series) == 1 else f"{len(series)} schemes"
    title = f"{style.title_of(summary['quantity'])} under refinement, by {by}"
    rates, sizes, costs = style.panels(figure, record, title, 1, 3, (12.5, 4.9))
    if "curves" in record.tables:
        _curves(rates, record, series)

    by_step = not np.ptp(series[0].table["h"])
    for own in series:
        x = own.table["dt" if by_step else "h"]
        _errors(sizes, x, own)
        _errors(costs, own.table["seconds"] * own.table.get("ranks", 1), own)
        _formal_slope(sizes, x, own)
    against = "the reference" if _has_reference(record) else "the best estimate"
    sizes.set(
        xlabel="time step / τd" if by_step else "cell size h (rad)",
        ylabel=f"relative error at τ = {summary['tau']:.4g}",
        title=f"(b) Error against {against}",
    )
    costs.set(xlabel="solve time (core seconds)", title="(c) The same error against cost")
    _error_axes([sizes, costs], record, series)
    _legend(figure, [own.scheme for own in series])


def _has_reference(record: Record) -> bool:
    """Results of earlier releases have none, and a reference of 0 gives no relative error."""
    return bool(record.summary.get("reference"))


def _series(record: Record) -> list[Series]:
    summary = record.summary
    table = dict(record.table)
    if "scheme" not in table:  # An earlier release studied one scheme, and gave no cell size.
        table["scheme"] = np.full(len(table["level"]), summary["scheme"])
        is_flat = not np.ptp(table["n_phi"])
        table["h"] = np.pi / table["n_theta"] if is_flat else np.pi * np.sqrt(2 / table["cells"])
    errors = table["true_error" if _has_reference(record) else "relative_error"]
    errors = np.where(errors > 0, errors, np.nan)
    series = []
    for scheme in dict.fromkeys(table["scheme"].tolist()):
        own = table["scheme"] == scheme
        order = summary.get("schemes", {}).get(scheme, {}).get("formal_order")
        series.append(Series(scheme, {k: v[own] for k, v in table.items()}, errors[own], order))
    return series


def _curves(axes: Any, record: Record, series: list[Series]) -> None:
    """Draw each level of a lone scheme, or else the finest level of each."""
    summary = record.summary
    curves = record.tables["curves"]
    x = style.time_axis(axes, curves)
    drawn = []
    if np.isfinite(curves.get("reference", np.nan)).any():
        drawn.append(curves["reference"])
        style.curve(axes, x, drawn[0], color="0.75", linewidth=4.5, label="reference")
    for own in series:
        table = own.table
        kept = np.flatnonzero(np.isfinite(table[summary["quantity"]]))
        for k in kept if len(series) == 1 else kept[-1:]:
            if len(series) == 1:
                drawn.append(curves[f"level_{k}"])
                look = {"color": style.shades(len(own.errors))[::-1][k], "label": _name(table, k)}
            else:
                drawn.append(curves[f"{own.scheme}_level_{k}"])
                look = {"color": own.look["color"], "linestyle": DASHES[SCHEMES.index(own.scheme)]}
            _signed_curve(axes, x, drawn[-1], look)
    values = abs(np.concatenate(drawn))
    style.rate_axis(axes, style.label(summary["quantity"]), values, style.floor_of(record))
    studied = x[abs(curves["tau"] - summary["tau"]).argmin()]
    axes.axvline(studied, color="0.3", linewidth=0.8, linestyle="-.", label=STUDIED)
    axes.set_title("(a) Each level" if len(series) == 1 else "(a) Each scheme's finest level")


def _name(table: Table, k: int) -> str:
    mesh = f"{table['n_phi'][k]:.0f} × {table['n_theta'][k]:.0f}"
    return f"{mesh}, Δτ = {table['dt'][k]:g}" if table["dt"][k] > 0 else mesh


def _signed_curve(axes: Any, x: Array, values: Array, look: dict[str, Any]) -> None:
    """A logarithmic axis has no place for a negative rate, so its size is dotted and marked."""
    style.curve(axes, x, values, linewidth=1.3, **look)
    if (values < 0).any():
        marks: dict[str, Any] = {
            "marker": "v",
            "markersize": 4,
            "markerfacecolor": "white",
            "linestyle": ":",
        }
        every = max(len(x) // 25, 1)
        style.curve(axes, x, -values, color=look["color"], linewidth=1, markevery=every, **marks)
        axes.plot([], [], color="0.3", linewidth=1, label=NEGATIVE, **marks)


def _errors(axes: Any, x: Array, own: Series) -> None:
    """A level with an estimate is filled, and has its index drawn above it."""
    look = own.look
    axes.plot(x, own.errors, markerfacecolor="white", linewidth=1.2, label=own.scheme, **look)
    index = own.table.get("gci", np.full(len(x), np.nan))
    stands = np.isfinite(index)
    if stands.any():
        axes.plot(x[stands], own.errors[stands], linestyle="none", **look)
        bar = {"marker": "_", "markersize": 11, "markeredgewidth": 1.6, "linestyle": "none"}
        axes.plot(x[stands], index[stands], color=look["color"], **bar)
        axes.vlines(x[stands], own.errors[stands], index[stands], look["color"], linewidth=0.6)
        axes.plot([], [], "o", color="0.3", label="asymptotic range")
        axes.plot([], [], color="0.3", label="grid convergence index", **bar)


def _formal_slope(axes: Any, x: Array, own: Series) -> None:
    known = np.flatnonzero(np.isfinite(own.errors))
    if not (own.formal_order and len(known) > 1):
        return
    ends = x[known[[-1, 0]]]
    line = SLOPE_OFFSET * own.errors[known[-1]] * (ends / ends[0]) ** own.formal_order
    colour = own.look["color"]
    axes.plot(ends, line, color=colour, linewidth=0.8, linestyle="--")
    axes.plot([], [], color="0.3", linewidth=0.8, linestyle="--", label="formal order")
    axes.annotate(
        f"{own.formal_order:g}",
        (ends[1], line[1]),
        xytext=(4, -2),
        textcoords="offset points",
        color=colour,
        size=8,
    )


def _error_axes(panels: list[Any], record: Record, series: list[Series]) -> None:
    """Give the panels one logarithmic range, and shade the errors that the reference cannot see."""
    from matplotlib import ticker

    if not any(np.isfinite(own.errors).any() for own in series):
        return
    for axes in panels:
        axes.set(xscale="log", yscale="log")
        axes.margins(x=0.08)
    low, high = panels[0].get_ylim()
    for axes in panels:
        if _has_reference(record):
            unseen = record.summary["reference_error"] / record.summary["reference"]
            axes.axhspan(low, max(unseen, low), color="0.5", alpha=0.15, linewidth=0)
            if unseen > low:
                axes.fill([], [], color="0.5", alpha=0.15, label="within the reference's error")
        axes.set_ylim(low, high)
        style.decades(axes.xaxis)
        style.decades(axes.yaxis)
    low, high = panels[0].get_xlim()
    if high < SHORT_RANGE * low:
        panels[0].xaxis.set_major_locator(ticker.MaxNLocator(6))
        panels[0].xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))


def _legend(figure: Any, schemes: list[str]) -> None:
    """List the schemes first, then the curves, and then what the marks mean."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    labels = sorted(entries, key=lambda label: (label not in schemes, label in (NEGATIVE, STUDIED)))
    handles = [entries[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=LEGEND_COLUMNS)
