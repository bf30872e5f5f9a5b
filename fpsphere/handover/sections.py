"""The datasheet's curves of read disturb and retention, and its density."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.handover.requirements import DEEPEST, Check, is_cheap, varies
from fpsphere.handover.window import drive_column, stacked
from fpsphere.io.text import note
from fpsphere.record import Densities, Table
from fpsphere.runtime.comm import alone
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.rates import Request, Solver
from fpsphere.wer.job import solve

READS = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5])
"""Over the required read."""
FIELDS = np.linspace(0, 0.4, 9)
"""In H_K, against the stored bit."""
BEYOND = 40.0
"""Retention is drawn to this many kelvin above the hottest corner, or up to the reflow's."""
DRAWN = 0.2
"""This tolerance serves where solves are costly. It is a line's width, on an axis of decades."""
CLEARLY = 10.0
"""A state that fails this many times less often in the middle of a curve is not solved along it."""


def _curve(
    xs: Array,
    pair: list[Corner],
    ask: Callable[[Corner, float], tuple[Check, Case]],
    solver: Solver,
    label: str,
) -> Table:
    """Return the higher rate of the two stored states, at each x that a cell can have."""
    asked: dict[float, list[Request]] = {}
    refusals = []
    for x in xs:
        try:
            cells = [ask(corner, x) for corner in pair]
            asked[x] = [check.request(check.cell(case), DRAWN) for check, case in cells]
        except InputError as error:
            refusals.append(error)
    if not asked:
        raise refusals[0]
    if refusals:
        note(f"A curve of {label} leaves out {len(refusals)} of its points: {refusals[0]}")
    states = _worse_states(list(asked.values())[len(asked) // 2], solver, label)
    requests = [own[k] for own in asked.values() for k in states]
    answers = solver.rates(requests, label)
    ends = np.array([(r.values[-1], r.errors[-1]) for r in answers]).reshape(-1, len(states), 2)
    values, errors = ends[np.arange(len(ends)), ends[..., 0].argmax(axis=1)].T
    floors = np.array([own[0].floor for own in asked.values()])
    found = {"x": np.array(list(asked)), "p_switch": values, "p_switch_error": errors}
    # `p_switch` is the released name, whichever rate it holds.
    name = requests[0].rate
    return found | {"floor": floors} | {name: values, f"{name}_error": errors}


def _worse_states(requests: list[Request], solver: Solver, label: str) -> list[int]:
    """Return the one state that is clearly the worse, by the nominal cell; or else both."""
    nominal = [
        replace(of_cells(r), case=r.case.replace({"variation": None}), floor=DEEPEST)
        if varies(r.case) and reduction(r.case).problem.axisymmetric
        else r
        for r in requests
    ]
    first, second = solver.rates(nominal, label)
    if nominal[0].essence == nominal[1].essence:
        return [0]
    upper = [rates.values[-1] + rates.errors[-1] for rates in (first, second)]
    lower = [rates.values[-1] - rates.errors[-1] for rates in (first, second)]
    return [k for k in (0, 1) if not CLEARLY * upper[k] < lower[1 - k]]


def _renamed(table: Table, name: str, scale: float, kelvin: float | None = None) -> Table:
    x = table.pop("x")
    return {
        name: scale * x,
        **({} if kelvin is None else {"temperature_K": kelvin + 0 * x}),
        **table,
    }


def _thinned(xs: Array, case: Case) -> Array:
    """Return every second point, where solves are costly."""
    return xs if is_cheap(case) else xs[1::2]


def read_disturb(check: Check, writes: list[Corner], solver: Solver) -> Table:
    """Against the size of the read, at each temperature; at the highest alone if that is costly."""

    def ask(corner: Corner, factor: float) -> tuple[Check, Case]:
        return replace(check, factor=factor), corner.case

    cell = check.cell(writes[0].case)
    read = corners.sources_of(cell)[0]
    places = writes if is_cheap(cell) else corners.hottest(writes)
    pairs = [places[k : k + 2] for k in range(0, len(places), 2)]
    curves = [_curve(_thinned(READS, cell), pair, ask, solver, "reads") for pair in pairs]
    return stacked(
        [
            _renamed(curve, drive_column(read.unit), abs(read.value), pair[0].kelvin)
            for curve, pair in zip(curves, pairs, strict=True)
        ]
    )


def in_field(check: Check, writes: list[Corner], solver: Solver) -> Table:
    """Return the retention at the hottest corner, against a field that opposes the bit."""
    hottest = corners.hottest(writes)
    hk = reduction(hottest[0].case).scales.hk

    def ask(corner: Corner, size: float) -> tuple[Check, Case]:
        return check, replace(corner, stray=np.array([0, 0, -size * (hk or 1)])).cell

    sizes = FIELDS if is_cheap(check.cell(hottest[0].case)) else FIELDS[::2]
    curve = _curve(sizes, hottest, ask, solver, "retention")
    return _renamed(curve, "field_A_per_m" if hk else "field_Hk", hk or 1, hottest[0].kelvin)


def in_heat(check: Check, writes: list[Corner], reflow: float | None, solver: Solver) -> Table:
    """Return the chance of losing the bit against the temperature, up to that of any `reflow`."""
    kelvins = [corner.kelvin for corner in writes]
    top = max(max(kelvins) + BEYOND, reflow or 0)
    count = 8 if is_cheap(check.cell(writes[0].case)) else 5
    span = np.linspace(min(*kelvins, max(kelvins) - BEYOND), top, count)
    span = np.union1d(span, [*kelvins, reflow or top])
    curve = _curve(
        span, writes[:2], lambda c, kelvin: (check, c.at(kelvin).case), solver, "retention"
    )
    return _renamed(curve, "temperature_K", 1)


def density(case: Case, tau: float) -> tuple[Densities, bool]:
    """Return the nominal cell's, and whether it has converged. A picture needs no tails."""
    reduced = reduction(case)
    times = np.array([0, tau])
    problem = replace(reduced.problem, times=times, relax=None, snapshots=times[1:])
    with alone():
        solution = solve(problem, replace(reduced.numerics, rates=("wer",), floor=1e-3))
    found = Densities.of(times[1:], solution.snapshots[0][:-1], solution.grid)
    return found, bool(solution.converged)
