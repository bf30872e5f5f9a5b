"""The layouts of pulses: counts, rates, single shots, a bake, and the drives that switch half."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import reduction
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.text import note
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.headers import require
from fpsphere.studies.calibration.columns.recognition import (
    NEGATION,
    OUTCOMES,
    Roles,
    is_index,
    is_plain,
    may_be_tally,
    refuse_tallies,
    roles_of,
    spare,
)
from fpsphere.studies.calibration.columns.settings import Context, read_settings
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.protocols.experiment import LONG
from fpsphere.studies.calibration.protocols.measurements import (
    BAKE,
    HALF_POINTS,
    UNREADABLE,
    Measurements,
)

SMALL = 1e-2
"""Switching probabilities that all lie below this are disturb rates."""
FRACTION = 0.3
"""Rates are not out of a column of trials if most would be fewer events than this."""
FEWEST_SHOTS = 10
"""Fewer rows of 0 and 1 are taken for counts that lack their trials."""
MOST_LEVELS = 40
"""Shots of one width and polarity are pooled at no more drives than this, as each needs a solve."""
_SWITCHING = ("switched", "switching", "disturb")
_OF_A_HALF = r"sw|50|half|crit|thresh|coerc|\b[hijv] ?(c|th)\b"
"""A drive with such a name is one at which cells switch, and not one that was chosen."""
_OF_ANOTHER_SHARE = r"wer|ber|err|(?<![\d.^])(?!50(?!\d)|0\.5|0\b)\d"


def has_half_points(sheet: Sheet, context: Context) -> bool:
    """Return whether the table has a width and a drive, and no other numbers that vary.

    The drive must be named as one that switches, or have one row for each width. A header with
    another number, as in I99, names another share than a half.
    """
    roles = roles_of(sheet, context)
    if "pulse width" not in roles or roles.keys() & {*OUTCOMES, "trials", "events", "count"}:
        return False
    names = [column.header.lower() for column in sheet.columns if headers.drive_kind(column)]
    is_single = len({cell for _, cell in roles["pulse width"].cells}) == len(sheet.lines) > 1
    is_other = any(re.search(_OF_ANOTHER_SHARE, name) for name in names)
    others = [
        c for c in spare(sheet, context) if headers.varies(c) and is_plain(c) and not is_index(c)
    ]
    return bool(names) and (_is_named_half(sheet) or is_single) and not (others or is_other)


def _is_named_half(sheet: Sheet) -> bool:
    drives = [column for column in sheet.columns if headers.drive_kind(column)]
    return any(re.search(_OF_A_HALF, column.header.lower()) for column in drives)


def read_half_points(sheet: Sheet, context: Context, names: str = "") -> Measurements:
    roles = roles_of(sheet, context)
    settings = read_settings(sheet, roles, [roles["pulse width"]], context)
    widths = _widths(roles["pulse width"], context)
    require(roles["pulse width"], settings.levels != 0, "no cell is switched by a drive of 0")
    if not _is_named_half(sheet):
        settings.warnings.append(
            f"{sheet.path} has no outcome, so each drive is taken to switch half of the cells. If "
            'that is meant, head it like "I50 (uA)".'
        )
    words = f"{len(widths)} drives that switch half of the cells{names and f', from {names}'}"
    lines, halves = np.array(sheet.lines), np.full(len(widths), 0.5)
    data = Measurements(sheet.path, HALF_POINTS, words, settings, lines, widths, halves, None, True)
    return replace(data, time_unit=_time_unit(roles["pulse width"], widths))


def read_measurements(sheet: Sheet, context: Context) -> Measurements:
    columns = roles_of(sheet, context)
    given = _outcome(columns)
    switching = given in _SWITCHING
    width = columns.get("pulse width")
    widths = _widths(width, context) if width else np.full(len(sheet.lines), np.nan)
    is_long = np.max(widths) >= LONG * (reduction(context.case).scales.tau_d or 1)
    may_rest = bool(width and is_long and "pulse" not in width.header.lower())
    used = [columns[role] for role in ("pulse width", "trials", *OUTCOMES) if role in columns]
    settings = read_settings(sheet, columns, used, context, may_rest)
    needed = [] if switching else ["pulse width"]
    for role in needed if given else [*needed, "errors", "trials"]:
        if role not in columns:
            raise sheet.lacks(
                role,
                'Head the columns like "pulse width (ns)", "errors" and "trials", or "wer", "P_sw" '
                'or "RER" for the last two. --column "HEADER=switched" names any other.',
            )
    if not width:
        settings.warnings.append(
            f"{sheet.path} has no pulse width, so every row is taken to be at time.end."
        )

    is_shots = given in ("errors", "switched") and _are_shots(columns, given)
    trials = headers.whole_counts(columns["trials"]) if "trials" in columns else None
    trials = np.ones(len(widths)) if is_shots else trials
    rates = _rates(columns[given], given, trials)
    if trials is None and given == "wer" and "errors" in columns and rates.all():
        if not headers.is_share(columns["errors"]):
            trials = (headers.whole_counts(columns["errors"]) / rates).round()
    elif trials is not None and np.mean((rates > 0) & (rates * trials < FRACTION)) > 0.5:
        note(
            f"{sheet.path.name}: its rates are no counts out of {columns['trials'].header!r}, "
            "which is not used."
        )
        trials = None
    _check_agreement(columns, given, rates, trials)
    refuse_tallies(sheet, used + _restating(spare(sheet, context), rates))
    # In a bake a cell fails by switching, whatever the column calls that.
    is_bake = not settings.levels.any() and settings.drive.key.table == "field"
    counts_survivors = re.search(
        f"retain|surviv|remain|success|{NEGATION}", columns[given].header.lower()
    )
    switching = not counts_survivors if is_bake else switching
    what = f"{columns[given].header!r} is {'switched' if switching else 'not switched'}"
    if trials is not None and "trials" in columns:
        what += f", of {columns['trials'].header!r}"
    data = Measurements(
        sheet.path,
        BAKE if is_bake else "counts" if trials is not None else "rates",
        f"{len(rates)} rows, in which {what}",
        settings,
        np.array(sheet.lines),
        widths,
        rates,
        trials,
        time_unit=_time_unit(width, widths) if width else None,
    )
    if trials is not None and (trials == 1).all():
        data = _pooled(data, what)

    unreadable = trials is None and 0 < rates.min() < UNREADABLE and rates.max() < 0.5
    is_rare = data.rates.max() < SMALL or unreadable
    disturb = given == "disturb" or (switching and (is_rare or is_bake))
    rates = 1 - data.rates if switching and not disturb else data.rates
    return replace(data, rates=rates, switching=switching, disturb=bool(disturb))


def _widths(column: Column, context: Context) -> Array:
    widths = headers.quantities(column, context.case, Key("time", "end"), 0.1)
    require(column, widths > 0, "a width must be positive")
    return widths


def _time_unit(column: Column, widths: Array) -> tuple[str, float] | None:
    """Return the unit of the widths and its size, unless short ones are in seconds."""
    unit = headers.unit_of(column, units.TIME)
    if not unit or (unit == "s" and widths.max() < 0.1):
        return None
    return unit, float(widths[0] / column.numbers()[0])


def _are_shots(columns: Roles, role: str) -> bool:
    column = columns[role]
    if "trials" in columns or headers.is_share(column) or len(column.cells) < FEWEST_SHOTS:
        return False
    return set(headers.counts(column)) <= {0, 1}


def _outcome(columns: Roles) -> str:
    """Return the role of the column that holds the outcome. Counts come before rates."""
    counted = [
        role
        for role in ("errors", "switched")
        if role in columns and ("trials" in columns or headers.is_share(columns[role]))
    ]
    shots = (r for r in ("errors", "switched") if r in columns and _are_shots(columns, r))
    rates = (role for role in ("wer", "switching", "disturb") if role in columns)
    return next(iter(counted), "") or next(rates, "") or next(shots, "")


def _rates(column: Column, role: str, trials: Array | None) -> Array:
    if role in ("errors", "switched") and trials is not None and not headers.is_share(column):
        events = headers.counts(column)
        whole = (events >= 0) & (events <= trials) & (events % 1 == 0)
        require(column, whole, f"{role} must be a whole number from 0 to the trials")
        return events / trials
    rates = headers.probabilities(column)
    require(column, (rates >= 0) & (rates <= 1), "a rate must lie between 0 and 1")
    return rates


def _check_agreement(columns: Roles, given: str, rates: Array, trials: Array | None) -> None:
    """A second outcome, such as the rate beside its counts, must say the same but for rounding."""
    for role in columns.keys() & set(OUTCOMES) - {given}:
        column = columns[role]
        is_bare_count = role in ("errors", "switched") and trials is None
        if is_bare_count and not headers.is_share(column):
            raise InputError(
                f"{column.path}: {column.header!r} is a count, but the table has no trials. Add "
                "them, or drop it with --ignore."
            )
        own = _rates(column, role, trials)
        # Where no error was counted, a rate is often written as its upper bound.
        is_bound = (rates == 0) & (own < (0 if trials is None else 5 / trials))
        rule = f"it must agree with {columns[given].header!r}, or be dropped with --ignore"
        require(
            column, _agrees(own, rates, role in _SWITCHING, given in _SWITCHING) | is_bound, rule
        )
        note(f"{column.path.name}: {column.header!r} agrees with {columns[given].header!r}.")


def _agrees(own: Array, rates: Array, own_switching: bool, switching: bool) -> Array:
    """Return whether each share is the rate, to within its last digit as it was written."""
    digits = [-Decimal(f"{share:.6g}").as_tuple().exponent for share in own]  # type: ignore[operator]
    slack = np.where(own % 1, 0.51 * 10.0 ** -np.array(digits), 0.005)
    other = rates if own_switching == switching else 1 - rates
    return abs(own - other) <= slack + 0.02 * np.minimum(other, 1 - other)  # type: ignore[no-any-return]


def _restating(columns: list[Column], rates: Array) -> list[Column]:
    """Return those of the columns that give the rates again, or 1 less them, under another name."""
    found = []
    for column in filter(may_be_tally, columns):
        shares = np.array(column.numbers()) / (100 if max(column.numbers()) > 1 else 1)
        if headers.varies(column) and any(
            _agrees(shares, rates, way, True).all() for way in (True, False)
        ):
            found.append(column)
    return found


def _pooled(shots: Measurements, what: str) -> Measurements:
    """Return the counts of the shots that share a drive, a width and all conditions.

    A drive that was read back differs in every shot. Those of one narrow range get their mean.
    """
    settings = shots.settings
    levels = settings.levels.copy()
    widths = np.nan_to_num(shots.widths, nan=-1)
    for rows in settings.alike(widths, np.sign(levels)).values():
        if len(np.unique(own := levels[rows])) > MOST_LEVELS:
            bins = np.minimum((own - own.min()) * MOST_LEVELS // np.ptp(own), MOST_LEVELS - 1)
            places = np.unique(bins, return_inverse=True)[1]
            levels[rows] = (np.bincount(places, own) / np.bincount(places))[places]
    groups = list(settings.alike(levels, widths).values())
    firsts = np.array([rows[0] for rows in groups])
    return replace(
        replace(shots, settings=replace(settings, levels=levels)).taken(firsts),
        layout="shots" if shots.layout != BAKE else BAKE,
        understood=f"{len(levels)} single shots at {len(groups)} settings; a 1 in {what}",
        rates=np.array([shots.rates[rows].mean() for rows in groups]),
        trials=np.array([float(len(rows)) for rows in groups]),
    )
