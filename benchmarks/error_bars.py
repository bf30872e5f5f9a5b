"""Are the error bars true? Random devices against a judge that shares no discretisation with them.

Usage: error_bars.py [FIRST LAST [FOLDER [SECONDS]]], for those seeds, with that time budget. The
judge's curves are kept in FOLDER, and are not solved twice.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import finish, judge
from devices import KINDS, random_device
from judge import AGREEMENT, FOLDER, is_counted, truth

import fpsphere

FIRST, LAST = map(int, sys.argv[1:3]) if sys.argv[1:] else (0, 71)
KEPT = Path(sys.argv[3]) if sys.argv[3:] else FOLDER
NUMERICS = {"time_budget": float(sys.argv[4])} if sys.argv[4:] else {}
FLOOR, NOISE = 1e-12, 2e-13


def check(seed: int) -> tuple[bool, float, int, int, float]:
    """Harmonics judge a point where two degrees agree, and trajectories where they saw it.

    A point near 1 says nothing that its complement does not, and is left out.
    """
    case = fpsphere.Case(**random_device(seed), numerics=NUMERICS)
    result, covered, judged, worst = fpsphere.run(case, workers=1), 0, 0, 0.0
    for name, (true, doubt) in truth(seed, KEPT).items():
        doubt = doubt + NOISE
        values, errors = result.table[name][1:], result.table[f"{name}_error"][1:]
        seen = (
            (true > FLOOR)
            & (true < 0.99)
            & (doubt < (0.5 if is_counted(case) else 2 * AGREEMENT) * true)
        )
        apart = np.maximum(abs(values - true) - doubt, 0)
        covered, judged = covered + (apart <= 2 * errors)[seen].sum(), judged + seen.sum()
        worst = max(worst, (apart[seen] / true[seen]).max(initial=0))
    seconds = result.summary["timings"]["solve_s"]
    missed = [w for w in result.warnings if "was not met" in w]
    print(
        f"{seed:3} {KINDS[seed % len(KINDS)]:9}{seconds:6.1f} s  covered {covered}/{judged}  "
        f"worst {worst:.2%}  {missed[0][22:150] if missed else ''}",
        flush=True,
    )
    return bool(result.converged), worst, covered, judged, seconds


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(check, range(FIRST, LAST + 1)))
    converged, worst, covered, judged, seconds = np.array(found).T
    print(
        f"{judged.sum():.0f} points. Median {np.median(seconds):.2g} s, longest "
        f"{seconds.max():.3g} s."
    )
    judge("per cent within twice the error bar", 100 * covered.sum() / judged.sum(), 98)
    judge("worst error of a converged run, in per cent", 100 * worst[converged > 0].max(), most=2)
    judge("per cent converged", 100 * converged.mean(), 95)
    finish()
