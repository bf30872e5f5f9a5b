"""Are the error bars true? Random devices against solvers that share no discretisation with them.

Usage: error_bars.py [FIRST LAST [FOLDER]], for those seeds. The curves of the spherical harmonics
are kept in FOLDER, and are not solved twice.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import against_target, finish
from devices import KINDS, random_device
from reference import AGREEMENT, FOLDER, is_counted, truth

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.runtime.watch import Watch
from fpsphere.wer.check.rows import verify
from fpsphere.wer.job import solve

FIRST, LAST = map(int, sys.argv[1:3]) if sys.argv[1:] else (400, 459)
KEPT = Path(sys.argv[3]) if sys.argv[3:] else FOLDER
FLOOR, NOISE = 1e-12, 2e-13
CHECK_BUDGET, CHECK_TOLERANCE = 160.0, 0.004
"""The other method gets a twentieth of this time for each solver, and a finer tolerance. As its
error bar is an estimate too, twice that bar counts as its uncertainty."""


def references(seed: int, case: fpsphere.Case, solution) -> dict[str, np.ndarray]:
    """Return [value, uncertainty] by row for each rate, with NaN where nothing can judge it.

    Harmonics judge a point where two degrees agree, and trajectories where they saw it. The method
    that did not give a row judges it where those cannot.
    """
    found = {}
    for name in solution.estimates:
        true, doubt = truth(seed, KEPT).get(name, np.full((2, len(solution.doubtful) - 1), np.nan))
        doubt = doubt + NOISE
        usable = doubt < (0.1 if is_counted(case) else 2 * AGREEMENT) * true
        found[name] = np.pad(np.where(usable, [true, doubt], np.nan), ((0, 0), (1, 0)))
    rows = {name: np.isnan(found[name][0]) & (v > FLOOR) for name, v in solution.values.items()}
    reduced = reduction(case)
    numerics = replace(reduced.numerics, time_budget=CHECK_BUDGET, tolerance=CHECK_TOLERANCE)
    checks = verify(reduced.problem, numerics, solution.estimates, Watch(), 1, rows)
    for name, other in checks.items():
        taken = rows[name] & other.checked
        found[name][:, taken] = other.second.values[taken], 2 * other.second.errors[taken]
    return found


def check(seed: int) -> tuple[bool, float, int, int, int, float]:
    """A point near 1 says nothing that its complement does not, and is left out."""
    case = fpsphere.Case(**random_device(seed))
    began = time.perf_counter()
    solution = solve(reduction(case).problem, reduction(case).numerics)
    seconds = time.perf_counter() - began
    covered, judged, points, worst = 0, 0, 0, 0.0
    for name, (true, doubt) in references(seed, case, solution).items():
        values, errors = solution.values[name], solution.errors[name]
        seen = (true > FLOOR) & (true < 0.99)
        apart = np.maximum(abs(values - true) - doubt, 0)
        covered += (apart <= 2 * errors)[seen].sum()
        judged += seen.sum()
        points += (seen | (values > FLOOR) & (values < 0.99)).sum()
        worst = max(worst, (apart[seen] / true[seen]).max(initial=0))
    missed = [w for w in solution.report["warnings"] if "was not met" in w]
    print(
        f"{seed:3} {KINDS[seed % len(KINDS)]:10}{seconds:6.1f} s  covered {covered}/{judged} of "
        f"{points}  worst {worst:.2%}  {missed[0][22:150] if missed else ''}",
        flush=True,
    )
    return bool(solution.converged), worst, covered, judged, points, seconds


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(check, range(FIRST, LAST + 1)))
    converged, worst, covered, judged, points, seconds = np.array(found).T
    print(
        f"{judged.sum():.0f} of {points.sum():.0f} points judged, {covered.sum():.0f} covered. "
        f"Median {np.median(seconds):.2g} s, longest {seconds.max():.3g} s, on one core."
    )
    against_target("per cent within twice the error bar", 100 * covered.sum() / judged.sum(), 99)
    against_target("worst error, in per cent", 100 * worst.max(), most=2)
    against_target("per cent converged", 100 * converged.mean(), 100)
    finish()
