"""Are the slopes of `run --sensitivity` true? Seeded random cells, against whole runs.

Usage: slopes.py [FIRST LAST], for those seeds. The judge is a central difference of tight runs, for
a few keys that are drawn at random. The slopes in time must add up to that of the whole drive.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from common import against_target, finish  # isort: skip

import numpy as np
from devices import Draws, junction_cell, random_device

import fpsphere
from fpsphere.studies.parameters import Parameter, in_si

KINDS = (
    *("sot-write", "heated", "tilted", "vcma", "sot-pulse", "wide", "read", "heated hold"),
    *("in-plane", "axial", "heated across", "both", "vcma ramp", "pulse", "precessional"),
)
_SEEDS = {"stt": 0, "tilted": 2, "in-plane": 3, "read": 4, "pulse": 5, "both": 6, "axial": 7}
_SEEDS |= {"sot-write": 8, "sot-pulse": 9}
KEYS, TOLERANCE = 3, 0.001
"""So many keys of each cell are judged, by runs this tight."""
STEP, WIDE_STEP = 0.004, 0.04
"""A key is moved by this share of its size. The wide step is for a slope that the runs' own errors
would hide, which is a small one, so that the rate is still linear over that step."""


def random_case(seed: int) -> fpsphere.Case:
    """Cells without axial symmetry have α of 0.03 or more, so that tight runs can be afforded."""
    draw, kind = Draws(seed), KINDS[seed % len(KINDS)]
    if kind in _SEEDS:
        tables = random_device(12 * seed + _SEEDS[kind])
    elif kind == "precessional":
        turn = draw.between(0.4, 1)
        tables = {
            "device": {"alpha": 0.1, "delta": draw.between(20, 45), "tau_d": "1 ns"},
            "stt": {"voltage": f"{draw.between(0.9, 1.1)} V", "critical_current": "1 mA"},
            "junction": {"resistance": "1 Mohm", "vcma_voltage": "1 V"},
            "field": {"h": [f"{draw.between(0.3, 0.5)} Hk", 0, 0]},
            "time": {"end": f"{turn} ns", "relax": "5 ns"},
        }
    else:
        tables = junction_cell(draw, kind.removesuffix(" across"))
    if kind.endswith("across"):
        tables["field"] = {"h": [f"{draw.between(0.05, 0.15)} Hk", 0, 0]}
    if kind in ("tilted", "read", "both", "sot-pulse", "heated across"):
        tables["device"]["alpha"] = draw.spread(0.03, 0.2)
    tables["time"].pop("every", None)
    return fpsphere.Case(**tables)


def by_runs(
    cell: fpsphere.Case, name: str, rate: float, key: Parameter, step: float = STEP
) -> tuple[float, float]:
    """Return the slope for a distance of the key's own size, and its uncertainty."""
    size = key.large_change(cell)
    numerics = {"rates": [name], "tolerance": TOLERANCE, "floor": rate / 100, "time_budget": 40}
    logs, errors = [], []
    for sign in (1, -1):
        moved = cell.replace({str(key.key): key.written(key.value + sign * step * size)})
        changes = {"numerics": numerics, "time.every": moved.get("time.end")}
        run = fpsphere.run(moved.replace(changes), workers=1, _escape=False)
        logs.append(np.log(run.table[name][-1]))
        errors.append(run.table[f"{name}_error"][-1] / run.table[name][-1])
    slope, doubt = (logs[0] - logs[1]) / (2 * step), sum(errors) / (2 * step)
    if step < WIDE_STEP and doubt > max(abs(slope), 0.05):
        return by_runs(cell, name, rate, key, WIDE_STEP)
    return slope, doubt


class Outcome(NamedTuple):
    judged: int
    right: int
    covered: int
    adds_up: bool
    converged: bool


def check(seed: int) -> Outcome:
    case = random_case(seed)
    began = time.perf_counter()
    result = fpsphere.run(case, sensitivity=True, workers=1)
    line = f"{seed:3} {KINDS[seed % len(KINDS)]:14}{time.perf_counter() - began:5.1f} s "
    if "sensitivity" not in result.tables:
        reason = next(own for own in result.warnings if "sensitivity" in own)
        print(line, reason, flush=True)
        return Outcome(0, 0, 0, True, "ends below" in reason)
    table, summary = result.tables["sensitivity"], result.summary["sensitivity"]
    cell = in_si(case)
    acting = np.flatnonzero(table["slope_error"])
    right = covered = 0
    rows = np.random.default_rng(seed).permutation(acting)[:KEYS]
    for row in rows:
        key = Parameter.of(cell, table["key"][row])
        slope, error = (table[n][row] * key.large_change(cell) for n in ("slope", "slope_error"))
        true, doubt = by_runs(cell, summary["quantity"], summary["value"], key)
        right += abs(slope - true) <= max(0.02 * abs(true), 0.05)
        covered += abs(slope - true) <= 2 * error + doubt
        line += f" {key.key} {slope:.3f}±{error:.1g}/{true:.3f}"

    adds_up = True
    for drive in summary["drive_units"]:
        in_time = result.tables["sensitivity-time"]
        if not Parameter.of(cell, drive).shape:
            whole = (in_time[drive] * in_time[f"{drive}_level"]) @ in_time["width_tau"]
            (slope,) = table["log_slope"][table["key"] == drive]
            adds_up &= abs(whole - slope) <= max(0.02 * abs(slope), 0.05)
            line += f" sum {whole:.3f}/{slope:.3f}"
    print(line, "" if result.converged else result.warnings, flush=True)
    return Outcome(len(rows), right, covered, adds_up, bool(result.converged))


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (30, 44)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(check, range(first, last + 1)))
    judged, right, covered, adds_up, converged = np.array(outcomes).sum(axis=0)
    print(f"{judged} slopes of {len(outcomes)} cells.")
    against_target("per cent within 2 % or 0.05", 100 * right / judged, 95)
    against_target("per cent within twice the error", 100 * covered / judged, 100)
    against_target("cells whose slopes in time add up", adds_up, len(outcomes))
    against_target("cells that converge", converged, 0.9 * len(outcomes))
    finish()
