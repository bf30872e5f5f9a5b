"""`fit` on random cells and tables of every layout, which an independent solver has made.

Usage: fits.py FIRST LAST [WORKERS]

The seeds run from FIRST to LAST, inclusive, and take the kinds of `lab_tables.py` in turn. Seeds 0
to 99 were used while `fit` was written. Each table is fitted from a guess and from the truth.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

from common import against_target, finish  # isort: skip

from lab_tables import KINDS, as_case, lab_of

import fpsphere

SATURATED = 0.3
"""A cell that loses its bit more often than this in ten years says nothing of an interval."""


class Outcome(NamedTuple):
    is_reached: bool
    is_claimed: bool
    covered: list[bool]
    retention_covered: list[bool]
    warns_of_misfit: bool
    line: str


def tried(seed: int) -> Outcome:
    lab, guess = lab_of(seed)
    name = f"{seed} {KINDS[seed % len(KINDS)].__name__}"
    began = time.process_time()
    try:
        found = fpsphere.fit(as_case(lab.case | guess), lab.tables, list(lab.truth), workers=1)
    except (fpsphere.InputError, fpsphere.SolverError) as error:
        return Outcome(False, False, [], [], False, f"{name}: {error}")
    seconds = time.process_time() - began
    best = fpsphere.fit(as_case(lab.case), lab.tables, list(lab.truth), workers=1).summary
    summary = found.summary
    # Without counts the deviance is in the units of the scatter, which it estimates itself.
    unit = 1 if summary["data"][0]["counted"] else best["deviance"] / best["degrees_of_freedom"]
    is_reached = summary["deviance"] <= best["deviance"] + 0.1 * unit
    is_reached &= not any(entry["left_out"] for entry in summary["data"]) or any(
        entry["left_out"] for entry in best["data"]
    )
    ends = {key: summary["intervals"][key] for key in lab.truth}
    # An end that is null is infinite, for a key that the data do not determine.
    covered = [
        (a is None or a <= lab.truth[k]) and (b is None or lab.truth[k] <= b)
        for k, (a, b) in ends.items()
    ]
    scores = [
        f"{(summary['parameters'][key] - true) / (summary['standard_errors'][key] or 1e300):+.1f}"
        for key, true in lab.truth.items()
    ]
    line = f"{name}: {seconds:.1f} s, deviance {summary['deviance']:.4g} ({best['deviance']:.4g} "
    line += f"from the truth) for {summary['degrees_of_freedom']}; errors in σ {' '.join(scores)}"
    retention = []
    if lab.retention is not None and lab.retention < SATURATED:
        low, high = _retention(summary["fitted_case"])
        retention = [bool(low <= lab.retention <= high)]
        line += f"; retention {lab.retention:.3g} in {low:.3g} to {high:.3g}"
    warns = any(entry["misfit"] or entry["missed_lines"] for entry in summary["data"])
    marks = {"NOT REACHED": not is_reached, "NOT CONVERGED": not found.converged, "MISFIT": warns}
    line += "".join(f"; {mark}" for mark, applies in marks.items() if applies)
    return Outcome(is_reached, bool(found.converged), covered, retention, warns, line)


def _retention(tables: dict) -> tuple[float, float]:
    rest = {"stt.current": 0, "time": {"end": "10 years", "every": "10 years"}}
    cell = fpsphere.Case(**tables).replace(
        rest | {"numerics": {"rates": "p_switch", "floor": 1e-40}}
    )
    is_array = "device.delta" in tables.get("variation", {})
    found = (fpsphere.variation if is_array else fpsphere.run)(cell, workers=1).summary["interval"]
    return found["low"], found["high"]


if __name__ == "__main__":
    first, last, workers = (*map(int, sys.argv[1:]), 2)[:3]
    outcomes = []
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for outcome in pool.map(tried, range(first, last + 1)):
            print(outcome.line, flush=True)
            outcomes.append(outcome)
    count = len(outcomes)
    reached = sum(own.is_reached for own in outcomes)
    against_target(f"of {count} fits, those that reach the minimum", reached, least=0.98 * count)
    print(f"{sum(own.is_claimed for own in outcomes)} claim to have converged.")
    false_claims = sum(own.is_claimed and not own.is_reached for own in outcomes)
    against_target("others that claim to have converged", false_claims, most=0)
    for what, name in (("keys", "covered"), ("retentions", "retention_covered")):
        every = [is_covered for own in outcomes for is_covered in getattr(own, name)]
        share = 100 * sum(every) / max(len(every), 1)
        against_target(f"% of {len(every)} {what} within their intervals", share, 90, 99)
    warned = sum(own.warns_of_misfit for own in outcomes)
    against_target("false warnings of misfit", warned, most=0.03 * count)
    finish()
