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
from fpsphere.handover import corners, stray
from fpsphere.handover.corners import Corner
from fpsphere.handover.limit_search import Excess, Limit, LimitSearch
from fpsphere.handover.requirements import HEADROOM, Check
from fpsphere.handover.stray import Directions
from fpsphere.handover.verdicts import Finding
from fpsphere.studies.rates import Rates, Request, Solver

ROUGH = 0.5
"""This tolerance serves where solves are costly. A rate changes by decades over a margin, so that
moves it by a few per cent, which its error bar shows."""
LARGEST_READ = 100.0
"""The search goes up to this multiple of the required read."""
WARMER, HOTTEST = 15.0, 1000.0
"""The search for the highest temperature first steps by this many kelvin, and ends at this many."""
FIELD_GUESS = 0.6
"""A field h raises ln(rate) by about 2Δh, or somewhat more. So a rate that lies a factor e^x under
its limit is first tried at this multiple of x/Δ, which is a little too much."""
UNSEARCHED = 0.03
"""The direction of the largest field is the first guess. Against a full search, that overstates the
field by less than this share, which is added to its error."""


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


def _solved(check: Check, places: Callable[[], list[Corner]], solver: Solver) -> Excess:
    """A cell that cannot exist, as above its Curie point, counts as failing."""
    try:
        requests = [check.request(check.cell(corner.cell), ROUGH) for corner in places()]
    except InputError:
        return Excess(np.inf, 0.0, False)
    return _excess(check, requests, solver.rates(requests, "margins"))


def _entry(limit: Limit, name: str, kelvins: list[float], scale: float = 1.0) -> dict[str, Any]:
    """`binds` names the requirement that is missed beyond the value, or at any if that is NaN."""
    return {
        "value": limit.value * scale,
        "error": limit.error * scale,
        "binds": name if limit.is_crossing or np.isnan(limit.value) else None,
        "temperatures_K": sorted(set(kelvins)),
    }


def _read(found: Finding, solver: Solver) -> dict[str, Any]:
    check = found.check

    def excess(factor: float) -> Excess:
        return _solved(replace(check, factor=factor), lambda: found.worst, solver)

    known = {1.0: _excess(check, found.requests, found.rates)}
    limit = LimitSearch(excess, known, 0.3).largest(0.0, LARGEST_READ)
    read = corners.sources_of(check.cell(found.corners[0].case))[0]
    entry = _entry(limit, check.name, [found.worst[0].kelvin], abs(read.value))
    return entry | {"unit": read.unit}


def _temperature(found: dict[str, Finding], writes: list[Corner], solver: Solver) -> dict[str, Any]:
    """Heat only harms a cell that holds. It may help a write, which is checked last."""
    start = max(corner.kelvin for corner in writes)
    best = Limit(HOTTEST, 0.0, False)
    binds = ""
    for name, own in sorted(found.items(), key=lambda item: _order(item[1])):
        strays = own.worst[0].stray
        places = own.worst if own.check.holds else [replace(c, stray=strays) for c in writes[:2]]

        def excess(kelvin: float, own: Finding = own, places: list[Corner] = places) -> Excess:
            return _solved(own.check, lambda: [corner.at(kelvin) for corner in places], solver)

        if binds and excess(best.value).log <= 0:
            continue
        first = min(start, best.value)
        if own.check.holds and first == own.worst[0].kelvin:
            known = {first: _excess(own.check, own.requests, own.rates)}
        else:
            known = {first: excess(first)}
        search = LimitSearch(excess, known, WARMER)
        # Below the coldest corner, a write would only fail more surely.
        coldest = min(corner.kelvin for corner in writes)
        limit = search.largest(1.0 if own.check.holds else min(coldest, first), best.value)
        if not limit.value >= best.value:
            best, binds = limit, name
        if np.isnan(best.value):
            break
    return _entry(best, binds, [])


def _order(found: Finding) -> tuple[bool, float]:
    """Sort the checks that hold first, and among them the one that is nearest to its limit."""
    return not found.check.holds, -_excess(found.check, found.requests, found.rates).log


def _field(found: dict[str, Finding], writes: list[Corner], solver: Solver) -> dict[str, Any]:
    hk = reduction(writes[0].case).scales.hk
    unit = {"unit": "A/m" if hk else "Hk"}
    places = {name: _places(own, writes) for name, own in found.items()}
    known = {}
    guesses = {}
    for name, own in found.items():
        plain = _without_field(own, places[name], solver)
        if plain.log > 0:
            return _entry(Limit(np.nan, np.nan, False), name, [own.worst[0].kelvin]) | unit
        known[name] = {0.0: plain}
        scales = reduction(places[name][0].case).scales
        guesses[name] = min(FIELD_GUESS * max(-plain.log, 0.1) / scales.delta, 0.5) * (
            scales.hk or 1
        )

    def excesses(names: list[str], size: float) -> list[Excess]:
        groups = [
            [Directions(found[name].check, c, size, ROUGH, solver) for c in places[name]]
            for name in names
        ]
        stray.advance([s for group in groups for s in group], Directions.first_guess, solver)
        return [_of_directions(max(group, key=lambda s: s.highest)) for group in groups]

    # The first solves of all checks are made at once, to share the cores.
    first = min(guesses.values())
    for name, excess in zip(found, excesses(list(found), first), strict=True):
        known[name][first] = excess
    best = Limit(hk or 1.0, 0.0, False)
    binds = ""
    searches = {
        name: LimitSearch(lambda size, name=name: excesses([name], size)[0], known[name], first)  # type: ignore[misc]
        for name in found
    }
    for name in sorted(found, key=lambda name: searches[name].guess(0.0, np.inf)):
        if (limit := searches[name].largest(0.0, best.value, at_top=bool(binds))).is_crossing:
            best, binds = limit, name
    best = best._replace(error=best.error + UNSEARCHED * best.value)
    kelvins = [corner.kelvin for corner in (places[binds] if binds else writes)]
    return _entry(best, binds, kelvins) | unit


def _places(found: Finding, writes: list[Corner]) -> list[Corner]:
    """A field across the axis leaves a floor of errors that rises with heat, in either write."""
    others = [] if found.check.holds else corners.hottest(writes)
    by_name = {(c.climate, c.state): replace(c, stray=None) for c in [*found.worst, *others]}
    return list(by_name.values())


def _without_field(found: Finding, places: list[Corner], solver: Solver) -> Excess:
    if found.corners[0].stray is None:
        return _excess(found.check, found.requests, found.rates)
    return _solved(found.check, lambda: places, solver)


def _of_directions(search: Directions) -> Excess:
    limit = search.check.limit
    assert limit is not None
    log = search.highest - np.log(limit)
    informative = search.error < 1 and np.log(HEADROOM) < log < np.log(0.3 / limit)
    return Excess(log, search.error, bool(informative))
