"""Do the bars of rough solves cover the truth? Seeded random cells against converged solves.

Usage: rough.py [FIRST LAST], for those seeds. Seeds below 1000 have tuned the bar.
"""

import sys
from dataclasses import dataclass, replace
from typing import Any

from common import against_target, finish

# isort: split
import numpy as np
from devices import KINDS, Draws, junction_cell, random_device

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.wer.job import solve
from fpsphere.wer.solution import Solution

OWN_KINDS = ("read-rest", "sot-rest", "junction-read", "heated", "vcma", "wide", "rising")
ALL_KINDS = (*(kind for kind in KINDS if kind != "axial"), *OWN_KINDS)
ROWS = 5
ROUGH_TOLERANCE, TRUE_TOLERANCE = 0.3, 0.03
FLOOR = 1e-19


def oblique_field(draw: Draws, largest: float) -> list[str]:
    field = draw.rng.normal(size=3)
    field *= draw.between(0.05, largest) / np.linalg.norm(field)
    return [f"{h:.4f} Hk" for h in field]


def random_cell(seed: int) -> dict[str, Any]:
    """Return the tables of a case without axial symmetry. The kinds take turns."""
    kind = ALL_KINDS[seed % len(ALL_KINDS)]
    draw = Draws(seed)
    if kind in KINDS:
        return random_device(len(KINDS) * seed + KINDS.index(kind))
    if kind == "read-rest":
        return {
            "device": {"alpha": draw.spread(0.008, 0.1), "delta": draw.between(35, 80)},
            "stt": {"current": f"{draw.between(-0.5, 0.3)} Ic"},
            "field": {"h": oblique_field(draw, 0.35)},
            "time": {"end": f"{draw.spread(1, 10)} tau", "relax": "5 tau"},
        }
    if kind == "rising":
        # This write is cut so short that few cells switch.
        tables = random_device(len(KINDS) * seed + int(draw.rng.integers(4)))
        end = draw.between(0.03, 0.15) * float(tables["time"]["end"].split()[0])
        return tables | {"time": {"end": f"{end} tau"}}
    if kind == "sot-rest":
        # This is a write with a rest, in a stray field on top of its own.
        tables = random_device(len(KINDS) * seed + KINDS.index("sot-write"))
        stray = oblique_field(draw, 0.12)
        sums = [
            float(a.split()[0]) + float(b.split()[0])
            for a, b in zip(tables["field"]["h"], stray, strict=True)
        ]
        return tables | {"field": {"h": [f"{h:.4f} Hk" for h in sums]}}
    tables = junction_cell(draw, "vcma" if kind == "junction-read" else kind)
    tables["device"]["alpha"] = draw.spread(0.02, 0.1)
    tables["field"] = {"h": oblique_field(draw, 0.25)}
    if kind == "junction-read":
        tables["stt"]["current"] = f"{draw.between(-0.4, 0.4)} Ic"
        tables["time"] = {"end": f"{draw.spread(1, 10)} tau", "relax": "5 tau"}
    elif not isinstance(tables["stt"]["current"], list):
        tables["stt"]["current"] = f"{-draw.between(1.5, 3)} Ic"
    return tables


def reduced(seed: int) -> tuple[Problem, Numerics]:
    """Return a problem of a few rows, with a read's or a write's main rate."""
    found = reduction(fpsphere.Case(**random_cell(seed)))
    problem = replace(found.problem, times=np.linspace(0, found.problem.end, ROWS))
    kind = ALL_KINDS[seed % len(ALL_KINDS)]
    rate = "p_switch" if "read" in kind or kind == "rising" else "wer"
    if problem.relax:
        rate += "_settled"
    return problem, replace(found.numerics, rates=(rate,), floor=FLOOR, tolerance=ROUGH_TOLERANCE)


def nominal_seconds(solution: Solution) -> float:
    return sum(level["cost"] for level in solution.report["rungs"])


@dataclass(frozen=True)
class Point:
    """One row: how far its ln rate is from the truth, and its bar in ln rate."""

    apart: float
    bar: float


def points_of(seed: int) -> list[Point]:
    """Judge the rows between the floor and 1/2. A rate near 1 has a bar of nearly nothing."""
    problem, numerics = reduced(seed)
    rough = solve(problem, replace(numerics, rough=True))
    label = f"{seed:4} {ALL_KINDS[seed % len(ALL_KINDS)]:14}{nominal_seconds(rough):5.2f} nominal s"
    if not rough.is_rough:
        print(f"{label}  the usual solve", flush=True)
        return []
    true = solve(problem, replace(numerics, tolerance=TRUE_TOLERANCE, method=PATH_INTEGRAL))
    (rate,) = numerics.rates
    judged = (true.values[rate] > FLOOR) & (true.values[rate] < 0.5)
    values, errors = rough.values[rate][judged], rough.errors[rate][judged]
    points = []
    for value, error, truth in zip(values, errors, true.values[rate][judged], strict=True):
        if value > 0:
            points.append(Point(abs(np.log(value / truth)), np.log1p(error / value)))
        else:
            points.append(Point(0.0 if truth <= error else np.inf, 0.0))
    listed = " ".join(f"{point.apart:.3f}/{point.bar:.3f}" for point in points)
    print(f"{label}, converged {nominal_seconds(true):5.2f}  apart/bar {listed}", flush=True)
    return points


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (1000, 1053)
    found = [point for seed in range(first, last + 1) for point in points_of(seed)]
    bars = [point.bar for point in found]
    covered = sum(point.apart <= point.bar for point in found)
    print(
        f"{covered} of {len(found)} points covered. The bar in ln rate has a median of "
        f"{np.median(bars):.3f}, and is at most {max(bars):.3f}."
    )
    against_target("per cent within the bar", 100 * covered / len(found), 97)
    finish()
