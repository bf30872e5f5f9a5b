"""Settings that an instrument has read back with noise, in a raw record."""

from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.io.text import note
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.sheet import Sheet

APART, WITHIN = 3.0, 12.0
"""Two settings are apart by more than the first of these multiples of the usual change between two
rows. The readings of one lie within the second."""
DRIFT = 0.005
"""Or else the readings of one setting lie within this share of the column's largest value."""
FEWEST_ROWS = 50
"""A setting is held for at least so many rows on the average. A sweep is not."""


def held_levels(values: Array) -> Array | None:
    """Return each row's setting, as the mean of its readings; None if the values are swept."""
    noise = float(np.median(abs(np.diff(values)))) if len(values) > 1 else 0.0
    drift = DRIFT * abs(values).max()
    distinct, places = np.unique(values, return_inverse=True)
    sets = np.append(0, np.diff(distinct) > max(APART * noise, drift / 5)).cumsum()[places]
    widths = [np.ptp(values[sets == own]) for own in range(sets.max() + 1)]
    runs = 1 + np.count_nonzero(np.diff(sets))
    if max(widths) > max(WITHIN * noise, drift) or runs > max(len(values) / FEWEST_ROWS, 1):
        return None
    if not max(widths):
        return values
    return (np.bincount(sets, values) / np.bincount(sets))[sets]  # type: ignore[no-any-return]


def steadied(sheet: Sheet) -> Sheet:
    """Return the record with each held drive and condition at its setting."""
    for column in sheet.columns:
        is_setting = headers.key_of(column) or headers.drive_kind(column)
        if is_setting and column.name != "resistance" and headers.varies(column):
            values = np.array(column.numbers())
            levels = held_levels(values)
            if levels is not None and levels is not values:
                rounded = [float(f"{level:.6g}") for level in levels]
                cells = list(zip(sheet.lines, rounded, strict=True))
                sheet = sheet.with_column(column, replace(column, cells=cells))
                note(
                    f"{sheet.path.name}: {column.header!r} is noisy, and is taken as "
                    f"{len(set(rounded))} steady settings."
                )
    return sheet
