"""Does `optimize` find the best design? Seeded random cells, against `run` and a grid of designs.

Usage: optima.py [FIRST LAST], for those seeds. Each result must be no worse than its start, and a
fresh `run` of its file must agree. No design of a grid around it may be better, or meet
requirements that it misses; nor one along the limit of its write error rate, which a grid would
cross. Those are judged by plain runs, from both states.
"""

import sys
import time
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NamedTuple

from common import against_target, finish  # isort: skip

import numpy as np
from devices import Draws, junction_cell

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.optimum.space import Space
from fpsphere.studies import drives

AROUND, NEIGHBOURS = 0.04, 8
"""The grid's step, as a share of each key's range; and the most designs that are tried."""
ALONG = 19
"""The limit of the write error rate is found at so many values of a key, over its whole range."""
OF_RATE, OF_OTHERS = 1.1, 1.004
"""A design is better if the result exceeds it by these factors."""


def _between(low: float, high: float, unit: str, **more: Any) -> dict[str, Any]:
    return {"from": f"{low:.4g} {unit}", "to": f"{high:.4g} {unit}", **more}


def stt_energy(draw: Draws) -> dict[str, Any]:
    """The voltage and the length of a junction's write. Many start with one that fails."""
    tables = junction_cell(draw, "vcma")
    tables["stt"] = {"voltage": f"{-draw.between(0.3, 1)} V", "asymmetry": "tmr"}
    tables |= {"field": None, "time": {"end": f"{draw.between(5, 40)} ns"}}
    free = {"stt.voltage": _between(-1.5, -0.2, "V"), "time.end": _between(1, 60, "ns")}
    limit = draw.spread(1e-12, 1e-4)
    return tables | {"requirements": {"wer": limit}, "optimize": {"minimize": "energy_J", **free}}


def stt_length(draw: Draws) -> dict[str, Any]:
    """The shortest write of a cell that must keep its bit, with a polarizer of unequal torques."""
    return {
        "device": {"alpha": draw.spread(0.005, 0.05), "delta": draw.between(35, 90)},
        "stt": {"current": f"{-draw.between(1.8, 3)} Ic", "asymmetry": draw.between(1, 1.5)},
        "time": {"end": f"{draw.between(5, 25)} tau"},
        "requirements": {
            "wer": draw.spread(1e-12, 1e-6),
            "retention": 1e-6,
            "retention_time": f"{draw.spread(1e12, 1e17)} tau",
        },
        "optimize": {
            "minimize": "time.end",
            "time.end": _between(2, 60, "tau"),
            "device.delta": {"from": 30, "to": 120},
        },
    }


def _sot(draw: Draws) -> dict[str, Any]:
    field = draw.between(0.2, 0.3)
    return {
        "device": {"alpha": draw.between(0.15, 0.3), "delta": draw.between(30, 60)},
        "sot": {"current": f"{draw.between(1, 1.4) * (0.5 - field / np.sqrt(2)):.4f} Ic"},
        "field": {"h": [f"{-field} Hk", 0, 0]},
        "time": {"end": f"{draw.between(3, 6)} tau", "relax": "8 tau"},
    }


def sot_keys(draw: Draws) -> dict[str, Any]:
    free = {"sot.current": _between(0.2, 0.6, "Ic"), "field.h.x": _between(-0.35, -0.1, "Hk")}
    return _sot(draw) | {"optimize": {"minimize": "wer_settled", **free}}


def sot_shape(draw: Draws) -> dict[str, Any]:
    tables = _sot(draw)
    times = np.linspace(0, float(tables["time"]["end"].split()[0]), 7)
    levels = [0, *[tables["sot"]["current"]] * 5, 0]
    tables["sot"]["current"] = [[f"{t} tau", own] for t, own in zip(times, levels, strict=True)]
    free = {"sot.current": _between(0, 0.6, "Ic", shape=True)}
    return tables | {"optimize": {"minimize": "wer_settled", **free}}


def vcma(draw: Draws) -> dict[str, Any]:
    """A precessional write, whose rate has a valley at every odd half turn."""
    free = {"stt.voltage": _between(0.7, 1.3, "V"), "time.end": _between(0.3, 1.4, "ns")}
    return {
        "device": {"alpha": draw.between(0.08, 0.15), "delta": draw.between(20, 40), "tau_d": 1e-9},
        "stt": {"voltage": f"{draw.between(0.8, 1.2)} V", "critical_current": "1 mA"},
        "junction": {"resistance": "1 Mohm", "vcma_voltage": "1 V"},
        "field": {"h": [f"{draw.between(0.3, 0.45)} Hk", 0, 0]},
        "time": {"end": f"{draw.between(0.4, 1.3)} ns", "relax": "6 ns"},
        "optimize": {"minimize": "wer_settled", **free},
    }


