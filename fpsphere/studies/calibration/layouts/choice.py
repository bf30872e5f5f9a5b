"""Which layout a table has, by its columns. Each is reduced to one of three protocols."""

import re
from dataclasses import replace

import numpy as np

from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.io.text import note
from fpsphere.studies.calibration.columns import headers, readback
from fpsphere.studies.calibration.columns.branches import stacked_branches
from fpsphere.studies.calibration.columns.recognition import OUTCOMES, recognised, roles_of
from fpsphere.studies.calibration.columns.settings import Context, read_settings
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.layouts.loops import read_loops
from fpsphere.studies.calibration.layouts.pulse_tables import (
    has_half_points,
    read_half_points,
    read_measurements,
)
from fpsphere.studies.calibration.layouts.stays import dwell_columns, read_stays
from fpsphere.studies.calibration.layouts.switching_drives import (
    check_time_scale,
    read_sweeps,
    sweep_speeds,
)
from fpsphere.studies.calibration.layouts.telegraph import read_trace
from fpsphere.studies.calibration.protocols.experiment import Experiment
from fpsphere.studies.calibration.protocols.pulses import Pulses

_EDGE = r"\b(low(er)?|high(er)?|upper|from|to|start|end|min|max)\b"
FEWEST_SAMPLES = 20
"""A resistance in fewer rows is a remark beside them, and no raw record."""


def experiment_of(sheet: Sheet, context: Context) -> Experiment:
    sheet = _with_bin_centres(sheet)
    branches = stacked_branches(sheet)
    if branches:  # Beside an outcome, two such columns are two conditions.
        stacked = recognised(branches.sheet, context)
        if "sweep rate" in roles_of(stacked, context):
            return read_sweeps(stacked, context, branches)
        if has_half_points(stacked, context):
            return Pulses(read_half_points(stacked, context, branches.names), context.case)

    sheet = recognised(sheet, context)
    roles = roles_of(sheet, context)
    has_outcome = bool(roles.keys() & OUTCOMES)
    if dwell_columns(roles) or (roles.keys() >= {"state", "pulse width"} and not has_outcome):
        return read_stays(sheet, context)
    if (
        "resistance" in roles
        and not has_outcome
        and _is_record(sheet, roles["resistance"].numbers())
    ):
        return _raw_record(sheet, context)
    if "sweep rate" in roles:
        return read_sweeps(sheet, context, None)
    if has_half_points(sheet, context):
        return Pulses(read_half_points(sheet, context), context.case)
    return Pulses(read_measurements(sheet, context), context.case)


def _with_bin_centres(sheet: Sheet) -> Sheet:
    """Return a histogram that gives both edges of each bin with their mean in their place."""
    edges = [c for c in sheet.columns if headers.drive_kind(c) and re.search(_EDGE, c.name)]
    if len(edges) != 2 or edges[0].unit != edges[1].unit:
        return sheet
    centres = np.mean([column.numbers() for column in edges], axis=0).tolist()
    cells = list(zip(sheet.lines, centres, strict=True))
    centre = replace(edges[0], header="bin centre", name="bin centre", labels=(), cells=cells)
    return sheet.with_column(edges[0], centre).with_column(edges[1], None)


def _is_record(sheet: Sheet, ohms: list[float]) -> bool:
    """Return whether the rows follow each other in time, and are no list of events."""
    if len(ohms) < FEWEST_SAMPLES:
        return False
    columns = [c for c in sheet.columns if headers.drive_kind(c) and headers.varies(c)]
    drives = [np.array(column.numbers()) for column in columns]
    is_smooth = (np.median(abs(np.diff(own))) < 0.05 * np.ptp(own) for own in drives)
    is_named = any("sw" in column.name or "coerc" in column.name for column in columns)
    has_speed = any(column.name == "sweep rate" or "/" in column.unit for column in sheet.columns)
    return not is_named and (any(is_smooth) or not has_speed)


def _raw_record(sheet: Sheet, context: Context) -> Experiment:
    """It is a trace if the drive is held, and loops if it is swept."""
    roles = roles_of(sheet, context)
    for role in roles.keys() & {"direction", "state"}:
        note(f"{sheet.path.name}: {roles[role].header!r} is not used, as the resistance shows it.")
        sheet = sheet.with_column(roles[role], None)
    sheet = readback.steadied(sheet)
    roles = roles_of(sheet, context)
    clock, rate = roles.get("pulse width"), roles.get("sweep rate")
    if clock and not headers.varies(clock):
        raise InputError(
            f"{sheet.path}: {clock.header!r} is the same in every row. Give the time of each row; "
            "or, for a staircase of pulses, a column that says whether each has switched the cell."
        )
    used = [column for column in (roles["resistance"], clock, rate) if column]
    settings = read_settings(sheet, roles, used, context, may_rest=True)
    ohms = np.array(roles["resistance"].numbers())
    times = headers.quantities(clock, context.case, Key("time", "end"), 0.1) if clock else None
    if readback.held_levels(settings.levels) is not None:
        if times is None:
            raise sheet.lacks("time", 'Head it like "time (ms)".')
        return read_trace(sheet, context, settings, times, ohms)
    if not (clock or rate):
        raise sheet.lacks("time", 'Head it like "time (s)", or give a "sweep rate (Oe/s)".')
    check_time_scale(sheet, context)
    speeds = sweep_speeds(rate, context, settings) if rate else None
    return read_loops(sheet, context, settings, ohms, None if rate else times, speeds)
