"""The pictures of trajectories, and of a refinement."""

from typing import Any

import numpy as np

from fpsphere.plots import style
from fpsphere.record import Record


def trajectories(figure: Any, record: Record) -> None:
    table = record.table
    count = record.summary["trajectories"]
    title = f"Write error rate of {count:,} trajectories, with 95 % intervals"
    rates, times = style.panels(figure, record, title, 1, 2, (10, 4.8))
    x = style.time_axis(rates, table)
    thinned = slice(None, None, -(-len(table["tau"]) // 50))
    for name, colour in zip(("wer", "wer_settled"), style.COLOURS, strict=False):
        if name in table:
            columns = (table[name + end][thinned] for end in ("", "_low", "_high"))
            style.intervals(rates, x[thinned], *columns, color=colour, label=style.label(name))
    style.rate_axis(rates, "probability", np.array([0.5 / count]), 0.1 / count)
    edges = style.time_axis(times, table)
    times.stairs(-np.diff(table["wer"]) / np.diff(table["tau"]), edges, fill=True)
    times.set(ylabel="switching probability per τd", title="Switching-time distribution")
    style.legend(figure)


def refinement(figure: Any, record: Record) -> None:
    table = record.table
    summary = record.summary
    curves = record.tables.get("curves")
    title = f"{style.title_of(summary['quantity'])} by the {summary['scheme']} scheme on each level"
    rates, costs = style.panels(figure, record, title, 1, 2, (10, 4.8))
    errors = np.where(table["relative_error"] > 0, table["relative_error"], np.nan)
    for k, (a, b, dt) in enumerate(zip(table["n_phi"], table["n_theta"], table["dt"], strict=True)):
        label = f"{a:.0f} × {b:.0f}" + f", Δτ = {dt:g}" * bool(dt > 0)
        costs.plot(table["seconds"][k], errors[k], "o", zorder=3, label=label)
        if curves:
            style.curve(rates, style.time_axis(rates, curves), curves[f"level_{k}"], linewidth=1.2)
    values = np.concatenate([table[summary["quantity"]], *list((curves or {}).values())[2:]])
    style.rate_axis(rates, style.label(summary["quantity"]), values, style.floor_of(record))
    costs.plot(table["seconds"], errors, color="0.6", linewidth=1)
    if np.isfinite(errors).any():
        costs.set(xscale="log", yscale="log")
        style.decades(costs.xaxis)
        style.decades(costs.yaxis)
    order = summary["observed_order"]
    costs.set(
        xlabel="solve time (s)",
        ylabel=f"relative error at τ = {summary['tau']:.4g}",
        title=(
            "Error against cost: "
            f"{f'observed order {order:.2f}' if order else 'no steady order yet'}"
        ),
    )
    style.legend(figure)
