"""The pictures of a sweep: all its curves, and the rate at the end against the swept keys."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import style
from fpsphere.record import Record, Table


@dataclass(frozen=True, eq=False)
class _Key:
    """`shown` holds the numbers for an axis, if the values are numbers."""

    name: str
    values: list[Any]
    shown: list[float] | None
    unit: str

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def text(self, index: int) -> str:
        return str(self.values[index])[:28] if self.shown is None else f"{self.shown[index]:.4g}"


def _points(record: Record) -> tuple[list[_Key], dict[tuple[int, ...], Table], str]:
    """The keys, the curve of each place on their grid, and the rate to show."""
    summary = record.summary
    keys = [
        _Key(n, k["values"], k.get("shown"), k.get("shown_unit", ""))
        for n, k in summary["swept"].items()
    ]
    failed = [entry["point"] for entry in summary["failed"]]
    places = [
        place
        for place in itertools.product(*(range(len(key.values)) for key in keys))
        if {key.name: key.values[k] for key, k in zip(keys, place, strict=True)} not in failed
    ]
    starts = np.flatnonzero(record.table["tau"] == 0)[1:]
    parts = {name: np.split(column, starts) for name, column in record.table.items()}
    curves = {
        place: {name: part[k] for name, part in parts.items()} for k, place in enumerate(places)
    }
    return keys, curves, summary["worst"]["quantity"]


def _at_end(keys: list[_Key], curves: dict[tuple[int, ...], Table], name: str) -> Array:
    found = np.full((2, *(len(key.values) for key in keys)), np.nan)
    for place, curve in curves.items():
        found[0][place], found[1][place] = curve[name][-1], curve[f"{name}_error"][-1]
    return found


def in_time(figure: Any, record: Record) -> None:
    keys, curves, name = _points(record)
    colours = style.shades(len(keys[0].values))
    labelled = set()
    doubted = " (×: doubtful)" * bool(record.table["doubtful"].any())
    axes = style.panels(
        figure, record, f"{style.title_of(name)} at every point of the sweep{doubted}"
    )
    longest = max(
        curves.values(), key=lambda curve: np.nan_to_num(curve["time_s"][-1]) or curve["tau"][-1]
    )
    clock = "time_s" if np.isfinite(record.table["time_s"]).all() else "tau"
    scale = (
        style.time_axis(
            axes,
            {
                **longest,
                "time_s": longest["time_s"] if clock == "time_s" else np.nan * longest["tau"],
            },
        )[-1]
        / longest[clock][-1]
    )
    for place, curve in curves.items():
        first = place[0] not in labelled and place[0] % -(-len(colours) // 12) == 0
        labelled.add(place[0])
        x = scale * curve[clock]
        label = keys[0].text(place[0]) if first else None
        style.curve(
            axes,
            x,
            curve[name],
            curve[f"{name}_error"],
            color=colours[place[0]],
            label=label,
            linewidth=1.2,
        )
        axes.plot(
            x,
            np.where(curve["doubtful"], curve[name], np.nan),
            "x",
            color=style.COLOURS[1],
            markersize=4,
        )
    style.rate_axis(axes, style.label(name), record.table[name], style.floor_of(record), tight=True)
    style.legend(figure, keys[0].label)


def ends(figure: Any, record: Record) -> None:
    """Against the key with the most values; a line for each choice of the others."""
    keys, curves, name = _points(record)
    found = _at_end(keys, curves, name)
    floor = style.floor_of(record)
    along = int(np.argmax([len(key.values) for key in keys]))
    key = keys[along]
    others = keys[:along] + keys[along + 1 :]
    lines = np.moveaxis(found, along + 1, -1)
    places = list(np.ndindex(lines.shape[1:-1]))
    x = np.arange(len(key.values)) if key.shown is None else np.array(key.shown)
    order = np.argsort(x)
    axes = style.panels(figure, record, f"{style.title_of(name)} at the end")
    for place, colour in zip(places, style.shades(len(places)), strict=True):
        label = ", ".join(other.text(k) for other, k in zip(others, place, strict=True))
        values = lines[0][place][order]
        errors = lines[1][place][order]
        line = {"color": colour, "label": label if len(places) <= 16 else None}
        style.curve(
            axes,
            x[order],
            np.where(values < style.MARKED * floor, 0, values),
            errors,
            marker="o",
            markersize=4,
            **line,
        )
        style.below_floor(axes, x[order], values, floor, color=colour)
    if key.shown is None:
        axes.set_xticks(x, [key.text(k) for k in x])
    style.rate_axis(
        axes, style.label(name), np.maximum(found[0], style.MARKED * floor), floor, tight=True
    )
    axes.set_xlabel(key.label)
    style.legend(figure, ", ".join(other.label for other in others) or None)


def plane(figure: Any, record: Record) -> None:
    """Over the last two keys, and the worst over any before them."""
    keys, curves, name = _points(record)
    found = _at_end(keys, curves, name)[0]
    floor = style.floor_of(record)
    worst = np.fmax.reduce(found.reshape(-1, *found.shape[-2:]), axis=0)
    over = "".join(f", worst over {key.name}" for key in keys[:-2])
    axes = style.panels(figure, record, f"{style.title_of(name)} at the end{over}")
    logs = np.log10(np.maximum(worst, style.MARKED * floor))
    image = axes.imshow(logs, origin="lower", aspect="auto", cmap="magma")
    figure.colorbar(image, label=f"log₁₀ {style.label(name)}")
    row, column = np.unravel_index(np.nanargmax(worst), worst.shape)
    axes.plot(
        column, row, "*", markersize=14, color="white", markeredgecolor="black", label="highest"
    )
    if (low := worst < style.MARKED * floor).any():
        axes.plot(
            *np.nonzero(low)[::-1],
            "v",
            color="0.6",
            markerfacecolor="none",
            label="below the floor",
        )
    for axis, key in ((axes.yaxis, keys[-2]), (axes.xaxis, keys[-1])):
        ticks = range(0, len(key.values), -(-len(key.values) // 10))
        axis.set_ticks(ticks, [key.text(k) for k in ticks])
        axis.set_label_text(key.label)
    axes.grid(False)
    style.legend(figure)


def mean(figure: Any, record: Record) -> None:
    """⟨m⟩ along the easy axis at the end, against the first key. A p-bit gives a sigmoid."""
    keys, curves, _ = _points(record)
    axes = style.panels(figure, record, "The mean of m along the easy axis, at the end")
    up = np.array(record.summary["derived"]["pole"])
    up *= -1 if str(record.summary["case"]["device"].get("start")).lower() == "down" else 1
    along = sum(u * _at_end(keys, curves, f"m{axis}")[0] for u, axis in zip(up, "xyz", strict=True))
    first = keys[0]
    x: list[Any] = [*(first.shown or [])] or [first.text(k) for k in range(len(first.values))]
    others = list(itertools.product(*(range(len(key.values)) for key in keys[1:])))
    for place, colour in zip(others, style.shades(len(others)), strict=True):
        label = ", ".join(key.text(k) for key, k in zip(keys[1:], place, strict=True))
        axes.plot(
            x, np.asarray(along)[(slice(None), *place)], "o-", color=colour, label=label or None
        )
    axes.set(xlabel=first.label, ylabel="⟨m⟩", ylim=(-1.05, 1.05))
    style.legend(figure, ", ".join(key.label for key in keys[1:]))
