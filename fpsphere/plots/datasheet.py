"""The pictures of a datasheet."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots import directions, sphere, style
from fpsphere.plots.style import FORBIDDEN
from fpsphere.plots.units import Unit, Units
from fpsphere.record import Record, Table

PASSING = "#cfe9dc"
DENSE = 9
"""From this many points on, a curve is drawn as a full line with its error band."""
_DRIVES = {"voltage_V": "V", "current_A": "A", "current_Ic": "Ic"}


def pictures(record: Record) -> dict[str, Callable[[Any, Record], None] | None]:
    tables = record.tables
    heated = "retention-temperature" in tables or "reflow" in tables
    return {
        "window": window if "writes" in tables else None,
        "writes": writes if "writes" in tables else None,
        "read": read if "read" in tables else None,
        "retention-temperature": in_heat if heated else None,
        "retention-field": in_field if "retention-field" in tables else None,
        "directions": directions.maps if "directions" in tables else None,
        "sphere": density if record.densities else None,
    }


def _pulses(record: Record, table: dict[str, Any]) -> tuple[Any, str, float]:
    physical = bool(record.summary["derived"]["tau_d"])
    unit, size = style.time_unit(table["time_s"].max()) if physical else ("τd", 1.0)
    return table["time_s" if physical else "tau"] / size, f"pulse width ({unit})", size


def _drives(record: Record, table: Table, quantity: str) -> tuple[Array, str, Unit]:
    """Return a table's "drive" or "read" in the case's own unit, its kind, and that unit."""
    column = next(name for name in _DRIVES if name in table)
    unit = Units.of(record.summary).of_drive(quantity, _DRIVES[column])
    return unit.of(table[column]), column.partition("_")[0], unit


def _stray(record: Record) -> str:
    """Return the stray field that is required; nothing if none is."""
    size = record.summary["requirements"].get("field")
    return Units.of(record.summary).field(size) if size else ""


def _rate_name(table: Table) -> str:
    return style.label(next(n for n in ("wer_mean", "wer_settled", "wer") if n in table))


def _depths(pulses: Array, wer: Array, floor: float) -> Array:
    """Return −ln(−ln(1 − WER)), which is nearly linear in the drive and in the pulse width.

    Where a row ends below the floor, it is carried on in a straight line. Otherwise the floor would
    bend the contours between that drive and the next.
    """
    depths = -np.log(-np.log1p(-np.clip(wer, floor, 1 - 1e-6)))
    for row, rates in zip(depths, wer, strict=True):
        last = np.flatnonzero(rates > floor)[-1]
        if last:
            slope = (row[last] - row[last - 1]) / pulses[1]
            line = row[last] + slope * (pulses[last + 1 :] - pulses[last])
            row[last + 1 :] = np.maximum(line, row[last + 1 :])
    return depths  # type: ignore[no-any-return]


def window(figure: Any, record: Record) -> None:
    table = record.table
    summary = record.summary
    asked = summary["requirements"]
    title = f"{_rate_name(table)} at the worst corner"
    if temperatures := Units.of(summary).temperatures(record.tables["writes"]["temperature_K"]):
        title += f", {temperatures}"
    if _stray(record):
        title += f", in {_stray(record)}"
    axes = style.panels(figure, record, title, size=(6.4, 5.4))
    drives, word, unit = _drives(record, table, "drive")
    pulses, label, size = _pulses(record, table)
    shape = (len(set(drives)), -1)
    x, y = pulses.reshape(shape)[0], drives.reshape(shape)[:, 0]
    floor = min(style.floor_of(record), asked.get("wer", 1) / 1000)
    depths = _depths(x, table["wer"].reshape(shape), floor)
    fine = np.linspace(y.min(), y.max(), 300)
    field = np.column_stack([np.interp(fine, y, column) for column in depths.T])

    def contour(rate: float, colour: Any, width: float, name: str | None) -> None:
        level = -np.log(-np.log1p(-rate))
        if field.min() < level < field.max():
            axes.contour(x, fine, field, [level], colors=[colour], linewidths=width, linestyles="-")
            axes.plot([], [], color=colour, linewidth=width, label=name)

    exponents = np.arange(-3, np.log10(floor) - 0.1, -3 * np.ceil(-np.log10(floor) / 18))
    for exponent, colour in zip(exponents, style.shades(len(exponents)), strict=True):
        contour(10**exponent, colour, 1, f"WER {style.power_of_ten(exponent)}")
    top = y.max()
    volts = table["source_V"].reshape(shape)[:, 0]
    if volts.max() >= asked.get("max_voltage", np.inf):
        top = np.interp(asked["max_voltage"], volts, y)
        name = f"limit of {asked['max_voltage']:g} V"
        axes.axhline(top, color=FORBIDDEN, linestyle="--", linewidth=1.2, label=name)
    missed_from = summary["drive"].get("missed_from")
    trusted = np.inf if missed_from is None else unit.of(missed_from)
    if trusted < y.max():
        hatching = {"facecolor": "none", "edgecolor": FORBIDDEN, "hatch": "//", "linewidth": 0}
        axes.axhspan(trusted, 2 * y.max(), alpha=0.5, label="the model missed its data", **hatching)
    if "wer" in asked:
        level = -np.log(-np.log1p(-asked["wer"]))
        allowed = (fine <= top) & (fine < trusted)
        if allowed.sum() > 1 and field[allowed].max() > level:
            axes.contourf(x, fine[allowed], field[allowed], [level, np.inf], colors=[PASSING])
            axes.fill([], [], color=PASSING, label=f"meets WER {asked['wer']:g}")
        contour(asked["wer"], style.COLOURS[2], 2, None)
    drive = summary["drive"]
    name = "the case (width at half height)" if drive.get("shape") == "shaped" else "the case"
    axes.plot(drive["pulse"] / size, unit.of(drive["size"]), "o", color="black", label=name)
    if best := summary["least_energy"]:
        point = best["pulse"] / size, unit.of(best["drive"])
        axes.plot(*point, "*", markersize=14, color=style.COLOURS[1], label="least energy")
    axes.set(
        xlabel=label,
        ylabel=f"|{word}| ({unit.name})",
        xlim=(0, x.max()),
        ylim=(y.min(), max(y.max(), 1.02 * top)),
    )
    style.legend(figure)


def _limit(axes: Any, record: Record, name: str, **line: Any) -> list[float]:
    """Draw the limit on a rate, and return the values that the axis must show for it."""
    limit = record.summary["requirements"].get(name)
    if not limit:
        return []
    axes.axhline(
        limit, linestyle=":", linewidth=1.2, **{"color": FORBIDDEN, "label": "limit"} | line
    )
    return [limit / 10, min(10 * limit, 1)]


def writes(figure: Any, record: Record) -> None:
    table = record.tables["writes"]
    title = "Write error rate in both directions, for square pulses"
    axes = style.panels(figure, record, f"{title} in {_stray(record)}" if _stray(record) else title)
    units = Units.of(record.summary)
    pulses, label, _ = _pulses(record, table)
    for k, rows in enumerate(np.split(np.arange(len(pulses)), np.flatnonzero(pulses == 0)[1:])):
        name = f"{table['write'][rows[0]]} {units.temperatures(table['temperature_K'][rows])}"
        line = {
            "color": style.COLOURS[k // 2 % len(style.COLOURS)],
            "linestyle": ("-", "--")[k % 2],
            "label": name,
        }
        style.curve(axes, pulses[rows], table["wer"][rows], table["wer_error"][rows], **line)
    shown = _limit(axes, record, "wer")
    floor = min(style.floor_of(record), record.summary["requirements"].get("wer", 1) / 1000)
    style.rate_axis(axes, _rate_name(table), np.append(table["wer"], shown), 10 * floor)
    axes.set(xlabel=label, xlim=(0, pulses.max()))
    style.legend(figure)


def _holding_panel(figure: Any, record: Record, title: str, label: str) -> Any:
    """These curves are without the required stray field, whose verdicts are marked beside them."""
    if _stray(record):
        title += ", without the stray field"
    axes = style.panels(figure, record, title, size=(6.4, 4.6))
    axes.set_xlabel(label)
    return axes


def _holding_curve(axes: Any, x: Array, table: Table, k: int, name: str | None) -> list[float]:
    """Draw the chance that the bit flips, and return the values that the axis must show for it."""
    floor = table["floor"].min()
    colour = style.COLOURS[k % len(style.COLOURS)]
    values = np.where(table["p_switch"] < style.MARKED * floor, 0, table["p_switch"])
    line = {"marker": "o", "markersize": 4, "color": colour, "label": name or None}
    if len(x) < DENSE:  # The rate can lie decades off a line between so few points.
        style.curve(axes, x, values, None, linestyle=":", linewidth=0.8, **line)
    else:
        style.curve(axes, x, values, table["p_switch_error"], **line)
    style.below_floor(axes, x, values, floor, color=colour)
    return list(np.maximum(values, style.MARKED * floor))


def _verdict_mark(axes: Any, record: Record, name: str, x: Callable[[Any], float]) -> list[float]:
    """Mark the verdict in the stray field, at the place that `x` gives for it."""
    for verdict in record.summary["verdicts"]:
        if verdict["name"] == name and "stray_field" in verdict and not verdict["bound"]:
            label = f"in {_stray(record)} of the worst direction"
            axes.plot(x(verdict), verdict["value"], "D", color="black", markersize=5, label=label)
            return [verdict["value"]]
    return []


def _finish(figure: Any, record: Record, axes: Any, shown: list[float]) -> None:
    arrays = any("p_switch_mean" in table for table in record.tables.values())
    label = "probability, mean of the array" if arrays else "probability"
    style.rate_axis(axes, label, np.array(shown), min(shown), tight=True)
    style.legend(figure)


def _over(record: Record, name: str) -> str:
    return style.duration_text(record.summary["requirements"][name], record.summary)


def read(figure: Any, record: Record) -> None:
    table = record.tables["read"]
    x, word, unit = _drives(record, table, "read")
    title = f"Chance that a read of {_over(record, 'read_pulse')} flips the bit"
    axes = _holding_panel(figure, record, title, f"|read {word}| ({unit.name})")
    units = Units.of(record.summary)
    temperatures = np.array([units.temperatures([kelvin]) for kelvin in table["temperature_K"]])
    shown = []
    for k, temperature in enumerate(dict.fromkeys(temperatures)):
        rows = temperatures == temperature
        own = {name: column[rows] for name, column in table.items()}
        shown += _holding_curve(axes, x[rows], own, k, str(temperature))
    if required := record.summary.get("read"):
        place = unit.of(required["size"])
        shown += _verdict_mark(axes, record, "read_disturb", lambda _: place)
    _finish(figure, record, axes, shown + _limit(axes, record, "read_disturb"))


def in_heat(figure: Any, record: Record) -> None:
    unit = Units.of(record.summary).of_temperature
    axes = _holding_panel(figure, record, "Chance of losing the bit", f"temperature ({unit.name})")
    shown = []
    for k, (name, stem) in enumerate((("retention", "retention-temperature"), ("reflow",) * 2)):
        if table := record.tables.get(stem):
            over = _over(record, f"{name}_time")
            shown += _holding_curve(axes, unit.of(table["temperature_K"]), table, k, f"over {over}")
            shown += _limit(axes, record, name, color=style.COLOURS[k], label=f"limit for {over}")
            shown += _verdict_mark(axes, record, name, lambda v: unit.of(v["temperature_K"]))
    if kelvin := record.summary["requirements"].get("reflow_temperature"):
        name = f"reflow at {unit.text(kelvin)}"
        axes.axvline(unit.of(kelvin), color="0.4", linestyle="--", linewidth=1, label=name)
    _finish(figure, record, axes, shown)


def in_field(figure: Any, record: Record) -> None:
    table = record.tables["retention-field"]
    units = Units.of(record.summary)
    x = units.of_field.of(table["field_A_per_m" if "field_A_per_m" in table else "field_Hk"])
    title = f"Chance of losing the bit in a field, over {_over(record, 'retention_time')}"
    axes = style.panels(figure, record, title, size=(6.4, 4.6))
    axes.set_xlabel(f"field against the bit, along the easy axis ({units.of_field.name})")
    shown = _holding_curve(axes, x, table, 0, units.temperatures(table["temperature_K"]))
    size = units.of_field.of(record.summary["requirements"].get("field", 0))
    shown += _verdict_mark(axes, record, "retention", lambda _: size)
    _finish(figure, record, axes, shown + _limit(axes, record, "retention"))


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
        sphere.draw(axes, record.densities, 0, derived["pole"], facing=True),
        label="log₁₀ density",
        shrink=0.8,
    )
