"""Do frozen numerics give slopes? Seeded random cases against wide differences of tight solves.

Usage: frozen.py [FIRST LAST], for those seeds. Each seed draws a cell and one of its keys.
"""

import copy
import sys
import time
from dataclasses import dataclass, replace
from typing import Any

from common import against_target, finish

# isort: split
import numpy as np
from devices import KINDS, Draws, junction_cell, random_device
from rough import ALL_KINDS, oblique_field, random_cell

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.numerics import AUTO, FINITE_VOLUME, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.wer.frozen import freeze
from fpsphere.wer.job import solve

AXIAL = ("heated", "vcma", "wide", "heated ramp", "wide ramp", "wide hold")
OBLIQUE = ("stt", "edges", "pulse", "read", "sot-write", "read-rest", "in-plane")
OWN_KINDS = (*AXIAL, "axial", "retention", *OBLIQUE)
ROWS = 4
STEP, WIDE_STEP, FAR_STEP = 1e-4, 0.01, 0.05
TOLERANCE, TIGHT = 0.02, 0.003
FLOOR = 1e-14
LEAST_ALPHA = 0.03
"""The damping of a cell without axial symmetry is at least this, to keep the tight solves short."""


@dataclass(frozen=True)
class Trial:
    """A case, and the `key` of its `table` that is varied."""

    kind: str
    tables: dict[str, Any]
    rate: str
    method: str
    table: str
    key: str

    def at(self, factor: float) -> tuple[Problem, Numerics]:
        """Return the problem with the key multiplied by the `factor`."""
        tables = copy.deepcopy(self.tables)
        tables[self.table][self.key] = multiplied(tables[self.table][self.key], factor)
        found = reduction(fpsphere.Case(**tables))
        problem = replace(found.problem, times=np.linspace(0, found.problem.end, ROWS))
        numerics = replace(
            found.numerics, rates=(self.rate,), method=self.method, tolerance=TOLERANCE, floor=FLOOR
        )
        return problem, numerics


def multiplied(value: Any, factor: float) -> Any:
    """Multiply a number, a quantity, the components of a vector or the levels of a waveform."""
    if isinstance(value, str):
        number, unit = value.split(" ", 1)
        return f"{float(number) * factor!r} {unit}"
    if not isinstance(value, list):
        return value * factor
    if isinstance(value[0], list):
        return [[tau, multiplied(level, factor)] for tau, level in value]
    return [multiplied(component, factor) for component in value]


def random_trial(seed: int) -> Trial:
    """The kinds take turns. Half of the cells in an oblique field are held to finite volumes."""
    kind = OWN_KINDS[seed % len(OWN_KINDS)]
    draw = Draws(seed)
    method = AUTO
    if kind in AXIAL:
        tables = junction_cell(draw, kind)
    elif kind == "axial":
        tables = random_device(len(KINDS) * seed + KINDS.index(kind))
    elif kind == "retention":
        tables = {
            "device": {"alpha": draw.spread(0.03, 0.2), "delta": draw.between(45, 70)},
            "field": {"h": oblique_field(draw, 0.2)},
            "time": {"end": f"{draw.spread(1e8, 1e14)} tau"},
        }
    else:
        tables = random_cell(len(ALL_KINDS) * seed + ALL_KINDS.index(kind))
        tables["device"]["alpha"] = max(tables["device"]["alpha"], LEAST_ALPHA)
        if kind in ("stt", "edges", "read", "in-plane") and seed // len(OWN_KINDS) % 2 == 0:
            method = FINITE_VOLUME
    tables["time"].pop("every", None)
    holds = any(word in kind for word in ("read", "hold", "retention", "ramp"))
    rate = "p_switch" if holds else "wer"
    if "relax" in tables["time"]:
        rate += "_settled"
    keys = [("device", name) for name in ("alpha", "delta", "ki", "diameter")]
    keys += [("stt", "current"), ("sot", "current"), ("field", "h"), ("time", "end")]
    keys = [(table, key) for table, key in keys if key in tables.get(table, {})]
    return Trial(kind, tables, rate, method, *keys[draw.rng.integers(len(keys))])


@dataclass(frozen=True)
class Outcome:
    """`misses` has each row's error in the slope, as a multiple of what is allowed.

    `covered` says for each row whether the frozen error bar holds at the far step.
    """

    is_smooth: bool
    misses: list[float]
    covered: list[bool]
    reaches_far: bool
    cost: float


def tried(seed: int) -> Outcome:
    trial = random_trial(seed)
    problem, numerics = trial.at(1.0)
    label = f"{seed:4} {trial.kind:11} {trial.table + '.' + trial.key:15}"
    frozen = freeze(problem, numerics)
    began = time.process_time()
    near = [frozen.solve(trial.at(np.exp(step))[0]) for step in (-STEP, STEP)]
    seconds = (time.process_time() - began) / 2
    if reasons := [found.reason for found in near if found.reason]:
        print(label, reasons[0], flush=True)
        return Outcome(False, [], [], False, 1.0)
    began = time.process_time()
    solve(trial.at(1 + 2 * STEP)[0], numerics)
    cost = seconds / (time.process_time() - began)

    wide = [trial.at(np.exp(step))[0] for step in (-WIDE_STEP, WIDE_STEP)]
    tight = [solve(p, replace(numerics, tolerance=TIGHT, method=AUTO)) for p in wide]
    low, high = (solution.values[trial.rate] for solution in tight)
    rows = (np.minimum(low, high) > 10 * FLOOR) & (problem.times > 0)
    slopes = np.log(near[1].values[rows] / near[0].values[rows]) / (2 * STEP)
    true = np.log(high[rows] / low[rows]) / (2 * WIDE_STEP)
    misses = abs(slopes - true) / np.maximum(0.02 * abs(true), 0.05)

    moved = trial.at(np.exp(FAR_STEP))[0]
    far = frozen.solve(moved)
    covered = []
    if far.is_smooth:
        truth = solve(moved, replace(numerics, tolerance=TIGHT, method=AUTO)).estimates[trial.rate]
        covered = list((abs(far.values - truth.values) <= far.errors + truth.errors)[rows])
    listed = " ".join(f"{own:.3f}/{other:.3f}" for own, other in zip(slopes, true, strict=True))
    why = far.reason.partition(": ")[2]
    print(
        f"{label} {frozen.reference.methods[-1]:13} cost {cost:.2f}  "
        f"miss {misses.max(initial=0):.2f}  frozen/true {listed}  {why}",
        flush=True,
    )
    return Outcome(True, list(misses), covered, far.is_smooth, cost)


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (330, 344)
    outcomes = [tried(seed) for seed in range(first, last + 1)]
    smooth = [outcome for outcome in outcomes if outcome.is_smooth]
    misses = np.array([miss for outcome in smooth for miss in outcome.misses])
    covered = [row for outcome in smooth for row in outcome.covered]
    print(
        f"{len(smooth)} of {len(outcomes)} cases frozen, and "
        f"{sum(outcome.reaches_far for outcome in smooth)} still at {FAR_STEP:.0%}. "
        f"{(misses <= 1).sum()} of {len(misses)} slopes are right; the median uses "
        f"{np.median(misses):.2g} of what is allowed, and the worst {misses.max():.2g}. "
        f"There, {sum(covered)} of {len(covered)} bars hold. A frozen solve takes "
        f"{np.median([outcome.cost for outcome in smooth]):.2g} of a chosen one's time."
    )
    against_target("per cent of the slopes within 2 % or 0.05", 100 * (misses <= 1).mean(), 95)
    against_target("per cent of the cases frozen", 100 * len(smooth) / len(outcomes), 90)
    finish()
