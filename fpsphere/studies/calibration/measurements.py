"""A table of pulses, with the error counts or rates that each gave."""

import re
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.case.keys import Key
from fpsphere.io.column import Column
from fpsphere.io.text import note
from fpsphere.studies.calibration import headers
from fpsphere.studies.calibration.headers import require
from fpsphere.studies.calibration.settings import Settings, read_settings
from fpsphere.studies.calibration.sheet import Sheet
from fpsphere.studies.parameters import Parameter

SMALL = 1e-2
"""Switching probabilities that all lie below this are disturb rates."""
UNREADABLE = 1e-4
"""No probability below this was read off a linear axis."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """Widths are in seconds, or in τ where the device has no scale for them.

    `rates` are write error rates; or, where the table is of a `disturb`, the chances to switch.
    `trials` is None for a table of rates alone. `switching` says that the table gave the chance to
    switch.
    """

    settings: Settings
    widths: Array
    rates: Array
    trials: Array | None
    switching: bool = False
    disturb: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether the scatter is that of values read off a linear axis."""
        return self.switching and not self.disturb


def read_measurements(sheet: Sheet, case: Case, current: Parameter | None) -> Measurements:
    sheet = _without_remarks(sheet)
    columns = headers.by_role(sheet.columns, current.key if current else None, sheet.path)
    given = _outcome(columns)
    switching = given in ("switched", "switching", "disturb")
    used = [columns[role] for role in ("pulse width", "trials", given) if role in columns]
    settings = read_settings(sheet, columns, used, case, current)
    for role in (*["pulse width"] * (not switching), *["errors", "trials"] * (not given)):
        if role not in columns:
            raise sheet.lacks(
                role,
                'Head the columns like "pulse width (ns)", "errors" and "trials", or "wer", "P_sw" '
                'or "RER" for the last two.',
            )

    if "pulse width" in columns:
        widths = headers.quantities(columns["pulse width"], case, Key("time", "end"), 0.1)
        require(columns["pulse width"], widths > 0, "a width must be positive")
    else:
        widths = np.full(len(sheet.lines), np.nan)
        settings.warnings.append(
            f"{sheet.path} has no pulse width, so every row is taken to be at time.end."
        )
    trials = headers.whole_counts(columns["trials"]) if "trials" in columns else None
    rates = _rates(columns[given], given, trials)

    unreadable = trials is None and 0 < rates.min() < UNREADABLE and rates.max() < 0.5
    disturb = given == "disturb" or (switching and (rates.max() < SMALL or unreadable))
    rates = 1 - rates if switching and not disturb else rates
    return Measurements(settings, widths, rates, trials, switching, bool(disturb))


def _without_remarks(sheet: Sheet) -> Sheet:
    """Leave out, with a note, a condition that is the same in every row and cannot be read.

    That is a quantity without its unit, or a direction that names no states. It tells no row from
    another, so the case's own value serves.
    """
    kept = []
    for column in sheet.columns:
        fault = _fault(column)
        if fault and len({cell for _, cell in column.cells}) == 1:
            note(
                f"{sheet.path.name}: column {column.header!r} is the same in every row and "
                f"{fault}, so it is not used."
            )
        else:
            kept.append(column)
    return Sheet(kept, sheet.path)


def _fault(column: Column) -> str:
    """Return why a condition cannot be read, or "" for any other column."""
    if re.fullmatch(headers.ROLES["direction"], column.name):
        names_states = any("ap" in str(cell).lower() for _, cell in column.cells)
        return "" if names_states else "is neither P->AP nor AP->P"
    key = headers.key_of(column)
    if key is None or key.kind is None or not key.kind.unit or headers.has_role(column.name):
        return ""
    return "" if headers.unit_of(column, key.kind) or column.units_in_cells() else "has no unit"


def _outcome(columns: dict[str, Column]) -> str:
    """Return the role of the column that holds the outcome. Counts come before rates."""
    counted = [
        role
        for role in ("errors", "switched")
        if role in columns and ("trials" in columns or headers.is_share(columns[role]))
    ]
    return next((r for r in (*counted, "wer", "switching", "disturb") if r in columns), "")


def _rates(column: Column, role: str, trials: Array | None) -> Array:
    if role in ("errors", "switched") and trials is not None and not headers.is_share(column):
        events = headers.counts(column)
        whole = (events >= 0) & (events <= trials) & (events % 1 == 0)
        require(column, whole, f"{role} must be a whole number from 0 to the trials")
        return events / trials
    rates = headers.probabilities(column)
    require(column, (rates >= 0) & (rates <= 1), "a rate must lie between 0 and 1")
    return rates
