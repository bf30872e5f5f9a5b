"""The picture of a circuit model against the solves that it is fitted to."""

from typing import Any

import numpy as np

from fpsphere.plots import style
from fpsphere.record import Record


def calibration(figure: Any, record: Record) -> None:
    """Draw the writes at the last temperature of the table: one between the fits, if any."""
    table = record.table
    heat = ""
    if "temperature_K" in table and np.isfinite(kelvin := table["temperature_K"][-1]):
        table = {name: column[table["temperature_K"] == kelvin] for name, column in table.items()}
        heat = f" at {style.celsius(kelvin)}"
    title = f"Switching times{heat}: solves (points) and the circuit model (lines)"
    panels = style.panels(figure, record, title, 1, 2, (10, 4.8), sharey=True)
    unit, size = style.time_unit(table["time_s"].max())
    names = ("P → AP", "AP → P") if "loaded" in table else ("up → down", "down → up")
    loaded = table.get("loaded", 0 * table["start"])
    for axes, state, name in zip(panels, (1, -1), names, strict=True):
        currents = sorted(set(table["current_A"][table["start"] == state]), key=abs)
        for current, colour in zip(currents, style.shades(len(currents)), strict=True):
            rows = (table["start"] == state) & (table["current_A"] == current)
            colour = style.COLOURS[1] if loaded[rows].any() else colour
            label = "through the case's circuit" if loaded[rows].any() else None
            quantiles = table["quantile"][rows]
            axes.plot(
                table["model_s"][rows] / size, quantiles, color=colour, linewidth=1, label=label
            )
            axes.plot(table["time_s"][rows] / size, quantiles, ".", color=colour)
        if currents:
            low, high = 1e6 * np.abs(currents)[[0, -1]]
            axes.set_title(f"{name}, from {low:.3g} µA (dark) to {high:.3g} µA")
        axes.set(xscale="log", xlabel=f"time ({unit})")
        style.rate_axis(
            axes, "quantile" if state > 0 else "", table["quantile"], table["quantile"].min()
        )
        style.decades(axes.xaxis)
    style.legend(figure)
