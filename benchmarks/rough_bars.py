"""Two of the sign-off's rough bars, against full solves of seeded random cells.

Usage: rough_bars.py FIRST LAST. The barrier's bound is tried on rests and reads of round, oval,
in-plane and wide cells, with and without a field of their own. The rough mean is tried on arrays.
"""

import sys
from typing import Any

import numpy as np
from common import against_target, case, finish
from devices import Draws

import fpsphere
from fpsphere.runtime.watch import Watch
from fpsphere.signoff.barrier_bound import BarrierBound
from fpsphere.studies import drives
from fpsphere.studies.design.columns import ColumnSolver
from fpsphere.studies.response import at_end, sample_of

FLOOR = 1e-35
DIRECTIONS = 4


def holding_cell(draw: Draws, seed: int) -> fpsphere.Case:
    device: dict[str, Any] = {"alpha": draw.spread(0.01, 0.3), "delta": draw.between(25, 60)}
    tables: dict[str, Any] = {"device": device, "time": {"end": "1e7 tau"}}
    if seed % 5 in (1, 2):
        strength = draw.spread(0.02, 0.5) if seed % 5 == 1 else draw.spread(2, 15)
        device |= {"hard_axis": [0, 1, 0], "hard_field": f"{strength} Hk"}
    if seed % 5 == 3:
        tables["field"] = {"h": [f"{draw.between(-0.2, 0.2)} Hk" for _ in range(3)]}
    if seed % 5 == 4:
        sizes = {"thickness": "1.2 nm", "diameter": f"{draw.between(35, 50)} nm"}
        material = {"ms": "1000 kA/m", "hk": "2500 Oe", "exchange": f"{draw.between(5, 12)} pJ/m"}
        tables["device"] = {"alpha": device["alpha"], **sizes, **material}
    if seed % 2:
        tables["stt"] = {"current": f"{draw.between(-0.5, 0.3)} Ic"}
        tables["time"] = {"end": f"{draw.spread(1, 10)} tau", "relax": "5 tau"}
    return fpsphere.Case(**tables)


def barrier_excess(seed: int, solver: ColumnSolver) -> float:
    """Return the most by which ln(rate) exceeds its bound, over a few fields."""
    draw = Draws(seed)
    cell = holding_cell(draw, seed)
    if not BarrierBound.applies(cell):
        return -np.inf
    fields = draw.rng.normal(size=(DIRECTIONS, 3))
    sizes = [draw.spread(0.01, 0.3) for _ in fields]
    hk = fpsphere.info(cell)["derived"]["hk"] or 1
    fields *= hk * (sizes / np.linalg.norm(fields, axis=1))[:, None]
    rate = "p_switch_settled" if seed % 2 else "p_switch"
    cases = [cell, *(cell.replace(drives.added_field(cell, field)) for field in fields)]
    requests = [at_end(own, rate, FLOOR).roughly() for own in cases]
    plain, *others = map(sample_of, solver.rates(requests, "bounds"), requests)
    bound = BarrierBound(cell, np.eye(3))
    pairs = zip(fields, others, strict=True)
    return max(own.log - plain.upper - bound.rise(tuple(field)) for field, own in pairs)


def mean_miss(seed: int, solver: ColumnSolver) -> float:
    """Return how far an array's rough mean is from the true one, in its own bars."""
    draw = Draws(seed)
    largest = {"device.diameter": 10, "device.thickness": 3, "device.ki": 2, "stt.voltage": 5}
    largest |= {"junction.resistance": 12, "device.alpha": 10}
    keys = draw.rng.choice(list(largest), 1 + seed % 3, replace=False)
    spreads = {str(key): {"sigma": f"{draw.between(0.3, 1) * largest[key]:.3g} %"} for key in keys}
    holds = seed % 2
    volts = draw.between(0.04, 0.12) if holds else draw.between(0.55, 0.9)
    changes = {"stt.voltage": -volts, "time.end": f"{draw.between(6, 16)} ns", "variation": spreads}
    cell = case("datasheet", changes)
    request = at_end(cell, "p_switch_mean" if holds else "wer_mean", 1e-20)
    rough, true = (sample_of(solver.rates([r], "")[0], r) for r in (request.roughly(), request))
    return 0.0 if true.is_bound or rough.is_bound else abs(rough.log - true.log) / rough.error


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[2]) + 1)
    with ColumnSolver(None, Watch()) as shared:
        found = np.array([(barrier_excess(k, shared), mean_miss(k, shared)) for k in seeds])
    for seed, (excess, miss) in zip(seeds, found, strict=True):
        print(f"{seed}: ln(rate/bound) {excess:.2f}, rough mean off by {miss:.2f} bars")
    against_target("the highest rate over its barrier bound", np.exp(found[:, 0].max()), most=1)
    against_target("the worst rough mean, in its bars", found[:, 1].max(), most=1)
    finish()
