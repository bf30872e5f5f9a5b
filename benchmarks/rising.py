"""Is a small rising rate right? Random cells by finite volumes, with few rows or many.

Usage: rising.py [FIRST LAST], for those seeds. Even ones are driven about the threshold, and end
before or while the cells cross. Odd ones are reads, whose rate creeps up near the rounding of the
peak. Axial cells are judged by the birth-death chain. Every eighth is tilted, and is judged by path
integration.
"""

import sys
from dataclasses import replace

import numpy as np
from common import against_target, finish
from devices import Draws

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.wer.check.chain import chain_rates

FIRST, LAST = map(int, sys.argv[1:3]) if sys.argv[1:] else (700, 899)


def write(seed: int) -> fpsphere.Case:
    draw = Draws(seed)
    end = draw.spread(0.5, 12)
    level = f"{-draw.spread(0.6, 2.5)} Ic"
    step = [["0 tau", "-0.5 Ic"], [f"{end / 3} tau", "-0.5 Ic"], [f"{end / 3} tau", level]]
    across = draw.spread(0.01, 0.1) if seed % 8 == 0 else 0
    rates = [["wer"], ["p_switch"], ["wer", "p_switch"]][draw.rng.integers(3)]
    floor = float(draw.rng.choice([1e-12, 1e-12, 1e-6, 1e-2]))
    return fpsphere.Case(
        device={"alpha": draw.spread(0.03, 0.3), "delta": draw.spread(30, 150 if across else 300)},
        stt={"current": step if draw.rng.random() < 0.3 else level},
        field={"h": [f"{across} Hk", 0, 0]},
        time={"end": f"{end} tau", "every": f"{end / draw.rng.choice([50, 200, 1000])} tau"},
        numerics={"rates": rates, "floor": floor, "method": "finite-volume"},
    )


def read(seed: int) -> fpsphere.Case:
    """The barrier under the read leaves a rate that ends between about 1e-14 and 1e-11."""
    draw = Draws(seed)
    end, current = draw.spread(20, 2000), draw.between(0, 0.5)
    barrier = np.log(end / draw.spread(1e-14, 1e-11))
    level = f"{-current} Ic"
    pulse = [["0 tau", f"{-current - 0.1} Ic"], ["8 tau", f"{-current - 0.1} Ic"], ["8 tau", level]]
    return fpsphere.Case(
        device={"alpha": draw.spread(0.01, 0.3), "delta": barrier / (1 - current) ** 2},
        stt={"current": pulse if draw.rng.random() < 0.3 else level},
        time={"end": f"{end} tau", "every": f"{end / draw.rng.choice([10, 200, 1000])} tau"},
        numerics={"rates": ["p_switch"], "floor": float(draw.rng.choice([1e-12, 1e-20, 1e-20]))},
    )


def judge(case: fpsphere.Case, name: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    problem, numerics = reduction(case).problem, reduction(case).numerics
    if problem.axisymmetric:
        few = replace(problem, times=problem.times[rows])
        found = chain_rates(few, numerics, 60, lambda: None)[name]
        return found.values, found.errors
    table = fpsphere.run(case.replace({"numerics.method": "path-integral"}), workers=1).table
    return table[name][rows], table[f"{name}_error"][rows]


wrong = 0
for seed in range(FIRST, LAST + 1):
    case = read(seed) if seed % 2 else write(seed)
    result = fpsphere.run(case, workers=1)
    name = case.get("numerics.rates")[-1]
    rows = np.linspace(0, len(result.tau) - 1, 6).round().astype(int)
    true, doubt = judge(case, name, rows)
    own, bar = result.table[name][rows], result.table[f"{name}_error"][rows]
    allowed = 2 * (bar + doubt) + 0.01 * np.maximum(true, result.summary["floor"])
    if not (result.converged and (abs(own - true) <= allowed).all()):
        wrong += 1
        print(f"{seed}: {name} is {own} for {true}; converged {result.converged}", flush=True)
against_target(f"cells of {LAST + 1 - FIRST} that are wrong or do not converge", wrong, most=0)
finish()
