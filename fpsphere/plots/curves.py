"""The pictures of one cell, and of an array, against time."""

from typing import Any

import numpy as np

from fpsphere.physics.rates import COMPLEMENT, RISING
from fpsphere.plots import sphere, style
from fpsphere.plots.user_axes import UserAxes
from fpsphere.record import Record, Table


def shown_rates(table: Table) -> list[str]:
    """The solved rates, the telling one first. A cell that stays has no WER worth showing."""
    names = [n for n in style.LABELS if n in table and np.isfinite(table[n]).any()]
    stays = all(table[n].max() < 0.5 if n in RISING else table[n].min() > 0.5 for n in names)
    if stays or set(names) <= set(RISING):
        return [n for n in names[::-1] if n in RISING] or names[::-1]
    return sorted(names, key=lambda n: (n in RISING, -len(n)))


def rates(figure: Any, record: Record) -> None:
    """With snapshots, it also shows the error band enlarged, and the density at its widest."""
    table = record.table
    names = shown_rates(record.table)
    densities = record.densities
    has_room = not isinstance(figure, UserAxes)
    if pictured := has_room and densities is not None and densities.grid.ranks == 1:
        ratios: Any = {"width_ratios": (1.7, 1), "height_ratios": (4, 1)}
        grid = style.panels(figure, record, style.title_of(names[0]), 2, 2, (9.4, 5), **ratios)
        axes = grid[0, 0]
        globe = grid[0, 1]
        globe.set_subplotspec(globe.get_gridspec()[:, 1])
        grid[1, 1].remove()
    else:
        axes = style.panels(figure, record, style.title_of(names[0]))
    x = style.time_axis(axes, table)
    for name in names:
        aside = name in RISING and COMPLEMENT[name] in names
        line = {"linestyle": "--", "linewidth": 1} if aside else {}
        style.curve(axes, x, table[name], table[f"{name}_error"], label=style.label(name), **line)
    has_band = style.fitted_band(axes, x, table, names[0], style.COLOURS[0])
    style.shade_doubtful(axes, x, table["doubtful"])
    values = np.concatenate([table[name] for name in names])
    values = np.append(values, table[f"{names[0]}_high"] if has_band else [])
    floor = style.floor_of(record)
    style.rate_axis(axes, "probability", values, floor, tight=names[0] in RISING)
    if not values[1:].max() > floor / 10:
        axes.text(
            0.5,
            0.5,
            f"below the floor of {floor:g} throughout",
            ha="center",
            transform=axes.transAxes,
        )
    if densities and pictured:
        rho = np.maximum(densities.rho, 1e-300)
        index = int(np.argmin((rho * np.log(rho) * densities.areas).sum(axis=(1, 2))))
        when = float(np.interp(densities.tau[index], table["tau"], x))
        pole = record.summary["derived"].get("pole", (0, 0, 1))
        image = sphere.draw(globe, densities, index, pole)
        _relative_band(grid[1, 0], axes, table, names[0], floor)
        figure.colorbar(image, label="log₁₀ density", shrink=0.5)
        globe.set_title("The density at the dotted line", size=9)
        axes.axvline(when, color="0.5", linewidth=0.8, linestyle=":")
    if len(names) > 1 or has_band or table["doubtful"].any():
        style.legend(figure)


def _relative_band(strip: Any, above: Any, table: Table, name: str, floor: float) -> None:
    """On the curve itself the band is thinner than the line."""
    x = style.time_axis(strip, table)
    values = np.where(table[name] > floor, table[name], np.nan)
    band = 100 * table[f"{name}_error"] / values
    strip.fill_between(x, -band, band, alpha=0.4, linewidth=0)
    strip.set(ylabel="error (%)", xlim=above.get_xlim())
    if not np.isfinite(band).any():
        strip.set_yticks([])
        strip.text(0.5, 0.5, "no estimate", ha="center", va="center", transform=strip.transAxes)
    above.set_xlabel("")
    above.tick_params(labelbottom=False)


def array(figure: Any, record: Record) -> None:
    table = record.tables.get("variation", record.table)
    summary = record.summary.get("variation", record.summary)
    name = summary["quantity"]
    code = summary["ecc"]
    family = name.removesuffix("_settled")
    axes = style.panels(figure, record, f"{style.title_of(name)} of an array")
    x = style.time_axis(axes, table)
    (blue, red, *_) = style.COLOURS
    for sigmas, alpha in ((6, 0.12), (3, 0.22)):
        low, high = (
            np.maximum(table[f"{family}_{side}_{sigmas}_sigma"], 1e-300)
            for side in ("minus", "plus")
        )
        axes.fill_between(
            x,
            low,
            high,
            color=blue,
            alpha=alpha,
            linewidth=0,
            label=f"best to worst within {sigmas}σ",
        )
    style.curve(axes, x, table[f"{family}_median"], color=blue, linewidth=1, label="median cell")
    mean = table[f"{family}_mean"], table[f"{family}_mean_error"]
    style.curve(axes, x, *mean, color=red, linewidth=2, label="mean of the array")
    style.fitted_band(axes, x, table, f"{family}_mean", red)
    words = f"word of {code['word_bits']} bits, {code['correctable']} corrected"
    style.curve(
        axes, x, table["word_failure"], color="black", linestyle="--", linewidth=1, label=words
    )
    style.shade_doubtful(axes, x, table["doubtful"])
    values = np.concatenate([table[f"{family}_median"], table["word_failure"], mean[0]])
    style.rate_axis(axes, style.label(name), values, style.floor_of(record))
    style.legend(figure)


def moments(figure: Any, record: Record) -> None:
    table = record.table
    axes = style.panels(figure, record, "The mean of m")
    x = style.time_axis(axes, table)
    for name in ("mx", "my", "mz"):
        axes.plot(x, table[name], label=f"⟨m{name[1]}⟩")
    axes.set(ylabel="mean", ylim=(-1.05, 1.05))
    style.legend(figure)
