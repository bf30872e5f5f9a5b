"""The pictures of a datasheet, and of a circuit model against the solves that it is fitted to."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fpsphere.plots import sphere, style
from fpsphere.plots.design import drive_of, handy
from fpsphere.record import Record

PASSING, FORBIDDEN = "#cfe9dc", "#b3261e"


def pictures(record: Record) -> dict[str, Callable[[Any, Record], None] | None]:
    drawn = {"writes": writes} | {
        n: partial(holding, n) for n in ("read", "retention-temperature", "retention-field")
    }
    found: dict[str, Any] = {
        name: picture for name, picture in drawn.items() if name in record.tables
    }
    return {
        "window": window if "writes" in found else None,
        **found,
        "sphere": record.densities and density,
    }


def _pulses(record: Record, table: dict[str, Any]) -> tuple[Any, str, float]:
    physical = bool(record.summary["derived"]["tau_d"])
    unit, size = style.time_unit(table["time_s"].max()) if physical else ("τd", 1.0)
    return table["time_s" if physical else "tau"] / size, f"pulse width ({unit})", size


def window(figure: Any, record: Record) -> None:
    table = record.table
    summary = record.summary
    asked = record.summary["requirements"]
    axes = style.panels(figure, record, "Write error rate at the worst corner", size=(6.4, 5.4))
    (drives, word, unit) = drive_of(table)
    (pulses, label, size) = _pulses(record, table)
    shape = (len(set(drives)), -1)
    scale = handy(summary["drive"]["unit"])[1]
    x = pulses.reshape(shape)
    y = drives.reshape(shape)
    logs = np.log10(np.maximum(table["wer"], 1e-40)).reshape(shape)
    # The time to reach a rate goes about as 1/drive, so a contour is drawn through those times.
    fine = np.linspace(y.min(), y.max(), 300)

    def contour(exponent: float) -> Any:
        times = np.array(
            [np.interp(-exponent, -np.minimum.accumulate(row), x[0], right=np.nan) for row in logs]
        )
        known = np.isfinite(times)
        if known.sum() > 1 and (k := known.argmax()):  # on to the edge of the picture
            slope = (1 / times[k + 1] - 1 / times[k]) / (y[k + 1, 0] - y[k, 0])
            speed = 1 / times[k] - slope * (y[k, 0] - y[k - 1, 0])
            times[k - 1] = 1 / np.clip(speed, 0.1 / x.max(), 1 / x.max())
            known[k - 1] = True
        return (
            1 / np.interp(fine, y[known, 0], 1 / times[known], np.nan, np.nan)
            if known.any()
            else np.nan * fine
        )

    least = np.log10(min(style.floor_of(record), asked.get("wer", 1) / 1000))
    exponents = np.arange(-3, least - 0.1, -3 * np.ceil(-least / 18))
    for exponent, colour in zip(exponents, style.shades(len(exponents)), strict=True):
        axes.plot(
            contour(exponent),
            fine,
            color=colour,
            linewidth=1,
            label=f"WER {style.power_of_ten(exponent)}",
        )
    top = y.max()
    volts = table["source_V"].reshape(shape)[:, 0]
    if volts.max() > asked.get("max_voltage", np.inf):
        top = np.interp(asked["max_voltage"], volts, y[:, 0])
        axes.axhline(
            top,
            color=FORBIDDEN,
            linestyle="--",
            linewidth=1.2,
            label=f"limit of {asked['max_voltage']:g} V",
        )
    if "wer" in asked:
        edge = contour(np.log10(asked["wer"]))
        axes.fill_betweenx(
            fine,
            edge,
            x.max(),
            (fine <= top) & (edge < x.max()),
            color=PASSING,
            linewidth=0,
            label=f"meets WER {asked['wer']:g}",
        )
        axes.plot(edge, fine, color=style.COLOURS[2], linewidth=2)
    axes.plot(
        summary["drive"]["pulse"] / size,
        summary["drive"]["size"] / scale,
        "o",
        color="black",
        label="the case",
    )
    if best := summary["least_energy"]:
        axes.plot(
            best["pulse"] / size,
            best["drive"] / scale,
            "*",
            markersize=14,
            color=style.COLOURS[1],
            label="least energy",
        )
    axes.set(xlabel=label, ylabel=f"|{word}| ({unit})", xlim=(0, x.max()), ylim=(y.min(), y.max()))
    style.legend(figure)


def _climate(kelvin: float) -> str:
    return "" if np.isnan(kelvin) else f"{kelvin - 273.15:.4g} °C"


def _limit(axes: Any, record: Record, name: str) -> float | None:
    limit = record.summary["requirements"].get(name)
    if limit:
        axes.axhline(limit, color=FORBIDDEN, linestyle=":", linewidth=1.2, label="limit")
    return limit  # type: ignore[no-any-return]


def writes(figure: Any, record: Record) -> None:
    table = record.tables["writes"]
    axes = style.panels(figure, record, "Write error rate in both directions")
    pulses, label, _ = _pulses(record, table)
    for k, rows in enumerate(np.split(np.arange(len(pulses)), np.flatnonzero(pulses == 0)[1:])):
        name = f"{table['write'][rows[0]]} {_climate(table['temperature_K'][rows[0]])}"
        line = {
            "color": style.COLOURS[k // 2 % len(style.COLOURS)],
            "linestyle": ("-", "--")[k % 2],
            "label": name,
        }
        style.curve(axes, pulses[rows], table["wer"][rows], table["wer_error"][rows], **line)
    limit = _limit(axes, record, "wer")
    style.rate_axis(
        axes,
        "WER",
        np.append(table["wer"], limit or 1),
        10 * min(style.floor_of(record), (limit or 1) / 1000),
    )
    axes.set(xlabel=label, xlim=(0, pulses.max()))
    style.legend(figure)


def holding(name: str, figure: Any, record: Record) -> None:
    """The chance that the bit flips in a read, or over the retention time."""
    table = record.tables[name]
    kelvins = record.tables[name]["temperature_K"]
    if name == "read":
        x, word, unit = drive_of(table)
        title = "Chance that a read flips the bit"
        label = f"|read {word}| ({unit})"
    elif name == "retention-temperature":
        x = kelvins - 273.15
        title = "Chance of losing the bit"
        label = "temperature (°C)"
        kelvins = np.nan * kelvins
    else:
        physical = "field_A_per_m" in table
        title = "Chance of losing the bit in a field"
        x = table["field_A_per_m"] * 4e-4 * np.pi if physical else table["field_Hk"]
        label = f"field against the bit, along the easy axis ({'mT' if physical else 'Hk'})"
    axes = style.panels(figure, record, title, size=(6.4, 4.4))
    floor = table["floor"].min()
    for k, group in enumerate(dict.fromkeys(map(_climate, kelvins))):
        rows = np.array([_climate(kelvin) == group for kelvin in kelvins])
        colour = style.COLOURS[k % len(style.COLOURS)]
        values = np.where(
            table["p_switch"][rows] < style.MARKED * floor, 0, table["p_switch"][rows]
        )
        style.curve(
            axes,
            x[rows],
            values,
            table["p_switch_error"][rows],
            marker="o",
            markersize=4,
            color=colour,
            label=group or None,
        )
        style.below_floor(axes, x[rows], values, floor, color=colour)
    limit = _limit(axes, record, "read_disturb" if name == "read" else "retention")
    shown = np.append(
        np.maximum(table["p_switch"], style.MARKED * floor),
        [10 * limit, limit / 10] if limit else [],
    )
    style.rate_axis(axes, "probability", shown, floor / 3, tight=True)
    axes.set_xlabel(label)
    style.legend(figure)


def density(figure: Any, record: Record) -> None:
    assert record.densities is not None
    tau = record.densities.tau[0]
    derived = record.summary["derived"]
    unit, size = style.time_unit(tau * derived["tau_d"]) if derived["tau_d"] else ("τd", 1.0)
    axes = style.panels(
        figure,
        record,
        f"The density after {tau * (derived['tau_d'] or 1) / size:.3g} {unit}",
        size=(6.4, 4.4),
    )
    figure.colorbar(
        sphere.draw(axes, record.densities, 0, derived["pole"]), label="log₁₀ density", shrink=0.8
    )


def calibration(figure: Any, record: Record) -> None:
    table = record.table
    panels = style.panels(
        figure,
        record,
        "Switching times: solves (points) and the circuit model (lines)",
        1,
        2,
        (10, 4.8),
        sharey=True,
    )
    unit, size = style.time_unit(table["time_s"].max())
    for axes, state, name in zip(panels, (1, -1), ("P → AP", "AP → P"), strict=True):
        currents = sorted(set(table["current_A"][table["start"] == state]), key=abs)
        for current, colour in zip(currents, style.shades(len(currents)), strict=True):
            rows = (table["start"] == state) & (table["current_A"] == current)
            colour = style.COLOURS[1] if table["loaded"][rows].any() else colour
            label = "through the case's circuit" if table["loaded"][rows].any() else None
            axes.plot(
                table["model_s"][rows] / size,
                table["quantile"][rows],
                color=colour,
                linewidth=1,
                label=label,
            )
            axes.plot(table["time_s"][rows] / size, table["quantile"][rows], ".", color=colour)
        axes.set(
            xscale="log",
            xlabel=f"time ({unit})",
            title=(
                f"{name}, from {abs(currents[0]) * 1e6:.3g} µA (dark) to "
                f"{abs(currents[-1]) * 1e6:.3g} µA"
            ),
        )
        style.rate_axis(axes, "quantile" * (state > 0), table["quantile"], table["quantile"].min())
        style.decades(axes.xaxis)
    style.legend(figure)
