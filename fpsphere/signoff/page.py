"""The datasheet as a page."""

import base64
import re
from typing import Any

import numpy as np

from fpsphere.io.toml import dumps
from fpsphere.plots.caption import caption
from fpsphere.plots.units import Units
from fpsphere.record import Record, Table
from fpsphere.signoff import wording

_SECTIONS = {
    "window": ("Operating window", "a current or voltage in [stt] or [sot]"),
    "writes": ("Writing", "a current or voltage in [stt] or [sot]"),
    "read": ("Read disturb", "requirements.read and read_pulse"),
    "retention-temperature": (
        "Retention against temperature",
        "requirements.retention_time or reflow, and a device given by its material",
    ),
    "retention-field": ("Retention against field", "requirements.retention_time"),
    "directions": ("Directions of the stray field", "requirements.field, and a limit on a rate"),
    "sphere": ("The density on the sphere", "a solve"),
}
_OF_THE_CELL = {
    "r_p_ohm": ("R", "P", "kΩ", 1e3),
    "r_ap_ohm": ("R", "AP", "kΩ", 1e3),
    "r_track_ohm": ("R", "track", "Ω", 1.0),
    "hk_A_per_m": ("H", "K", "kA/m", 1e3),
    "delta": ("Δ", "", "", 1.0),
}
_OF_A_WRITE = {
    "barrier_kT": ("Energy barrier", "", "kT", 1.0),
    "threshold_A": ("I", "c", "µA", 1e-6),
    "threshold_Ic": ("I", "c", "Ic", 1.0),
    "write_current_A": ("Write current", "", "µA", 1e-6),
    "write_current_Ic": ("Write current", "", "Ic", 1.0),
    "barrier_voltage_V": ("Voltage across the barrier", "", "V", 1.0),
}
"""The rows of the cell's table, by their columns in cell.csv: name, subscript, unit and scale."""
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_UNITS = r"°C|°|%|decades|years|days|bits|τd|Oe|Hk|Ic|[fpnµumk]?(?:A/m|[AVJKTΩsmh])"
_VALUE = rf"{_NUMBER}(?: ± {_NUMBER})?(?: ?(?:{_UNITS})(?!\w))?"
_QUANTITY = re.compile(rf"((?:[θφΔα] = )?(?<![\w.]){_VALUE}(?: for {_VALUE})?|A?P → A?P)")


def _with_whole_numbers(text: str) -> Any:
    """Return text for a page, in which no line breaks within a number or before its unit."""
    from markupsafe import Markup

    parts = _QUANTITY.split(text)
    return Markup().join(
        Markup("<span>{}</span>").format(part) if k % 2 else part for k, part in enumerate(parts)
    )


def _template() -> Any:
    """Return the page's template, which escapes every value."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fpsphere.signoff"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["whole"] = _with_whole_numbers
    return environment.get_template("report.html")


def _cell_rows(table: Table, units: Units) -> list[dict[str, Any]]:
    """A row is left out where the case does not give it, or where another row says the same."""
    idle = {name for name in _OF_THE_CELL | _OF_A_WRITE if np.isnan(table[name]).all()}
    idle |= {f"{name}_Ic" for name in ("threshold", "write_current") if f"{name}_A" not in idle}
    if np.allclose(table["barrier_kT"], table["delta"], rtol=1e-3):
        idle.add("barrier_kT")
    kinds = _OF_THE_CELL | _OF_A_WRITE
    if units.of_field.name != "Hk":
        kinds["hk_A_per_m"] = ("H", "K", units.of_field.name, units.of_field.size)
    rows = []
    for name, (symbol, index, unit, scale) in kinds.items():
        if name in idle:
            continue
        for way, write in enumerate(table["write"][:2] if name in _OF_A_WRITE else [""]):
            values = [f"{x / scale:.4g}" if np.isfinite(x) else "none" for x in table[name][way::2]]
            rows.append(
                {"symbol": symbol, "index": index, "write": write, "unit": unit, "cells": values}
            )
    return rows


def html(record: Record, pictures: dict[str, bytes], title: str) -> str:
    summary = record.summary
    sections = [
        {
            "name": name,
            "heading": heading,
            "needs": needs,
            "image": base64.b64encode(pictures.get(name, b"")).decode(),
        }
        for name, (heading, needs) in _SECTIONS.items()
    ]
    rows = [wording.verdict_row(verdict, summary) for verdict in summary["verdicts"]]
    judged = {verdict["name"] for verdict in summary["verdicts"]}
    cell = record.tables["cell"]
    units = Units.of(summary)
    page: str = _template().render(
        title=title,
        caption=caption(summary),
        rows=rows,
        headline=wording.headline([row["verdict"] for row in rows], summary["converged"]),
        unasked=[name for name in wording.NAMES if name not in judged],
        left_out=summary["left_out"],
        margins=wording.margin_rows(summary),
        temperatures=[
            units.temperatures([kelvin]) or "Value" for kelvin in cell["temperature_K"][::2]
        ],
        cell=_cell_rows(cell, units),
        window=wording.window_notes(summary),
        drive=summary["drive"],
        heats="time_constant" in summary["case"].get("thermal", {}),
        stray="field" in summary["requirements"],
        fitted="fitted" in summary["case"],
        notes=summary["notes"],
        sections=sections,
        case=dumps(summary["case"]),
        warnings=summary["warnings"],
        versions=summary["versions"],
    )
    return page
