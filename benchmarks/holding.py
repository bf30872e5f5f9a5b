"""Are the error bars true for cells that hold? Random ones, at rest and under a read, by harmonics.

Usage: holding.py [COUNT]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import common
import harmonics
import numpy as np
from devices import random_cell

import fpsphere

LEVELS = ((140, 44), (180, 60))
AGREEMENT, NOISE = 3e-3, 2e-13


def check(seed: int) -> tuple[bool, int, int, float]:
    case = random_cell(seed)
    result = fpsphere.run(case, workers=1)
    if seed % 2:
        coarse, true = (harmonics.rates(case, *level, 80)["p_switch"] for level in LEVELS)
        values, errors, doubt = result.p_switch[1:], result.p_switch_error[1:], NOISE
    else:
        coarse, true = (np.array([harmonics.escape_rate(case, *level)]) for level in LEVELS)
        values, errors = (result.summary.get(f"escape_rate{end}", np.nan) for end in ("", "_error"))
        doubt = 0
    doubt = doubt + abs(true - coarse)
    seen, apart = doubt < AGREEMENT * true, np.maximum(abs(values - true) - doubt, 0)
    covered, worst = (apart <= 2 * errors)[seen].sum(), (apart / true)[seen].max(initial=0)
    seconds = result.summary["timings"]["solve_s"]
    print(
        f"{seed:3} {seconds:5.1f} s  {true[-1]:.3e} ± {np.max(errors / true):.2%}  "
        f"covered {covered}/{seen.sum()}  worst {worst:.2%}",
        flush=True,
    )
    return bool(result.converged), covered, seen.sum(), worst


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(check, range(int(sys.argv[1]) if sys.argv[1:] else 30)))
    converged, covered, judged, worst = np.array(found).T
    print(
        f"{judged.sum():.0f} points on {(judged > 0).sum()} cells; "
        f"the worst is {np.nanmax(worst):.2%} off."
    )
    common.against_target(
        "per cent within twice the error bar", 100 * covered.sum() / judged.sum(), 95
    )
    common.against_target("per cent converged", 100 * converged.mean(), 95)
    common.finish()
