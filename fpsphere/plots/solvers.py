"""The picture of a comparison of linear solvers."""

import textwrap
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import style
from fpsphere.record import Record, Table

ROUNDING = 1e-16
"""A smaller tail error, such as the direct solver's own zero, is drawn at this one."""
BAR = 0.6
"""A bar takes this share of the height of its row."""


def recipes(figure: Any, record: Record) -> None:
    """Each recipe has a row. One that failed has its cause in the place of bars."""
    table = record.table
    summary = record.summary
    count = len(table["recipe"])
    n_phi, n_theta = summary["mesh"]
    ranks = f"{summary['ranks']} ranks" if summary["ranks"] > 1 else "one rank"
    title = f"Linear solvers for the {summary['scheme']} scheme, {n_phi} × {n_theta} cells, {ranks}"
    panels = style.panels(figure, record, title, 1, 4, (12, 2 + 0.45 * count), sharey=True)
    times, iterations, memory, errors = panels
    rows = np.flatnonzero(table["converged"])
    good = {name: column[rows] for name, column in table.items()}

    times.barh(rows, good["setup_s"], BAR, color=style.COLOURS[4], label="set-up")
    times.barh(rows, good["solve_s"], BAR, left=good["setup_s"], label="linear solves")
    _label(times, rows, good["setup_s"] + good["solve_s"], "time (s)")
    iterations.barh(rows, good["iterations_mean"], BAR, color=style.COLOURS[2], label="mean")
    iterations.plot(good["iterations_max"], rows, "|", color="k", markersize=12, label="maximum")
    _label(iterations, rows, good["iterations_max"], "iterations of a solve")
    memory.barh(rows, good["memory_GB"], BAR, color=style.COLOURS[6])
    _label(memory, rows, good["memory_GB"], "peak memory of a rank (GB)")
    _errors(errors, rows, good["tail_error"], record)

    names = [
        textwrap.fill(name, 40, max_lines=2, break_on_hyphens=False) for name in table["recipe"]
    ]
    times.set_yticks(range(count), names, fontsize=8, family="monospace")
    times.set_ylim(count - 0.5, -0.5)
    for axes in panels:
        axes.grid(False, axis="y")
    _failures(panels, table)
    style.legend(figure)


def _label(axes: Any, rows: Array, values: Array, name: str) -> None:
    """Write each value beside its bar, and leave room for that."""
    known = np.isfinite(values)
    for row, value in zip(rows[known], values[known], strict=True):
        axes.annotate(
            f"{value:.3g}", (value, row), (4, 0), textcoords="offset points", va="center", size=8
        )
    axes.set(xlabel=name, xlim=(0, 1.3 * values[known].max(initial=0) or 1))


def _errors(axes: Any, rows: Array, errors: Array, record: Record) -> None:
    tolerance = record.summary["tolerance"]
    axes.plot(np.maximum(errors, ROUNDING), rows, "o", color=style.COLOURS[3])
    axes.axvline(tolerance, color="0.3", linestyle="--", linewidth=1, label="tolerance")
    axes.set(
        xscale="log",
        xlim=(ROUNDING / 10, 10 * errors.max(initial=tolerance)),
        xlabel=f"tail error, down to {record.summary['tail']:.1g}",
    )
    style.decades(axes.xaxis)


def _failures(panels: Any, table: Table) -> None:
    first = panels[0]
    for row in np.flatnonzero(table["converged"] == 0):
        for axes in panels:
            axes.axhspan(row - 0.4, row + 0.4, color="0.94", linewidth=0)
        first.text(
            0.03,
            row,
            textwrap.fill(table["cause"][row], 38, max_lines=2, placeholder=" …"),
            transform=first.get_yaxis_transform(),
            color=style.COLOURS[1],
            va="center",
            size=7.5,
            in_layout=False,
        )
