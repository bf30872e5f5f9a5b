"""The layouts of sweeps: single events, two branches, a histogram, or a cumulative curve."""

import re
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import reduction
from fpsphere.case.files import column_unit
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.branches import Branches
from fpsphere.studies.calibration.columns.recognition import (
    OUTCOMES,
    Roles,
    may_be_tally,
    refuse_tallies,
    roles_of,
    spare,
)
from fpsphere.studies.calibration.columns.settings import Context, Settings, read_settings
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.layouts.bins import binned
from fpsphere.studies.calibration.layouts.tallies import Tallies
from fpsphere.studies.calibration.protocols.sweeps import Sweeps
from fpsphere.studies.parameters import number_of


def read_sweeps(sheet: Sheet, context: Context, branches: Branches | None) -> Sweeps:
    check_time_scale(sheet, context)
    roles = roles_of(sheet, context)
    tally = _tally(sheet, roles, context)
    total = roles.get("trials") if roles.get("trials") is not tally else None
    used = [column for column in (roles["sweep rate"], tally, total) if column]
    settings = read_settings(sheet, roles, used if tally else used[:1], context)
    drives = [c for c in sheet.columns if c is roles.get(settings.drive.key.name)]
    drives = drives or [c for c in sheet.columns if _is_swept_field(c)][:1]
    refuse_tallies(sheet, [*used, *drives], by_values=True)

    speeds = sweep_speeds(roles["sweep rate"], context, settings)
    senses, origin = np.sign(settings.levels), 0.0
    if branches and branches.senses is not None:
        senses, origin = branches.senses, branches.origin * settings.unit[1]
    if tally:  # A curve may begin at 0, which belongs to the side of its other rows.
        senses = np.where(senses, senses, np.sign(np.roll(settings.levels, -1)))
    headers.require(roles["sweep rate"], senses != 0, "the cell cannot switch at 0")
    signs = np.sign(roles["sweep rate"].numbers())
    if np.ptp(signs) and not branches and "direction" not in roles:
        rule = "a rate must have its drive's sign, or else each branch needs a column of its own"
        headers.require(roles["sweep rate"], signs == senses, rule)
    groups = [(float(own[0]), rows) for own, rows in settings.alike(speeds * senses).items()]
    lines = np.array(sheet.lines)
    switched = _flags(tally, roles) if tally else np.ones(len(lines), bool)
    if switched is None:
        assert tally is not None
        for column in drives:
            if re.search(r"\b(start|end|left|right|low(er)?|upper|edge)\b", column.header.lower()):
                raise InputError(
                    f"{sheet.path}: give each bin's centre, and not {column.header!r}."
                )
        return Tallies(tally, total, settings, groups, lines).sweeps(context)
    ramps = []
    for speed, rows in groups:
        sizes, own = settings.levels[rows] * np.sign(speed), switched[rows]
        headers.require(
            roles["sweep rate"],
            own.any() | ~np.isin(np.arange(len(lines)), rows),
            "no sweep at this rate switched. Leave those rows out",
        )
        ramps.append(binned(speed, rows[0], sizes[own], lines[rows][own], origin, sizes[~own]))
    words = f"{switched.sum()} switching events in {len(lines)} sweeps, in {len(ramps)} sets"
    if branches:
        words += f", from {branches.names}"
    if origin:
        settings.warnings.append(
            f"{sheet.path}: both branches have one sign, and are read as a loop about "
            f"{origin / settings.unit[1]:.4g} {settings.unit[0]}. If they are sizes, give them "
            "signs."
        )
    return Sweeps(settings, ramps, context.case, ("branches" if branches else "events", words))


def _flags(tally: Column, roles: Roles) -> Array | None:
    """Return whether each row's sweep has switched, if that is what the column says."""
    for role, value in (("switched", 1), ("errors", 0)):
        if roles.get(role) is tally and "trials" not in roles and set(tally.numbers()) <= {0, 1}:
            return np.array(tally.numbers()) == value  # type: ignore[no-any-return]
    return None


def check_time_scale(sheet: Sheet, context: Context) -> None:
    if not reduction(context.case).scales.tau_d:
        raise InputError(f"{sheet.path}: a sweep rate needs a time scale. Give device.tau_d.")


def _is_swept_field(column: Column) -> bool:
    key = headers.key_of(column)
    return bool(key and key.table == "field" and key.component is None)


def _tally(sheet: Sheet, roles: Roles, context: Context) -> Column | None:
    """Return the column that says how many cells a row stands for, if there is one.

    One of an unknown name serves if the drives lie on a grid, as those of single events do not.
    """
    for role in ("count", *OUTCOMES, "events"):
        if role in roles:
            return roles[role]
    if "trials" in roles and roles["trials"].name == "n" and headers.varies(roles["trials"]):
        return roles["trials"]
    unknown = [c for c in spare(sheet, context) if headers.varies(c) and may_be_tally(c)]
    drives = [c for c in sheet.columns if headers.drive_kind(c) and headers.varies(c)]
    if len(unknown) != 1 or not drives:
        return None
    steps = np.round(np.diff(drives[0].numbers()) / np.ptp(drives[0].numbers()), 3)
    is_grid = np.unique(steps, return_counts=True)[1].max() > len(steps) / 2 and np.median(
        abs(steps)
    )
    return unknown[0] if is_grid or re.search("count|freq|cdf|cumul", unknown[0].name) else None


def sweep_speeds(column: Column, context: Context, settings: Settings) -> Array:
    """Return the sizes of the sweep rates, in the drive's unit per second."""
    unit, _, per = column.unit.rpartition("/")
    try:
        if not unit:
            raise InputError('it needs a unit such as "Oe/s" or "uA/ms".')
        key = settings.drive.key
        assert key.kind is not None
        unit = column_unit(replace(column, unit=unit), key.kind)
        size = number_of(context.case, key, f"1 {unit}")[0]
        per = column_unit(replace(column, unit=per.strip()), units.TIME)
        seconds = units.to_si(1, per, "time", units.TIME)
    except InputError as error:
        raise InputError(f"{column.path}, column {column.header!r}: {error}") from None
    speeds = abs(np.array(column.numbers()) * size / seconds)
    headers.require(column, speeds > 0, "a sweep rate cannot be 0")
    return speeds  # type: ignore[no-any-return]
