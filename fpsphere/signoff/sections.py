"""The datasheet's curves of read disturb and retention, and its density."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.io.text import note
from fpsphere.record import Densities, Table
from fpsphere.runtime.comm import alone
from fpsphere.signoff.requirements import Check, is_cheap
from fpsphere.signoff.tables import drive_column, stacked
from fpsphere.studies import drives as corners
from fpsphere.studies.drives import Corner
from fpsphere.studies.rates import Request, Solver
from fpsphere.wer.job import solve

READS = np.array([0.5, 1, 2, 3, 5])
FEWER_READS = np.array([1, 2, 5.0])
"""These are over the required read. The fewer serve where solves are costly."""
FIELDS = np.linspace(0, 0.4, 9)
"""In H_K, against the stored bit."""
BEYOND = 40.0
"""Retention is drawn to this many kelvin above the hottest corner, or up to the reflow's."""
DRAWN = 0.2
"""This tolerance serves where solves are costly. It is a line's width, on an axis of decades."""
CLEARLY = 0.002
"""A state whose barrier is higher than the other's by this share is not solved along a curve."""


Ask = Callable[[Corner, float], Request]


def _curve(xs: Array, states: list[Corner], ask: Ask, label: str) -> dict[float, list[Request]]:
    """Return the requests of the stored `states`, at each x that a cell can have."""
    asked = {}
    refusals = []
    for x in xs:
        try:
            asked[x] = [ask(corner, x) for corner in states]
        except InputError as error:
            refusals.append(error)
    if not asked:
        raise refusals[0]
    if refusals:
        note(f"A curve of {label} leaves out {len(refusals)} of its points: {refusals[0]}")
    return asked


def _solved(curves: list[dict[float, list[Request]]], solver: Solver, label: str) -> list[Table]:
    """Return the higher rate of the states along each curve. All are solved side by side."""
    solver.rates([r for curve in curves for own in curve.values() for r in own], label)
    tables = []
    for curve in curves:
        ends = [
            [(r.values[-1], r.errors[-1]) for r in solver.rates(own, label)]
            for own in curve.values()
        ]
        values, errors = np.array([max(own) for own in ends]).T
        firsts = [own[0] for own in curve.values()]
        table = {"x": np.array(list(curve)), "p_switch": values, "p_switch_error": errors}
        table["floor"] = np.array([request.floor for request in firsts])
        # `p_switch` is the released name, whichever rate it holds.
        tables.append(table | {firsts[0].rate: values, f"{firsts[0].rate}_error": errors})
    return tables


def _worse_states(check: Check, pair: list[Corner]) -> list[int]:
    """Return the one state that clearly holds less firmly; or else both."""
    holds = [check.hold(corner) for corner in pair]
    return [k for k in (0, 1) if holds[k] < min(holds) * (1 + CLEARLY) + 1e-9]


def _renamed(table: Table, name: str, scale: float, kelvin: float | None = None) -> Table:
    x = table.pop("x")
    return {
        name: scale * x,
        **({} if kelvin is None else {"temperature_K": kelvin + 0 * x}),
        **table,
    }


def read_disturb(check: Check, writes: list[Corner], solver: Solver) -> Table:
    """Against the size of the read, at each temperature; at the highest alone if that is costly."""

    def ask(corner: Corner, factor: float) -> Request:
        return check.request(replace(check, factor=factor).cell(corner.case), DRAWN)

    cell = check.cell(writes[0].case)
    read = corners.sources_of(cell)[0]
    hottest = corners.hottest(writes)
    states = _worse_states(check, hottest)
    places = writes if is_cheap(cell) else hottest
    pairs = [[places[first + k] for k in states] for first in range(0, len(places), 2)]
    factors = READS
    if not is_cheap(cell):  # Below a read that disturbs too seldom to be seen, so does every other.
        factors = FEWER_READS
        top = _curve(READS, pairs[0], ask, "reads").popitem()
        if not any(rates.values[-1] for rates in solver.rates(top[1], "reads")):
            factors = np.unique([1.0, top[0]])
    curves = _solved([_curve(factors, pair, ask, "reads") for pair in pairs], solver, "reads")
    return stacked(
        [
            _renamed(curve, drive_column(read.unit), abs(read.value), pair[0].kelvin)
            for curve, pair in zip(curves, pairs, strict=True)
        ]
    )


def _retention(check: Check, xs: Array, pair: list[Corner], ask: Ask, solver: Solver) -> Table:
    states = [pair[k] for k in _worse_states(check, pair)]
    return _solved([_curve(xs, states, ask, "retention")], solver, "retention")[0]


def in_field(check: Check, writes: list[Corner], solver: Solver) -> Table:
    """Return the retention at the hottest corner, against a field that opposes the bit."""
    hottest = corners.hottest(writes)
    hk = reduction(hottest[0].case).scales.hk

    def ask(corner: Corner, size: float) -> Request:
        opposed = replace(corner, stray=np.array([0, 0, -size * (hk or 1)]))
        return check.request(check.cell(opposed.cell), DRAWN)

    sizes = FIELDS
    cell = check.cell(hottest[0].case)
    if not is_cheap(cell):  # A few points reach about to where the bit is surely lost.
        (plain,) = solver.rates([ask(hottest[0], 0)], "retention")
        depth = -np.log(np.clip(plain.values[-1], check.floor(cell), 1e-3))
        sizes = np.linspace(0, min(depth / (2 * reduction(cell).scales.delta), FIELDS[-1]), 3)
    curve = _retention(check, sizes, hottest, ask, solver)
    return _renamed(curve, "field_A_per_m" if hk else "field_Hk", hk or 1, hottest[0].kelvin)


def in_heat(check: Check, writes: list[Corner], reflow: float | None, solver: Solver) -> Table:
    """Return the chance of losing the bit against the temperature, up to that of any `reflow`."""

    def ask(corner: Corner, kelvin: float) -> Request:
        return check.request(check.cell(corner.at(kelvin).case), DRAWN)

    kelvins = [corner.kelvin for corner in writes]
    top = max(max(kelvins) + BEYOND, reflow or 0)
    count = 8 if is_cheap(check.cell(writes[0].case)) else 3
    span = np.linspace(min(*kelvins, max(kelvins) - BEYOND), top, count)
    curve = _retention(check, np.union1d(span, [*kelvins, reflow or top]), writes[:2], ask, solver)
    return _renamed(curve, "temperature_K", 1)


def density(case: Case, tau: float) -> tuple[Densities, bool]:
    """Return the nominal cell's, and whether it has converged. A picture needs no tails."""
    reduced = reduction(case)
    times = np.array([0, tau])
    problem = replace(reduced.problem, times=times, relax=None, snapshots=times[1:])
    with alone():
        solution = solve(problem, replace(reduced.numerics, rates=("wer",), floor=1e-3))
    found = Densities.of(times[1:], solution.snapshots, solution.grid)
    return found, bool(solution.converged)
