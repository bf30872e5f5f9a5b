"""Margins: the largest read, the largest stray field and the highest temperature that pass.

Each is searched for at the corners that the verdicts have found to be the worst.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.case.case import reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.handover.field_margin import ROUGH, FieldMargin, largest_field
from fpsphere.handover.limit_search import Excess, Limit, LimitSearch
from fpsphere.handover.requirements import HEADROOM, Check
from fpsphere.handover.stray import REST_VARIES
from fpsphere.handover.verdicts import Finding
from fpsphere.studies.rates import Rates, Request, Solver

LARGEST_READ = 100.0
"""The search goes up to this multiple of the required read."""
WARMER, HOTTEST = 15.0, 1000.0
"""The search for the highest temperature first steps by this many kelvin, and ends at this many."""


def margins(
    found: dict[str, Finding], writes: list[Corner], solver: Solver
) -> tuple[dict[str, Any], list[str]]:
    """Return the summary's entries, and a warning for each margin that could not be found."""
    operating = {name: own for name, own in found.items() if name != "reflow"}
    searches: dict[str, Callable[[], dict[str, Any]]] = {}
    if "read_disturb" in found:
        searches["read"] = partial(_read, found["read_disturb"], solver)
    if found:
        searches["field"] = partial(_field, found, writes, solver)
    if operating and np.isfinite(writes[0].kelvin):
        searches["temperature"] = partial(_temperature, operating, writes, solver)
    entries = {}
    warnings = []
    for name, search in searches.items():
        try:
            entries[name] = search()
        except (InputError, SolverError) as error:
            warnings.append(f"The margin in the {name} was not found: {error}")
    return entries, warnings


def _excess(check: Check, requests: list[Request], answers: list[Rates]) -> Excess:
    assert check.limit is not None
    request, rates = max(zip(requests, answers, strict=True), key=lambda pair: pair[1].values[-1])
    value, floor = rates.values[-1], request.floor or 0
    error = np.nan_to_num(rates.errors[-1]) / max(value, floor)
    return Excess(np.log(max(value, floor) / check.limit), error, floor < value < 0.3)


def _solved(
    check: Check, places: Callable[[], list[Corner]], solver: Solver, offset: float = 0.0
) -> Excess:
    """A cell that cannot exist, as above its Curie point, counts as failing."""
    try:
        cells = [check.cell(corner.cell) for corner in places()]
    except InputError:
        return Excess(np.inf, 0.0, False)
    requests = [check.request(cell, ROUGH, HEADROOM * (check.limit or 1)) for cell in cells]
    found = _excess(check, requests, solver.rates(requests, "margins"))
    return found._replace(log=found.log + offset, error=found.error + REST_VARIES * abs(offset))


def _entry(limit: Limit, name: str, kelvins: list[float], scale: float = 1.0) -> dict[str, Any]:
    """`binds` names the requirement that is missed beyond the value, or at any if that is NaN."""
    return {
        "value": limit.value * scale,
        "error": limit.error * scale,
        "binds": name if limit.is_crossing or np.isnan(limit.value) else None,
        "temperatures_K": sorted(set(kelvins)),
    }


def _calibrated(found: Finding, solver: Solver) -> tuple[Check, float]:
    """Return the check that a search solves, and what must be added to its excess.

    That is a read without its rest, where the cell is not axial; and else the verdict's own.
    """
    if found.check.read is None or found.unseen:
        return found.check, 0.0
    if reduction(found.requests[0].case).problem.axisymmetric:
        return found.check, 0.0
    check = replace(found.check, settles=False)
    own = _solved(check, found.worst.copy, solver)
    if not own.informative:
        return found.check, 0.0
    return check, _excess(found.check, found.requests, found.rates).log - own.log


def _read(found: Finding, solver: Solver) -> dict[str, Any]:
    check, offset = _calibrated(found, solver)

    def excess(factor: float) -> Excess:
        return _solved(replace(check, factor=factor), found.worst.copy, solver, offset)

    known = {1.0: _excess(check, found.requests, found.rates)}
    limit = LimitSearch(excess, known, 0.3).largest(0.0, LARGEST_READ)
    read = corners.sources_of(check.cell(found.corners[0].case))[0]
    entry = _entry(limit, check.name, [found.worst[0].kelvin], abs(read.value))
    return entry | {"unit": read.unit}


def _temperature(found: dict[str, Finding], writes: list[Corner], solver: Solver) -> dict[str, Any]:
    """Heat only harms a cell that holds. It may help a write, which is checked last."""
    kelvins = [corner.kelvin for corner in writes]
    best = Limit(HOTTEST, 0.0, False)
    binds = ""
    for own in sorted(found.values(), key=_order):
        excess = _in_heat(own, writes, solver)
        if binds and excess(best.value).log <= 0:
            continue
        first = min(max(kelvins), best.value)
        solved = own.check.holds and first == own.worst[0].kelvin
        known = {first: _excess(own.check, own.requests, own.rates) if solved else excess(first)}
        # A write that fails at every corner is not looked for below them.
        bottom = 1.0 if own.check.holds else min(*kelvins, first)
        limit = LimitSearch(excess, known, WARMER).largest(bottom, best.value)
        if not limit.value >= best.value:
            best, binds = limit, own.check.name
        if np.isnan(best.value):
            break
    return _entry(best, binds, [])


def _in_heat(found: Finding, writes: list[Corner], solver: Solver) -> Callable[[float], Excess]:
    check, offset = _calibrated(found, solver)
    places = found.worst
    if not check.holds:
        places = [replace(corner, stray=places[0].stray) for corner in writes[:2]]
    return lambda kelvin: _solved(check, lambda: [c.at(kelvin) for c in places], solver, offset)


def _order(found: Finding) -> tuple[bool, float]:
    """Sort the checks that hold first, and among them the one that is nearest to its limit."""
    return not found.check.holds, -_excess(found.check, found.requests, found.rates).log


def _field(found: dict[str, Finding], writes: list[Corner], solver: Solver) -> dict[str, Any]:
    unit = {"unit": "A/m" if reduction(writes[0].case).scales.hk else "Hk"}
    searches = []
    for name, own in found.items():
        # A field across the axis leaves a floor of errors, which is often highest in the write that
        # is the best without a field. So both writes are tried, cold and hot.
        places = own.worst if own.check.holds else corners.extremes(writes)
        places = [replace(corner, stray=None) for corner in places]
        if own.corners[0].stray is None:
            plain = _excess(own.check, own.requests, own.rates)
        else:
            plain = _solved(own.check, places.copy, solver)
        if plain.log > 0:
            return _entry(Limit(np.nan, np.nan, False), name, [own.worst[0].kelvin]) | unit
        searches.append(FieldMargin(own.check, places, plain, solver))
    limit, binding = largest_field(searches, solver)
    if binding is None:
        return _entry(limit, "", [corner.kelvin for corner in writes]) | unit
    return _entry(limit, binding.check.name, [binding.worst.kelvin]) | unit
