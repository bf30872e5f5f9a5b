"""The layouts of dwell times: a column for each state, or a list of stays with their states."""

import re
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.recognition import Roles, refuse_tallies, roles_of
from fpsphere.studies.calibration.columns.settings import START, Context, Settings, read_settings
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.protocols.dwell_times import Dwells, Stays
from fpsphere.studies.calibration.protocols.likelihood import ROUGHEST_RATE

SINGLE, FEWEST_REPEATS = 0.9, 10
"""Times under one bias are single stays if their logarithms scatter by more than the first, over at
least so many repeats. That scatter is 1.28 for single stays, and 0.8 for means of two."""
_EVENTS_OF = r"(n ?|number of )?(events|transitions|dwells|n) ?(in )?{0}|{0} (events|transitions)"


def dwell_columns(roles: Roles) -> dict[str, Column]:
    """Return the columns of times by their states. "tau p" alone is a pulse width."""
    named = {role[6:]: column for role, column in roles.items() if role.startswith("dwell")}
    is_width = all(column is roles.get("pulse width") for column in named.values())
    return {} if is_width else {str(headers.state_in(s)): column for s, column in named.items()}


def read_stays(sheet: Sheet, context: Context) -> Dwells:
    roles = roles_of(sheet, context)
    columns = dwell_columns(roles) or {"": roles["pulse width"]}
    shared = next((roles[role] for role in ("events", "trials", "count") if role in roles), None)
    counts = {state: _own_events(sheet, state) or shared for state in columns}
    used = [*columns.values(), *filter(None, counts.values())]
    used += [roles["state"]] if "" in columns else []
    settings = read_settings(sheet, roles, used, context, may_rest=True)
    refuse_tallies(sheet, used)
    if START in settings.conditions:
        raise InputError(
            f"{sheet.path}: dwell times have no direction or start. Give each state its own "
            "column, or a column of states with P and AP."
        )
    parts = [
        _of_column(own, state, counts[state], roles, context) for state, own in columns.items()
    ]
    rows, states, times, events = map(np.concatenate, zip(*parts, strict=True))
    stays = Stays(rows, np.array(sheet.lines)[rows], states, times * events, events)
    if all(counts.values()):
        return Dwells(settings, stays, context.case, ("mean dwell times", f"{len(rows)} means"))

    alike = list(settings.taken(rows).alike(settings.levels[rows], states).values())
    repeats = len(rows) - len(alike)
    squares = sum(len(own) * np.log(times[own]).var() for own in alike)
    scatter = np.sqrt(squares / max(repeats, 1))
    is_mean = any(re.search("mean|av", column.header.lower()) for column in columns.values())
    is_list = "" in columns and repeats > 0 and not is_mean
    if is_list or (repeats >= FEWEST_REPEATS and scatter > SINGLE):
        _check_exponential(times, alike, settings, sheet)
        words = f"{len(rows)} single stays, in {len(alike)} sets of one bias and state"
        return Dwells(settings, _pooled(stays, alike), context.case, ("dwell list", words))
    words = f"{len(rows)} means, of an unknown number of stays"
    roughest = max(ROUGHEST_RATE, 1.5 * scatter)
    return Dwells(settings, stays, context.case, ("mean dwell times", words), roughest)


def _own_events(sheet: Sheet, state: str) -> Column | None:
    pattern = _EVENTS_OF.format(state.lower())
    return next((c for c in sheet.columns if state and re.fullmatch(pattern, c.name)), None)


def _of_column(
    column: Column, state: str, counts: Column | None, roles: Roles, context: Context
) -> tuple[Array, Array, Array, Array]:
    """Return the rows of a column that are filled, and their states, times and counts of events."""
    rows = np.array([row for row, (_, cell) in enumerate(column.cells) if cell != ""])

    def filled(own: Column) -> Column:
        return replace(own, cells=[own.cells[row] for row in rows])

    times = headers.quantities(filled(column), context.case, Key("time", "end"), 0.1)
    headers.require(filled(column), times > 0, "a dwell time must be positive")
    states = [state] * len(rows)
    if not state:
        states = [str(headers.state_in(cell) or "") for _, cell in filled(roles["state"]).cells]
        known = np.array(states) != ""
        headers.require(filled(roles["state"]), known, "a state must be P, AP, up or down")
    events = headers.whole_counts(filled(counts)) if counts else np.ones(len(rows))
    return rows, np.array(states), times, events


def _pooled(stays: Stays, alike: list[Array]) -> Stays:
    firsts = np.array([rows[0] for rows in alike])
    time, flips = (
        np.array([own[rows].sum() for rows in alike]) for own in (stays.time, stays.flips)
    )
    return Stays(stays.sources[firsts], stays.lines[firsts], stays.states[firsts], time, flips)


def _check_exponential(times: Array, alike: list[Array], settings: Settings, sheet: Sheet) -> None:
    """Warn unless the stays scatter as exponential times do, by Greenwood's statistic."""
    sets = [times[rows] / times[rows].mean() for rows in alike if len(rows) >= FEWEST_REPEATS]
    if sets:
        count = sum(map(len, sets))
        ratio = sum(len(own) * own.var() * (len(own) + 1) / (len(own) - 1) for own in sets) / count
        if abs(np.log(max(ratio, 1e-300))) > 0.1 + 8 / np.sqrt(count):
            settings.warnings.append(
                f"{sheet.path}: the stays are not exponential, as their variance is {ratio:.2g} "
                "times their squared mean. Noise at the threshold, a drift, or missed short stays "
                "would do that, and bias the fit."
            )
