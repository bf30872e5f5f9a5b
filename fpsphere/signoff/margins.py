"""Margins: the largest read, the largest stray field and the highest temperature that pass.

Each is searched for at the corners that the verdicts have found to be the worst.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.record import Table
from fpsphere.signoff.field_margin import FieldMargin, largest_field
from fpsphere.signoff.limit_search import SATURATED, Excess, Limit, LimitSearch, tolerance_for
from fpsphere.signoff.requirements import HEADROOM, Check, Requirements
from fpsphere.signoff.stray import REST_VARIES
from fpsphere.signoff.tables import drive_column
from fpsphere.signoff.verdicts import Finding
from fpsphere.studies import drives as corners
from fpsphere.studies.drives import Corner
from fpsphere.studies.rates import Solver

LARGEST_READ = 100.0
"""The search goes up to this multiple of the required read, and not beyond `max_voltage`."""
WARMER, HOTTEST = 15.0, 1000.0
"""The search for the highest temperature first steps by this many kelvin, and ends at this many."""


def margins(
    asked: Requirements,
    found: dict[str, Finding],
    writes: list[Corner],
    curves: dict[str, Table],
    solver: Solver,
) -> tuple[dict[str, Any], list[str]]:
    """Return the summary's entries, and a warning for each margin that could not be found.

    The searches start from the datasheet's `curves`, unless a stray field is required.
    """
    curves = {} if asked.field else curves
    found = {name: own for name, own in found.items() if name != "reflow"}
    searches: dict[str, Callable[[], dict[str, Any]]] = {}
    if "read_disturb" in found:
        searches["read"] = partial(_read, found["read_disturb"], curves.get("read"), asked, solver)
    if found:
        searches["field"] = partial(_field, found, writes, solver)
    if found and np.isfinite(writes[0].kelvin):
        heated = curves.get("retention-temperature")
        searches["temperature"] = partial(_temperature, found, writes, heated, solver)
    entries = {}
    warnings = []
    for name, search in searches.items():
        try:
            entries[name] = search()
        except (InputError, SolverError) as error:
            warnings.append(f"The margin in the {name} was not found: {error}")
    return entries, warnings


def _excess(check: Check, value: float, error: float, floor: float) -> Excess:
    assert check.limit is not None
    seen = max(value, floor)
    return Excess(
        np.log(seen / check.limit), np.nan_to_num(error) / seen, floor < value < SATURATED
    )


def _of_verdict(found: Finding) -> Excess:
    rates = found.rates[0]
    return _excess(found.check, rates.values[-1], rates.errors[-1], found.requests[0].floor or 0)


def _of_curve(check: Check, x: Array, curve: Table, rows: Any = slice(None)) -> dict[float, Excess]:
    columns = (x, curve["p_switch"], curve["p_switch_error"], curve["floor"])
    return {place: _excess(check, *rest) for place, *rest in np.array(columns).T[rows].tolist()}


def _solved(found: Finding, check: Check, places: list[Corner], solver: Solver) -> Excess:
    """Solve a variant of the `found` check, as roughly as its distance from the limit allows."""
    tolerance = tolerance_for(_of_verdict(found))
    floor = HEADROOM * (check.limit or 1)
    requests = [check.request(check.cell(corner.cell), tolerance, floor) for corner in places]
    value, error = max((r.values[-1], r.errors[-1]) for r in solver.rates(requests, "margins"))
    return _excess(check, value, error, floor)


class _Along:
    """The excess of one check along a variable. `varied` gives the check and its corners there.

    A read that is not axial is solved without its rest. What the rest adds is taken from the
    verdict, at `start`; or, if that lies below its floor, from the first rate that does not.
    """

    def __init__(
        self,
        found: Finding,
        varied: Callable[[float], tuple[Check, list[Corner]]],
        start: float,
        solver: Solver,
    ) -> None:
        self._found = found
        self._varied = varied
        self._start = start
        self._solver = solver
        self._rest: float | None = None
        axial = reduction(found.requests[0].case).problem.axisymmetric
        self._settles = found.check.read is None or axial

    def __call__(self, x: float) -> Excess:
        try:
            check, places = self._varied(x)
            for corner in places:
                check.cell(corner.cell)
        except InputError:  # A cell that cannot exist, as above its Curie point, counts as failing.
            return Excess(np.inf, 0.0, False)
        own = _solved(self._found, replace(check, settles=self._settles), places, self._solver)
        if self._settles or not own.informative:
            return own
        if self._rest is None:
            self._rest = self._at_start()
        if self._rest is None:
            self._rest = _solved(self._found, check, places, self._solver).log - own.log
        doubt = REST_VARIES * abs(self._rest)
        return own._replace(log=own.log + self._rest, error=own.error + doubt)

    def _at_start(self) -> float | None:
        true = _of_verdict(self._found)
        if not true.informative:
            return None
        check, places = self._varied(self._start)
        own = _solved(self._found, replace(check, settles=False), places, self._solver)
        return true.log - own.log if own.informative else None


def _entry(limit: Limit, name: str, kelvins: list[float], scale: float = 1.0) -> dict[str, Any]:
    """`binds` names the requirement that is missed beyond the value, or at any if that is NaN."""
    return {
        "value": limit.value * scale,
        "error": limit.error * scale,
        "binds": name if limit.is_crossing or np.isnan(limit.value) else None,
        "temperatures_K": sorted(set(kelvins)),
    }


def _read(
    found: Finding, curve: Table | None, asked: Requirements, solver: Solver
) -> dict[str, Any]:
    check, worst = found.check, found.worst
    read = corners.sources_of(check.cell(worst[0].case))[0]
    known = {}
    if curve:
        factors = curve[drive_column(read.unit)] / abs(read.value)
        rows = np.isclose(curve["temperature_K"], worst[0].kelvin, equal_nan=True)
        known = _of_curve(check, factors.round(9), curve, rows)
    excess = _Along(found, lambda factor: (replace(check, factor=factor), worst), 1.0, solver)
    top = LARGEST_READ
    if read.unit == "V" and asked.max_voltage and read.value:
        top = float(np.clip(asked.max_voltage / abs(read.value), 1, top))
    search = LimitSearch(excess, known | {1.0: _of_verdict(found)}, 0.3)
    limit = search.largest(0.0, top, at_top=found.unseen)
    return _entry(limit, check.name, [worst[0].kelvin], abs(read.value)) | {"unit": read.unit}


def _temperature(
    found: dict[str, Finding], writes: list[Corner], curve: Table | None, solver: Solver
) -> dict[str, Any]:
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
        known = {first: _of_verdict(own) if solved else excess(first)}
        if curve and own.check.name == "retention":
            known = _of_curve(own.check, curve["temperature_K"], curve) | known
        # A write that fails at every corner is not looked for below them.
        bottom = 1.0 if own.check.holds else min(*kelvins, first)
        limit = LimitSearch(excess, known, WARMER).largest(bottom, best.value)
        if not limit.value >= best.value:
            best, binds = limit, own.check.name
        if np.isnan(best.value):
            break
    return _entry(best, binds, [])


def _in_heat(found: Finding, writes: list[Corner], solver: Solver) -> _Along:
    places = found.worst
    start = places[0].kelvin
    if not found.check.holds:
        places = [replace(corner, stray=places[0].stray) for corner in writes[:2]]
    return _Along(
        found, lambda kelvin: (found.check, [c.at(kelvin) for c in places]), start, solver
    )


def _order(found: Finding) -> tuple[bool, bool, float]:
    """Sort the checks that hold first, and among them the one that is nearest to its limit."""
    return not found.check.holds, found.unseen, -_of_verdict(found).log


def _field(found: dict[str, Finding], writes: list[Corner], solver: Solver) -> dict[str, Any]:
    unit = {"unit": "A/m" if reduction(writes[0].case).scales.hk else "Hk"}
    searches = []
    for name, own in found.items():
        # A field across the axis leaves a floor of errors, which is often highest in the write that
        # is the best without a field. So both writes are tried, cold and hot.
        places = own.worst if own.check.holds else corners.extremes(writes)
        places = [replace(corner, stray=None) for corner in places]
        if own.corners[0].stray is None:
            plain = _of_verdict(own)
        else:
            plain = _solved(own, own.check, places, solver)
        if plain.log > 0:
            return _entry(Limit(np.nan, np.nan, False), name, [own.worst[0].kelvin]) | unit
        searches.append(FieldMargin(own.check, places, plain, solver))
    limit, binding = largest_field(searches)
    if binding is None:
        return _entry(limit, "", [corner.kelvin for corner in writes]) | unit
    return _entry(limit, binding.check.name, [binding.worst.kelvin]) | unit