def sot_array(draw: Draws) -> dict[str, Any]:
    free = {"sot.current": _between(0.2, 0.6, "Ic")}
    spread = {"sot.current": {"sigma": f"{draw.between(2, 5)} %"}}
    return _sot(draw) | {"variation": spread, "optimize": {"minimize": "wer_settled", **free}}


KINDS = (stt_energy, sot_keys, vcma, stt_length, sot_shape, sot_array)


def by_run(case: fpsphere.Case, column: str) -> float:
    if column == "time.end":
        return float(case.get("time.end").split()[0])
    case = case.replace({"time.every": case.get("time.end")})
    job = fpsphere.variation if column.endswith("mean") else fpsphere.run
    return float(job(case, workers=1).table[column][-1])


def meets(case: fpsphere.Case, margin: float) -> bool:
    """Whether plain runs are below the limits, by a factor."""
    asked = case.to_dict().get("requirements", {})
    cell = case.replace({"numerics": {"floor": 1e-16}})
    rates = []
    if asked:
        rates += [by_run(own, "wer") / asked["wer"] for own in (cell, drives.written_back(cell))]
    if "retention" in asked:
        rest = cell.replace({"stt": None, "time.end": asked["retention_time"]})
        rates.append(by_run(rest, "p_switch") / asked["retention"])
    return max(rates, default=0) * margin <= 1


def around(space: Space, seed: int) -> Iterator[fpsphere.Case]:
    steps = [step for step in product((-1, 0, 1), repeat=len(space.start)) if any(step)]
    for step in np.random.default_rng(seed).permutation(steps)[:NEIGHBOURS]:
        yield space.case_at((space.start + AROUND * step).clip(0, 1))


def along_limit(space: Space) -> Iterator[fpsphere.Case]:
    """Yield the shortest pulse that `target` finds, for each value of the one other key."""
    limit = space.base.to_dict().get("requirements", {}).get("wer")
    is_end = np.array([key.name == "time.end" for key in space.keys])
    for share in np.linspace(0, 1, ALONG) if limit else ():
        longest = space.case_at(np.where(is_end, 1, share))
        if meets(longest, OF_RATE):
            cells = (longest, drives.written_back(longest))
            found = [fpsphere.target(own, limit / OF_RATE / 1.02, workers=1) for own in cells]
            slowest = max((own.summary for own in found), key=lambda summary: summary["tau"])
            end = f"{slowest['time_s']} s" if slowest["time_s"] else f"{slowest['tau']} tau"
            shortest = space.case_at(np.where(is_end, 0, share))
            if reduction(shortest).end <= slowest["tau"]:
                yield longest.replace({"time.end": end})


class Outcome(NamedTuple):
    is_no_worse: bool
    is_confirmed: bool
    is_unbeaten: bool
    converged: bool


def check(seed: int) -> Outcome:
    kind = KINDS[seed % len(KINDS)]
    case = fpsphere.Case(**kind(Draws(seed)))
    began = time.perf_counter()
    result = fpsphere.optimize(case, workers=1)
    seconds = time.perf_counter() - began
    summary = result.summary
    column, best = summary["quantity"], summary["best"]
    design = fpsphere.Case(**tomllib.loads(result.texts["optimized.toml"]))
    is_no_worse = bool(summary["first_missed"]) or best <= summary["first"]
    again = by_run(design, column)
    is_confirmed = abs(again / best - 1) <= 0.01 and meets(design, 1) == summary["feasible"]

    space = Space.of(design)
    beaten = []
    for other in [*around(space, seed), *along_limit(space)]:
        gain = best / by_run(other, column) if summary["feasible"] else np.inf
        if gain > (OF_RATE if column.startswith("wer") else OF_OTHERS) and meets(other, OF_RATE):
            beaten.append(gain)
    notes = [f"misses {summary['missed']}"] if summary["missed"] else []
    notes += [f"BEATEN by {max(beaten):.3g}"] if beaten else []
    notes += [] if result.converged else result.warnings
    print(
        f"{seed:3} {kind.__name__:11}{seconds:5.0f} s {len(result.step):4} designs  "
        f"{summary['first']:.3g} to {best:.4g}, run {again:.4g}  {summary['binds']}",
        *notes,
        flush=True,
    )
    return Outcome(is_no_worse, is_confirmed, not beaten, bool(result.converged))


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (24, 35)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(check, range(first, last + 1)))
    for name, count in zip(Outcome._fields, np.sum(outcomes, axis=0), strict=True):
        against_target(f"cells for which {name}", count, len(outcomes))
    finish()
