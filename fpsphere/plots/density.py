"""Flat maps of a run's snapshots: all cells, those that fail, and the chance to fail."""

from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid, middles
from fpsphere.plots import style
from fpsphere.record import Densities, Record

WHOLE = "whole"
"""Under MPI, a record's `maps` hold a sample of all ranks' cells by this name."""
COLUMNS = 5
PIXELS = (180, 360)
FAILING_DECADES = 5
"""The density of the cells that fail is shown over this many decades, which hold nearly all."""
NEGATIVE = "#3fb6e8"
"""Negative cells get this colour, which neither colour scale has."""


class _Row(NamedTuple):
    array: str
    title: str
    unit: str
    colours: str


_ROWS = (
    _Row("rho", "All cells", "per steradian", "magma"),
    _Row("failing", "The cells that fail", "per steradian", "magma"),
    _Row("chance_to_fail", "The chance to fail", "probability", "cividis"),
)


def shown(record: Record) -> Densities | None:
    return record.maps.get(WHOLE, record.densities)


def shown_times(densities: Densities) -> Array:
    return np.unique(np.linspace(0, len(densities.tau) - 1, COLUMNS).round().astype(int))


def maps(figure: Any, record: Record) -> None:
    """There is a column for each of a few times. θ is the angle from the starting pole."""
    from matplotlib import colormaps

    densities = shown(record)
    assert densities is not None
    times = shown_times(densities)
    rows = [row for row in _ROWS if row.array in densities.arrays]
    rate = record.summary.get("snapshots", {}).get("failing")
    title = "The density" + (f", and the cells that {rate} counts at the end" if rate else "")
    size = (max(2.25 * len(times) + 1.7, 6.4), 1.5 * len(rows) + 1.3)
    panels = style.panels(figure, record, title, len(rows), len(times), size, squeeze=False)
    cells, outside, names = _pixels(densities.grid, record.summary["derived"].get("pole"))
    negative = False
    for row, own in zip(rows, panels, strict=True):
        values = densities.arrays[row.array][times].reshape(len(times), -1)[:, cells]
        low, high = _range(row, values, style.floor_of(record))
        colours = colormaps[row.colours].with_extremes(under=NEGATIVE, bad="0.85")
        logs = np.log10(np.clip(values, 10**low, 10**high)).clip(low, high)
        spoilt = values < -(10**low)
        negative |= bool(spoilt.any())
        for axes, shades in zip(own, np.where(spoilt, low - 1, logs), strict=True):
            shades = np.ma.masked_where(outside | np.isnan(shades), shades)
            image = axes.imshow(
                shades, colours, clim=(low, high), extent=(-180, 180, 180, 0), **_FLAT
            )
            axes.axhline(90, color="white", linewidth=0.6, linestyle="--")
            axes.grid(False)
            axes.set_xticks([-90, 0, 90], names)
            axes.set_yticks([0, 90, 180], ["0°", "90°", "180°"])
            axes.label_outer()
        own[0].set_ylabel(f"{row.title}\nθ from the start", size=9)
        bar = figure.colorbar(image, ax=own, label=row.unit, pad=0.01, aspect=9)
        ticks = np.arange(np.floor(high), low - 1e-9, -max(np.ceil((high - low) / 4), 1))
        bar.set_ticks(ticks, labels=[style.power_of_ten(tick) for tick in ticks])
    tau_d = record.summary["derived"]["tau_d"]
    for axes, tau in zip(panels[0], densities.tau[times], strict=True):
        axes.set_title(style.duration_text(tau * (tau_d or 1), record.summary))
    note = " Blue cells are negative." if negative else ""
    figure.supxlabel(f"The angle about the easy axis. The dashes mark the equator.{note}", size=9)


_FLAT = {"aspect": "auto", "interpolation": "nearest"}


def _range(row: _Row, values: Array, floor: float) -> tuple[float, float]:
    """Return the logarithms at the ends of a row's colour scale."""
    positive = values[values > 0]
    if not positive.size:
        return -1.0, 0.0
    high = 0.0 if row.array == "chance_to_fail" else float(np.log10(positive.max()))
    low = high - FAILING_DECADES if row.array == "failing" else np.log10(floor) - 1
    return min(max(low, float(np.log10(positive.min()))), high - 1), high


def _pixels(grid: Grid, pole: Any) -> tuple[Array, Array, list[str]]:
    """Return the cell of each pixel, the pixels beyond the walls, and the names of three meridians.

    The middle of the map faces the one of the device's axes that is most nearly across the pole.
    """
    z = np.array(pole or grid.frame[:, 2], float)
    x = np.eye(3)[np.argmin(abs(z).round(1))]
    y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
    view = Grid(np.linspace(-np.pi, np.pi, PIXELS[1] + 1), np.linspace(0, np.pi, PIXELS[0] + 1))
    frame = np.column_stack([np.cross(y, z), y, z])
    points = np.tensordot(frame, view.points(middles(view.phi), middles(view.theta)[:, None]), 1)
    theta = np.arccos(np.clip(np.tensordot(grid.frame[:, 2], points, 1), -1, 1))
    outside = (theta < grid.theta[0]) | (theta > grid.theta[-1])
    return grid.cell_at(points), outside, [_axis_name(v) for v in (-y, frame[:, 0], y)]


def _axis_name(direction: Array) -> str:
    nearest = int(abs(direction).argmax())
    return ("+" if direction[nearest] > 0 else "−") + "xyz"[nearest]
