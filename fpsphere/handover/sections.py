"""The datasheet's curves of read disturb and retention, and its density."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.handover.requirements import Requirements, failure, reading
from fpsphere.handover.window import stacked
from fpsphere.io.text import note
from fpsphere.record import Densities, Table
from fpsphere.runtime.comm import alone
from fpsphere.studies.rates import Request, Solver
from fpsphere.wer.job import solve

READS = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5])
"""Over the required read."""
FIELDS = np.linspace(0, 0.4, 9)
"""In H_K, against the stored bit."""
BEYOND = 40.0
"""Retention is drawn to this many kelvin above the hottest corner."""


def _worst_of(
    xs: Array, pair: list[Corner], ask: Callable[[Case, float], Request], solver: Solver, label: str
) -> Table:
    """The higher rate of the two stored states, at each x that a cell can have."""
    asked = {}
    refusals = []
    for x in xs:
        try:
            asked[x] = [ask(corner.case, x) for corner in pair]
        except InputError as error:
            refusals.append(error)
    if not asked:
        raise refusals[0]
    if refusals:
        note(f"A curve of {label} leaves out {len(refusals)} of its points: {refusals[0]}")
    answers = solver.rates([request for requests in asked.values() for request in requests], label)
    ends = np.array([(r.values[-1], r.errors[-1]) for r in answers]).reshape(-1, len(pair), 2)
    worst = ends[np.arange(len(ends)), ends[..., 0].argmax(axis=1)]
    floors = np.array([requests[0].floor for requests in asked.values()])
    return {
        "x": np.array(list(asked)),
        "p_switch": worst[:, 0],
        "p_switch_error": worst[:, 1],
        "floor": floors,
    }


def _renamed(table: Table, name: str, scale: float, kelvin: float | None = None) -> Table:
    x = table.pop("x")
    return {
        name: scale * x,
        **({} if kelvin is None else {"temperature_K": kelvin + 0 * x}),
        **table,
    }


def read_disturb(asked: Requirements, writes: list[Corner], solver: Solver) -> Table:
    def ask(case: Case, factor: float) -> Request:
        return failure(
            reading(case, asked.read, factor), asked.read_pulse or 0, asked.read_disturb, True
        )

    read = corners.sources_of(reading(writes[0].case, asked.read))[0]
    name = {"V": "voltage_V", "A": "current_A"}.get(read.unit, "current_Ic")
    pairs = [writes[k : k + 2] for k in range(0, len(writes), 2)]
    return stacked(
        [
            _renamed(
                _worst_of(READS, pair, ask, solver, "reads"), name, abs(read.value), pair[0].kelvin
            )
            for pair in pairs
        ]
    )


def retention(asked: Requirements, writes: list[Corner], solver: Solver) -> dict[str, Table]:
    """Against the temperature, and at the hottest corner against a field that opposes the bit."""

    def held(case: Case) -> Request:
        return failure(corners.at_rest(case), asked.retention_time or 0, asked.retention, True)

    def warmed(case: Case, kelvin: float) -> Request:
        return held(case.replace({"device.temperature": kelvin}))

    def opposed(case: Case, size: float) -> Request:
        reduced = reduction(corners.at_rest(case))
        h = [
            reduced.scales.reduced(x[-1][1] if isinstance(x, list) else x, "field.h", units.FIELD)
            for x in case.get("field.h")
        ]
        return held(
            case.replace(
                {
                    "field.h": [
                        f"{x:.10g} Hk" for x in h - size * np.array(reduced.problem.model.pole)
                    ]
                }
            )
        )

    kelvins = np.array([corner.kelvin for corner in writes])
    hottest = writes[2 * (int(np.nan_to_num(kelvins).argmax()) // 2) :][:2]
    hk = reduction(hottest[0].case).scales.hk
    by_field = _worst_of(FIELDS, hottest, opposed, solver, "retention")
    found = {
        "retention-field": _renamed(
            by_field, "field_A_per_m" if hk else "field_Hk", hk or 1, hottest[0].kelvin
        )
    }
    if np.isfinite(kelvins).all():
        span = np.union1d(
            kelvins,
            np.linspace(min(kelvins.min(), kelvins.max() - BEYOND), kelvins.max() + BEYOND, 8),
        )
        found["retention-temperature"] = _renamed(
            _worst_of(span, hottest, warmed, solver, "retention"), "temperature_K", 1
        )
    return found


def density(case: Case, tau: float) -> tuple[Densities, bool]:
    """Return the nominal cell's, and whether it has converged. A picture needs no tails."""
    reduced = reduction(case)
    times = np.array([0, tau])
    problem = replace(reduced.problem, times=times, relax=None, snapshots=times[1:])
    with alone():
        solution = solve(problem, replace(reduced.numerics, rates=("wer",), floor=1e-3))
    found = Densities.of(times[1:], solution.snapshots[0][:-1], solution.grid)
    return found, bool(solution.converged)
