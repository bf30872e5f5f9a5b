"""Are slow drives and real junctions right? Random axial cells, against the full equation.

Usage: long_drives.py [FIRST LAST [KIND...]], for those seeds. Without a kind, the slow ramps and
holds take turns; `real` stands for the heated, VCMA and wide cells.

The judge is the birth-death chain of `--verify`, to a finer tolerance. It shares no discretisation
with the run, and knows no two-state equation. For a wide cell it gets its own table of barriers.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import common
import numpy as np
from devices import Draws, junction_cell
from scipy.interpolate import CubicSpline

import fpsphere
from fpsphere import wall
from fpsphere.case.case import reduction
from fpsphere.physics.waveform import Waveform
from fpsphere.wer.check.chain import chain_rates
from fpsphere.wer.scaled_volume import MEMORY

SLOW = ("field ramp", "current ramp", "hold", "drift", "loop", "both")
REAL = ("heated", "vcma", "wide pulse", "heated ramp", "vcma ramp", "wide ramp", "wide hold")
JUDGE_TOLERANCE, JUDGED, WRONG = 1e-3, 3e-3, 0.02
"""The chain is solved to the first of these, and judges where its error is below the second. A rate
that is off by more than the third is wrong."""


def slow_cell(draw: Draws, kind: str) -> dict[str, Any]:
    """Δ is from 20 to 300, and Λ from 1 to 1.7. A drive lasts from 3e4 to 1e14 τ."""
    delta, asymmetry = draw.spread(20, 300), draw.between(1, 1.7)
    end = draw.spread(3e4 if kind in ("hold", "drift") else 1e7, 1e14)
    # At about this drive, the cell lasts as long as the run does.
    level = 1 - np.sqrt(min((np.log(end) + draw.between(-3, 12)) / delta, 1))
    top = draw.between(min(level + 0.1, 0.9), 1.1)
    field, current = draw.between(-0.1, 0.1), 0.0
    if kind == "field ramp":
        field = [(0, field), (end, -top)]
    elif kind == "current ramp":
        current = [(0, 0), (end, -top)]
    elif kind == "hold":
        field = -level * draw.between(0, 1)
        current = -level - field
    elif kind == "drift":
        current = [(0, -level - field), (end, -level - field - draw.between(-0.02, 0.02))]
    elif kind == "loop":
        field = [(0, 0), (end / 4, -top), (3 * end / 4, top), (end, 0)]
        current = draw.between(-0.1, 0.1)
    else:
        share = draw.between(0.2, 0.8)
        field = [(0, 0), (end / 2, -share * top)]
        current = [(0, 0), (end / 3, 0), (end, (share - 1) * top)]
    return {
        "device": {"alpha": draw.spread(0.005, 0.1), "delta": delta},
        "stt": {"current": draw.written(current, "Ic"), "asymmetry": asymmetry},
        "field": {"h": [0, 0, draw.written(field, "Hk")]},
        "time": {"end": f"{end} tau", "every": f"{end / 50} tau"},
    }


def random_case(seed: int, kind: str) -> fpsphere.Case:
    draw = Draws(seed)
    return fpsphere.Case(**(slow_cell if kind in SLOW else junction_cell)(draw, kind))


def with_solved_barriers(model, end: float):
    """Return the scaled macrospin, for a field along z that is constant, a ramp or one step."""
    fields = model.field[2]
    ends = np.array([fields(0.0, True), fields(end, True)])
    levels = np.linspace(*ends, 41 if np.ptp(ends) else 1)
    cells = [replace(model, field=(*model.field[:2], Waveform.constant(h))) for h in levels]
    shares = np.array([wall.barrier_share(cell) for cell in cells])
    first = replace(model, delta=shares[0] * model.delta, body=None)
    if len(levels) == 1:
        return first
    share = CubicSpline(levels[::-1], shares[::-1])
    if len(set(fields.times)) == 1:
        now = shares[0] / shares[-1] - 1
        return replace(
            first, added_noise=Waveform((0, MEMORY, MEMORY), (max(now, 0),) * 2 + (now,))
        )
    times = np.linspace(0, end, 801)
    return replace(
        first, added_noise=Waveform(tuple(times), tuple(shares[0] / share(fields(times)) - 1))
    )


def truth(case: fpsphere.Case, kind: str):
    reduced = reduction(case)
    problem = reduced.problem
    numerics = replace(reduced.numerics, tolerance=JUDGE_TOLERANCE)

    def solved(model):
        return chain_rates(replace(problem, model=model), numerics, np.inf, lambda: None)

    if not problem.model.body:
        return solved(problem.model)
    found = solved(with_solved_barriers(problem.model, problem.end))
    if kind == "wide pulse":
        found["wer"] = solved(replace(problem.model, body=None))["wer"]
    return found


def check(job: tuple[int, str]) -> tuple[bool, bool, int, int, int, float]:
    seed, kind = job
    case = random_case(seed, kind)
    began = time.perf_counter()
    result = fpsphere.run(case, workers=1)
    seconds = time.perf_counter() - began
    floor = result.summary["floor"]
    covered, judged, points, worst = 0, 0, 0, 0.0
    for name, true in truth(case, kind).items():
        values, errors = result.table[name], result.table[f"{name}_error"]
        visible = (np.maximum(true.values, values) > floor) & (true.values < 0.99)
        seen = visible & (true.errors < JUDGED * np.maximum(true.values, floor))
        apart = np.maximum(abs(values - true.values) - true.errors, 0)
        covered += (apart <= 2 * errors)[seen].sum()
        judged += seen.sum()
        points += visible.sum()
        trusted = seen & (result.doubtful == 0)
        worst = max(worst, (apart / np.maximum(true.values, floor))[trusted].max(initial=0))
    print(
        f"{seed:4} {kind:13}{seconds:6.1f} s  covered {covered}/{judged} of {points}  "
        f"worst {worst:.2%}{'' if result.converged else '  missed its tolerance'}",
        flush=True,
    )
    return bool(result.converged), worst > WRONG, covered, judged, points, worst


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (1200, 1299)
    kinds = REAL if sys.argv[3:] == ["real"] else sys.argv[3:] or SLOW
    jobs = [(seed, kinds[seed % len(kinds)]) for seed in range(first, last + 1)]
    with ProcessPoolExecutor() as pool:
        converged, wrong, covered, judged, points, worst = np.array(list(pool.map(check, jobs))).T
    print(
        f"{judged.sum():.0f} of {points.sum():.0f} points judged, on {(judged > 0).sum()} cells. "
        f"{covered.sum():.0f} are covered, and the worst is {worst.max():.2%} off."
    )
    common.against_target("cells that are wrong with no warning", wrong.sum(), most=0)
    common.against_target(
        "per cent within twice the error bar", 100 * covered.sum() / judged.sum(), 99
    )
    common.against_target("per cent converged", 100 * converged.mean(), 95)
    common.finish()
