"""Margins: the largest read, the largest stray field and the highest temperature that pass.

A margin is the first root of the worst case. Finding the worst case anew at each trial value would
be dear, so this is the exchange method of semi-infinite programming:

1. Follow one corner along the variable, up to where it first misses its limit.
2. Search all corners at that value. Follow each that fails there, which lowers the value, and turn
   its stray field for as long as that lowers it further.
3. Repeat step 2 until the value stands.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpsphere.case.requirements import Requirements
from fpsphere.errors import InputError, SolverError
from fpsphere.search.bisection import last_true
from fpsphere.search.root import RootSearch, outwards
from fpsphere.search.sample import Sample
from fpsphere.signoff.scenarios import Conditions, Corner, Scenario
from fpsphere.signoff.worst_corner import Finding, failing_corners, limit_floor, worst_near
from fpsphere.studies import drives
from fpsphere.studies.rates import Solver

READS = (0.01, 100.0)
"""The read is searched for between these multiples of the required one."""
KELVINS = (1.0, 1000.0)
"""The temperature is searched for between these."""
READ_STEP, FIELD_STEP, KELVIN_STEP = 0.3, 0.03, 15.0
"""A scan begins with these steps, in the required read, in H_K and in kelvin. Each changes the
rate of a usual cell by a decade or two."""
STANDS = 0.25
"""A value stands if it has moved by less than this share of a first step since all corners were
searched. Rough solves serve if they fix it to within the same."""
BRACKET = 1.5
"""A crossing is interpolated once ln(rate) changes by less than this across its bracket."""
ROUNDS = 12
"""The corners of one scenario are searched at most this many times."""


class Margin(NamedTuple):
    """The `value` is NaN if none passes. Beyond it, the scenario that `binds` fails at `corner`.

    If none binds, the value is the end of the search, and `ends` may say why that is not further.
    `slope` is that of ln(rate) at the crossing.
    """

    value: float
    error: float = 0.0
    binds: Scenario | None = None
    corner: Corner | None = None
    slope: float = np.inf
    ends: str = ""


@dataclass(frozen=True)
class Variable:
    """What a margin varies. It is searched for from the `start`: upwards if that passes, to the
    `top`, and else downwards to a scenario's `bottom`. `step` is a scan's first.

    `conditions` and `corner` give each a value of the variable, and `value` reads a corner's.
    """

    start: float
    top: float
    step: float
    bottom: Callable[[Scenario], float]
    conditions: Callable[[Conditions, float], Conditions]
    corner: Callable[[Corner, float], Corner]
    value: Callable[[Corner], float]


def largest_read(found: Finding, asked: Requirements, solver: Solver) -> Margin:
    """Return it as a multiple of the required read. It is not searched for beyond `max_voltage`."""
    read = drives.sources_of(found.scenario.starts[0].case)[0]
    top = READS[1]
    if read.unit == "V" and asked.max_voltage and read.value:
        top = float(np.clip(asked.max_voltage / abs(read.value), 1, top))
    variable = Variable(
        start=1.0,
        top=top,
        step=READ_STEP,
        bottom=lambda _: READS[0],
        conditions=lambda conditions, x: conditions._replace(drive=x),
        corner=lambda corner, x: corner._replace(drive=x),
        value=lambda corner: corner.drive,
    )
    return _margin(variable, [(found.scenario, found.corner._replace(drive=top))], solver)


def highest_temperature(findings: Sequence[Finding], solver: Solver) -> Margin:
    """Search from the hottest listed temperature: upwards if it passes, and else downwards.

    For a write, the way down ends at the coldest that is listed.
    """
    listed = [kelvin for kelvin in findings[0].scenario.conditions.kelvins if kelvin]
    variable = Variable(
        start=max(listed),
        top=KELVINS[1],
        step=KELVIN_STEP,
        bottom=lambda scenario: KELVINS[0] if scenario.holds else min(listed),
        conditions=lambda conditions, x: conditions._replace(kelvins=(x,)),
        corner=lambda corner, x: corner._replace(kelvin=x),
        value=lambda corner: corner.kelvin or np.nan,
    )
    seeds = [(found.scenario, found.corner._replace(kelvin=KELVINS[1])) for found in findings]
    return _margin(variable, seeds, solver)


def largest_field(findings: Sequence[Finding], solver: Solver) -> Margin:
    """It is searched for up to H_K. The first fields lie on the axis, where solves are cheap."""
    hk = findings[0].scenario.hk
    seeds = []
    for found in findings:
        scenario = found.scenario
        plain = failing_corners(scenario, scenario.conditions._replace(field=0.0), solver)
        if plain.failing:
            return Margin(np.nan, np.nan, scenario, plain.corner)
        # A field fails a cell that holds by opposing its bit, and a write by holding it.
        seeds.append((scenario, plain.corner._replace(stray=(0, 0, -hk if scenario.holds else hk))))
    # What fails within the required field is followed too, so that the verdicts agree.
    seeds += [(found.scenario, corner) for found in findings for corner in found.failing[:1]]
    variable = Variable(
        start=0.0,
        top=hk,
        step=FIELD_STEP * hk,
        bottom=lambda _: 0.0,
        conditions=lambda conditions, x: conditions._replace(field=x),
        corner=_scaled,
        value=_size,
    )
    return _margin(variable, seeds, solver)


def _size(corner: Corner) -> float:
    return float(np.linalg.norm(corner.stray))


def _scaled(corner: Corner, size: float) -> Corner:
    x, y, z = (size * part / (_size(corner) or 1) for part in corner.stray)
    return corner._replace(stray=(x, y, z))


def _margin(variable: Variable, seeds: list[tuple[Scenario, Corner]], solver: Solver) -> Margin:
    """`seeds` has the corners that are followed first, one or more for each scenario."""
    # Heat may help a write, so cells that hold come first. A rest is the cheapest of them.
    seeds = sorted(seeds, key=lambda seed: (not seed[0].holds, seed[0].name != "retention"))
    scenarios = list(dict.fromkeys(scenario for scenario, _ in seeds))
    margin = min((_solvable_range(variable, s) for s in scenarios), key=lambda own: own.value)
    for scenario, corner in seeds:
        margin = _first_crossing(variable, scenario, corner, margin, solver)
        if np.isnan(margin.value):
            return margin
    # The scenario that binds comes first, as it is the likeliest to lower the margin further.
    scenarios.sort(key=lambda scenario: scenario is not margin.binds)
    if variable.bottom(scenarios[0]) and not scenarios[0].holds:
        scenarios.append(scenarios[0])  # If another lowers the temperature, it may be too cold.
    for scenario in scenarios:
        margin = _at_all_corners(variable, scenario, margin, solver)
        if np.isnan(margin.value):
            break
    return margin


def _solvable_range(variable: Variable, scenario: Scenario) -> Margin:
    """Return the top of the search, or else the value beyond which the scenario has no case."""

    def refusal(x: float) -> str:
        corners = scenario.corners(variable.conditions(scenario.conditions, float(x)))
        refused = [c for c in corners if scenario.refusal(c) and not scenario.loses_bit(c)]
        return str(scenario.refusal(refused[0])) if refused else ""

    if not refusal(variable.top):
        return Margin(variable.top)
    last = float(last_true(lambda x: not refusal(x), variable.start, variable.top, 10))
    return Margin(last, ends=refusal(last + (variable.top - variable.start) / 2**10))


def _at_all_corners(
    variable: Variable, scenario: Scenario, margin: Margin, solver: Solver
) -> Margin:
    """Steps 2 and 3: lower the margin until no corner of the scenario fails within it."""
    for _ in range(ROUNDS):
        searched = margin.value
        found = failing_corners(
            scenario, variable.conditions(scenario.conditions, searched), solver
        )
        for corner in found.failing:
            before, margin = margin, _first_crossing(variable, scenario, corner, margin, solver)
            if margin != before:
                margin = _with_field_turned(variable, scenario, margin, solver)
            if np.isnan(margin.value):
                return margin
        moved = searched - margin.value
        if np.isinf(found.worst.upper) or moved > STANDS * variable.step:
            continue
        if margin.binds is not scenario:
            return margin
        # What the search over the corners leaves uncertain moves the crossing too.
        excess = found.worst.upper - np.log(scenario.limit or 1)
        return margin._replace(error=max(margin.error, excess / abs(margin.slope) - moved))
    raise SolverError(f"its worst corner had not settled after {ROUNDS} searches.")


def _with_field_turned(
    variable: Variable, scenario: Scenario, margin: Margin, solver: Solver
) -> Margin:
    """Climb from the margin's corner to the nearest worst field, and follow that, until it stands.

    This is far cheaper than to search all corners after each step.
    """
    moved = np.inf
    while margin.corner and margin.value > 0 and moved > STANDS * variable.step:
        field = variable.conditions(scenario.conditions, margin.value).field
        corner = worst_near(scenario, variable.corner(margin.corner, margin.value), field, solver)
        before, margin = margin.value, _first_crossing(variable, scenario, corner, margin, solver)
        moved = before - margin.value
    return margin


def _first_crossing(
    variable: Variable, scenario: Scenario, corner: Corner, margin: Margin, solver: Solver
) -> Margin:
    """Step 1: return where one corner first fails, up to its own value; or else the `margin`."""
    response = scenario.response(solver, limit_floor(scenario))
    limit = scenario.limit or 1
    end = min(variable.value(corner), margin.value)

    def along(values: Sequence[float], fine: bool) -> list[Sample]:
        return response([variable.corner(corner, x) for x in values], fine)

    def passes(x: float) -> bool:
        return along([x], False)[0].log <= np.log(limit)

    # Most corners pass at a margin that another has set, which one solve shows. A write may yet
    # fail on the way there; but not if it is the start that fails it, by being too cold.
    start = min(variable.start, end)
    if margin.binds and passes(end) and (scenario.holds or not passes(start)):
        return margin
    search = RootSearch(along, limit, start)
    search.look([start])
    fails = not passes(start)
    last = min(variable.bottom(scenario), start) if fails else end
    root = search.first_root(outwards(start, last, variable.step), STANDS * variable.step, BRACKET)
    if root is None and search.refusals and not fails:
        raise InputError(next(iter(search.refusals.values())))
    if root is None:
        return Margin(np.nan, np.nan, scenario, corner) if fails else margin
    if margin.binds and root.value >= margin.value:
        return margin
    failing = max(search.bracket() or (), key=search.excess)
    return Margin(root.value, root.error, scenario, variable.corner(corner, failing), root.slope)
