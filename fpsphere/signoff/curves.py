"""The datasheet's curves of read disturb and retention, its maps of directions, and its density."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.io.text import note
from fpsphere.record import Densities, Table, stacked
from fpsphere.runtime.comm import alone
from fpsphere.search.root import RootSearch, outwards
from fpsphere.search.sample import Sample
from fpsphere.signoff.margins import FIELD_STEP, KELVIN_STEP, KELVINS, READ_STEP, READS
from fpsphere.signoff.scenarios import Corner, Scenario
from fpsphere.signoff.worst_corner import Finding
from fpsphere.studies import drives
from fpsphere.studies.design.columns import column_name
from fpsphere.studies.rates import Solver
from fpsphere.wer.job import solve

POINTS, FEWER_POINTS = 9, 3
"""A curve begins with this many points, or the fewer where solves are costly."""
LARGEST_READ, LARGEST_FIELD, BEYOND = 5.0, 0.4, 40.0
"""Those points reach this multiple of the required read, this many H_K, and this many kelvin above
the hottest corner."""


def against_read(read: Scenario, solver: Solver) -> Table:
    """Return a curve at each temperature; at the highest alone where solves are costly."""
    source = drives.sources_of(read.starts[0].case)[0]
    factors = np.linspace(1, LARGEST_READ, _count(read))
    curves = []
    for kelvin in read.conditions.kelvins if read.is_cheap else [_hottest(read)]:
        x, curve = _curve(read, partial(_reading, kelvin), factors, READS, READ_STEP, solver)
        place = {drives.column_of(source.unit): abs(source.value) * x}
        curves.append(place | {"temperature_K": np.full(len(x), kelvin or np.nan)} | curve)
    return stacked(curves)


def _reading(kelvin: float | None, start: int, factor: float) -> Corner:
    return Corner(start, kelvin, drive=factor)


def against_field(rest: Scenario, solver: Solver) -> Table:
    """Return the retention at the hottest corner, in an axial field that opposes the bit."""
    kelvin = _hottest(rest)
    hk = reduction(rest.starts[0].case).scales.hk
    sizes = np.linspace(0, LARGEST_FIELD, POINTS)[: _count(rest)]

    def opposed(start: int, size: float) -> Corner:
        return Corner(start, kelvin, (0.0, 0.0, -size * (hk or 1)))

    x, curve = _curve(rest, opposed, sizes, (0.0, 1.0), FIELD_STEP, solver)
    place = {"field_A_per_m" if hk else "field_Hk": x * (hk or 1)}
    return place | {"temperature_K": np.full(len(x), kelvin or np.nan)} | curve


def against_heat(
    rest: Scenario, listed: list[float], reflow: float | None, solver: Solver
) -> Table:
    """Return the chance of losing the bit, over the `listed` temperatures and that of a reflow."""
    top = max(max(listed) + BEYOND, reflow or 0)
    span = np.linspace(min(*listed, max(listed) - BEYOND), top, _count(rest))
    kelvins = np.union1d(span.clip(KELVINS[0]), [*listed, reflow or top])
    x, curve = _curve(rest, Corner, kelvins, KELVINS, KELVIN_STEP, solver)
    return {"temperature_K": x} | curve


def _count(scenario: Scenario) -> int:
    return POINTS if scenario.is_cheap else FEWER_POINTS


def _hottest(scenario: Scenario) -> float | None:
    return max(scenario.conditions.kelvins, key=lambda kelvin: kelvin or 0)


def _curve(
    scenario: Scenario,
    corner: Callable[[int, float], Corner],
    first: Array,
    ends: tuple[float, float],
    step: float,
    solver: Solver,
) -> tuple[Array, Table]:
    """Return the worse state's rate at the `first` points, and at more until it crosses its limit.

    `corner` gives that of a start at a point. Further points keep between the `ends`.
    """
    response = scenario.response(solver, scenario.deepest)
    starts = range(len(scenario.starts))

    def worse(points: Sequence[float], _: bool) -> list[Sample]:
        samples = iter(response([corner(k, x) for x in points for k in starts], scenario.is_cheap))
        groups = [[next(samples) for _ in starts] for _ in points]
        return [max(own, key=lambda s: np.inf if s.refusal else s.log) for own in groups]

    search = RootSearch(worse, scenario.limit or 1)
    search.look(first)
    if scenario.limit and search.samples:
        low, high = min(search.samples), max(search.samples)
        fails = search.excess(low) > 0
        search.scan(outwards(low, ends[0], step) if fails else outwards(high, ends[1], step))
    if refusals := list(search.refusals.values()):
        note(f"A curve of {scenario.name} leaves out {len(refusals)} of its points: {refusals[0]}")
    x = np.array(sorted(search.samples))
    values, errors = _columns([search.samples[point] for point in x])
    name = column_name(scenario.starts[0].case, None, True)
    # `p_switch` is the released name, whichever rate it holds.
    table = {
        "p_switch": values,
        "p_switch_error": errors,
        "floor": np.full(len(x), scenario.deepest),
    }
    return x, table | {name: values, f"{name}_error": errors}


def _columns(samples: Sequence[Sample]) -> tuple[Array, Array]:
    """Return values and errors. A rate that is only bounded is 0, with the bound as its error."""
    values = np.array([0.0 if sample.is_bound else np.exp(sample.log) for sample in samples])
    return values, np.minimum(np.exp([sample.upper for sample in samples]), 1) - values


def directions(found: Finding) -> Table:
    """Return the rates in the whole stray field, by its direction. There may be no rows."""
    seen = list(found.in_whole_field())
    samples = [sample for _, sample in seen]
    x, y, z = np.reshape([direction for direction, _ in seen], (-1, 3)).T
    values, errors = _columns(samples)
    return {
        "requirement": np.full(len(values), found.scenario.name),
        "theta_deg": np.degrees(np.arccos(z.clip(-1, 1))),
        "phi_deg": np.degrees(np.arctan2(y.round(9), x.round(9))) % 360,
        "rate": values,
        "rate_error": errors,
    }


def density(case: Case, tau: float) -> tuple[Densities, bool]:
    """Return the nominal cell's, and whether it has converged. A picture needs no tails."""
    reduced = reduction(case)
    times = np.array([0, tau])
    problem = replace(reduced.problem, times=times, relax=None, snapshots=times[1:])
    with alone():
        solution = solve(problem, replace(reduced.numerics, rates=("wer",), floor=1e-3))
    found = Densities.of(times[1:], solution.snapshots, solution.grid)
    return found, bool(solution.converged)
