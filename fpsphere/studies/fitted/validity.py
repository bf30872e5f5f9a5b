"""Where a fitted case is used beyond what its fit showed."""

from collections.abc import Iterable

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.case.fitted import Fitted, MissedRow
from fpsphere.case.keys import parse_key
from fpsphere.case.requirements import kelvin_of
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError
from fpsphere.plots.style import temperatures_text
from fpsphere.studies.parameters import Parameter, drive_keys, has_delta_in_kt

LEEWAY = 2.0
"""A temperature counts as measured within this many kelvin of the range, so that 25 °C and 300 K
are one."""
AT = 1 - 1e-5
"""A drive is at a missed one from this share of it on, as that is stored with six digits."""


def first_missed(fitted: Fitted, case: Case, holds: bool) -> MissedRow | None:
    """Return the weakest missed row that the case's drive reaches, whatever their signs.

    For a cell that `holds`, a row counts under any drive if more cells switched in it than the
    model allows. What lets those go early may do so under a weaker drive too.
    """
    rows = [r for r in fitted.missed if (holds and r.early) or _size(case, r) >= AT * abs(r.drive)]
    return min(rows, key=lambda row: abs(row.drive), default=None)


def trusted_below(fitted: Fitted, case: Case, drive: Parameter) -> float:
    """Return the size of a drive from which on the case reaches a missed row."""
    sizes = [np.inf]
    for row in fitted.missed:
        reach = _size(case, row) / (abs(row.drive) or 1e-300)
        if parse_key(row.key).table == drive.key.table:
            sizes.append(AT * abs(drive.value) / reach)
        elif reach >= AT or not row.drive:
            sizes.append(0.0)
    return float(min(sizes))


def _size(case: Case, row: MissedRow) -> float:
    """Return the peak of the case's drive, in the unit of a missed row."""
    key = parse_key(row.key)
    reduced = reduction(case)
    if key.table == "field":
        fields = reduced.problem.model.drives(reduced.end)[:, :3]
        return float(np.linalg.norm(fields, axis=1).max() * (reduced.scales.hk or 1))
    own = drive_keys(case).get(key.table)
    size = abs(Parameter.of(case, str(own)).value) if own else 0.0
    if own is None or own == key or not size:
        return size
    # A current and a voltage are compared by the current that each drives through the cell.
    try:
        measured = reduction(case.replace({str(own): None, row.key: row.drive})).derived()
    except InputError:
        return np.inf
    name = "current_p" if key.table == "stt" else "current_track"
    amperes = [derived.get(name, 0.0) for derived in (reduced.derived(), measured)]
    return abs(row.drive * amperes[0] / amperes[1]) if all(amperes) else np.inf


def missed_words(row: MissedRow, case: Case) -> str:
    key = parse_key(row.key)
    unit = key.kind.unit if key.kind else ""
    if key.kind and key.kind.device_unit and not reduction(case).scales.unit(row.key, key.kind):
        unit = key.kind.device_unit
    place = f"at {row.key} = {row.drive:.4g} {unit}" if row.drive else "without a drive"
    reach = "this drive is as strong or stronger"
    if _size(case, row) < AT * abs(row.drive):
        reach = "more cells switched there than it allows"
    return (
        f"The fitted model missed the measurements {place} ({row.file}, line {row.line}), and "
        f"{reach}. The true rate may lie far outside the interval."
    )


def warnings_for(fitted: Fitted, case: Case, holds: bool) -> list[str]:
    row = first_missed(fitted, case, holds)
    return [*([missed_words(row, case)] if row else []), *doubts_of(fitted)]


def doubts_of(fitted: Fitted) -> list[str]:
    found = [f"In the fit of this case: {doubt}" for doubt in fitted.doubts]
    if fitted.undetermined:
        found.append(
            f"The fit did not determine {' and '.join(fitted.undetermined)}. An interval allows a "
            "factor of e for that, so it is too narrow wherever that matters."
        )
    return found


def ambient_of(case: Case) -> float | None:
    """Return the case's temperature. A reduced device has one only if its Δ is an energy."""
    if kelvin := kelvin_of(case):
        return kelvin
    return (
        None if has_delta_in_kt(case) else value_of(reduction(case).tables["device"], "temperature")
    )


def floor_notes(fitted: Fitted, case: Case) -> list[str]:
    """Return a note for a write below a drive at which more writes failed than the model allows."""
    rows = [row for row in fitted.missed if not row.early and row.drive and _size(case, row)]
    rows = [row for row in rows if parse_key(row.key).table != "field"]
    if not rows or first_missed(fitted, case, holds=False):
        return []
    return [
        f"At stronger drives, more writes failed than the model allows ({rows[0].file}). Under "
        "this one, such a floor is ruled out only as far as the counts reach."
    ]


def kelvins_in(case: Case) -> list[float]:
    """Return the least and the highest ambient temperature; none for a cell without one."""
    first = ambient_of(case)
    heat = reduction(case).problem.model.heat
    if first and heat and heat.profile:
        return [first + min(heat.profile.values), first + max(heat.profile.values)]
    return [first] if first else []


def temperature_notes(fitted: Fitted, kelvins: Iterable[float | None]) -> list[str]:
    low, high = fitted.measured.get("device.temperature", (0, np.inf))
    outside = [own for own in kelvins if own and not low - LEEWAY <= own <= high + LEEWAY]
    if not outside:
        return []
    named = " and ".join(dict.fromkeys(temperatures_text([own]) for own in sorted(outside)))
    return [
        f"{named} is outside the measured temperatures, {temperatures_text([low, high])}. The "
        "interval takes the model's law for the temperature as exact."
    ]
