"""The map of each judged rate over the directions of the stray field."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import style
from fpsphere.plots.units import Units
from fpsphere.record import Record

BOUNDED = "#e4e4e4"
_TITLES = {"wer": "write error rate", "half_select": "half-select disturb"}


def _unit_vectors(theta: Array, phi: Array) -> Array:
    theta, phi = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def maps(figure: Any, record: Record) -> None:
    """Each direction has the colour of the nearest that was solved, so nothing is interpolated."""
    from matplotlib import colormaps, colors

    table = record.tables["directions"]
    verdicts = [v for v in record.summary["verdicts"] if v["name"] in table["requirement"]]
    field = Units.of(record.summary).field(record.summary["requirements"]["field"])
    title = f"Rates in {field}, at the state and temperature of each verdict"
    size = (6.4, 1.3 + 2.3 * len(verdicts))
    panels = style.panels(figure, record, title, len(verdicts), 1, size, sharex=True, squeeze=False)
    pixels = _unit_vectors(np.arange(0.5, 180)[:, None], np.arange(0.5, 360))
    for axes, verdict in zip(panels[:, 0], verdicts, strict=True):
        rows = table["requirement"] == verdict["name"]
        theta, phi, rates = (table[name][rows] for name in ("theta_deg", "phi_deg", "rate"))
        nearest = np.array([(row @ _unit_vectors(theta, phi).T).argmax(axis=1) for row in pixels])
        top = max(rates.max(), verdict["limit"])
        norm = colors.LogNorm(
            min(rates[rates > 0].min(initial=top), verdict["limit"], top / 10), top
        )
        colours = colormaps["viridis"].with_extremes(bad=BOUNDED)
        shown = np.ma.masked_equal(rates[nearest], 0)
        image = axes.imshow(shown, colours, norm, aspect="auto", extent=(0, 360, 180, 0))
        bar = figure.colorbar(image, ax=axes)
        bar.ax.axhline(verdict["limit"], color=style.FORBIDDEN, linewidth=3, clip_on=False)
        style.decades(bar.ax.yaxis)
        axes.plot([], [], color=style.FORBIDDEN, linewidth=3, label="limit")
        if not rates.all():
            axes.fill([], [], color=BOUNDED, label="far below the worst, or the floor")
        if not verdict["bound"] and any(stray := verdict.get("stray_field", ())):
            polar = np.degrees(np.arctan2(np.hypot(*stray[:2]), stray[2]))
            azimuth = np.degrees(np.arctan2(stray[1], stray[0])).round(6) % 360
            mark = {"color": "white", "markeredgecolor": "black", "markersize": 12}
            axes.plot(azimuth, polar, "*", clip_on=False, label="the verdict", zorder=5, **mark)
        name = _TITLES.get(verdict["name"], verdict["name"].replace("_", " "))
        axes.set(title=name, ylabel="θ (°)", yticks=range(0, 181, 45), xticks=range(0, 361, 90))
        axes.set(xlim=(0, 360), ylim=(180, 0))
        axes.grid(False)
    panels[-1, 0].set_xlabel("φ (°)")
    style.legend(figure)
