"""Does the grid convergence index cover the true error?

Usage: refinement.py [paper | FIRST LAST [axial]]. Without arguments it does all three parts:

- `paper`: scenarios B and C by five schemes, against the curves of tests/data.
- FIRST LAST: those random devices by the high-order and the central scheme. The judge is path
  integration at a tight tolerance.
- With `axial`: those devices without what breaks their symmetry, by five schemes. The judge is the
  solve in spherical harmonics.

Every row of orders.csv is judged, and not only the one that is studied.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import harmonics
import numpy as np
from common import ROOT, against_target, case, finish
from devices import KINDS, random_device

import fpsphere

SCHEMES = ("high-order", "central", "sg", "upwind", "hybrid")
NEEDED = {"stt-field": ("high-order", "central"), "sot": ("high-order",)}
"""These studies must have an estimate."""
ROWS = 25
DIGITS = 5e-5
"""The curves of tests/data are rounded by up to this share."""
JUDGE_TOLERANCE, JUDGE_BUDGET = 5e-4, 30
RESOLUTIONS = ((200, 140), (280, 190))
"""The degree, and the size of the space in time. Two solves of one size can share its error."""
HARMONICS_NOISE = 2e-13
AXIAL_KINDS = ("stt", "read", "pulse", "both", "axial", "edges")
CONSTANT_KINDS = ("stt", "sot", "tilted", "in-plane", "read", "both", "sot-write", "sot-plane")
"""A varying drive on a whole mesh takes several minutes, so only axial devices have one here."""


@dataclass(frozen=True)
class Truth:
    """A judge's value in each row after the first, and its uncertainty."""

    values: np.ndarray
    doubts: np.ndarray


def tally(label: str, result: fpsphere.Result, truth: Truth) -> Counter:
    """Count the estimates, and those whose index is off by more than the judge's uncertainty.

    An estimate is judged only where that uncertainty is below its index.
    """
    summary, orders = result.summary, result.tables["orders"]
    counts: Counter = Counter()
    for scheme, found in summary["schemes"].items():
        own = (orders["scheme"] == scheme) & (orders["tau"] > 0)
        values = orders[summary["quantity"]][own]
        index = orders["gci"][own] * values
        apart = abs(values - truth.values)
        judged = truth.doubts < index
        missed = apart > index + truth.doubts
        refuted = orders["refuted"][own].sum()
        counts.update(
            studies=1,
            with_estimate=found["deepest_tau"] is not None,
            estimates=np.isfinite(index).sum(),
            judged=(judged | missed).sum(),
            missed=missed.sum(),
            refuted=refuted,
        )
        line = "no estimate"
        if found["deepest_tau"] is not None:
            row = abs(orders["tau"][own] - found["deepest_tau"]).argmin()
            line = (
                f"tau {found['deepest_tau']:<7.3g}rate {values[row]:<9.2g}index "
                f"{index[row] / values[row]:<9.2g}error {apart[row] / values[row]:.2g} "
                f"± {truth.doubts[row] / values[row]:.1g}"
            )
        seconds = np.nansum(result.seconds[result.scheme == scheme])
        print(
            f"{label:<15}{scheme:<11}{seconds:5.1f} s  missed {missed.sum()} of "
            f"{np.isfinite(index).sum():<3} refuted {refuted:<3}{line}",
            flush=True,
        )
    return counts


def paper() -> Counter:
    counts: Counter = Counter()
    for name, needed in NEEDED.items():
        result = fpsphere.refine(case(name), schemes=SCHEMES)
        values = np.loadtxt(ROOT / "tests" / "data" / f"{name}.csv", delimiter=",", skiprows=1)[
            :, 1
        ]
        counts += tally(name, result, Truth(values, DIGITS * values))
        found = sum(result.summary["schemes"][s]["deepest_tau"] is not None for s in needed)
        against_target(f"{name}: estimates by {' and '.join(needed)}", found, len(needed))
    return counts


def device(seed: int, axial: bool) -> fpsphere.Case:
    """A read is studied by its `p_switch`, and a cell that relaxes by its settled rate."""
    tables = random_device(seed)
    if axial:
        tables["field"]["h"][:2] = [0, 0]
        tables.pop("sot", None)
    tables["time"]["every"] = f"{float(tables['time']['end'].split()[0]) / ROWS} tau"
    rate = "wer_settled" if "relax" in tables["time"] else "wer"
    tables["numerics"] = {"rates": ["p_switch" if KINDS[seed % len(KINDS)] == "read" else rate]}
    return fpsphere.Case(**tables)


def by_harmonics(cell: fpsphere.Case, rate: str) -> Truth:
    coarse, fine = (harmonics.rates(cell, degree, 0, size)[rate] for degree, size in RESOLUTIONS)
    return Truth(fine, abs(fine - coarse) + HARMONICS_NOISE)


def by_path_integration(cell: fpsphere.Case, rate: str) -> Truth:
    """Its error bar is an estimate too, so twice that counts as the uncertainty."""
    numerics = {
        "method": "path-integral",
        "tolerance": JUDGE_TOLERANCE,
        "time_budget": JUDGE_BUDGET,
    }
    changes = {f"numerics.{key}": value for key, value in numerics.items()}
    found = fpsphere.run(cell.replace(changes), workers=1).table
    return Truth(found[rate][1:], 2 * found[f"{rate}_error"][1:])


def devices(first: int, last: int, axial: bool) -> Counter:
    counts: Counter = Counter()
    for seed in range(first, last + 1):
        kind = KINDS[seed % len(KINDS)]
        if kind not in (AXIAL_KINDS if axial else CONSTANT_KINDS):
            continue
        cell = device(seed, axial)
        result = fpsphere.refine(cell, schemes=SCHEMES if axial else SCHEMES[:2])
        judge = by_harmonics if axial else by_path_integration
        counts += tally(f"{seed} {kind}", result, judge(cell, result.summary["quantity"]))
    return counts


def conclude(part: str, counts: Counter, least: float) -> None:
    print(
        f"{part}: {counts['with_estimate']} of {counts['studies']} studies have an estimate. Of "
        f"{counts['estimates']} rows with one, {counts['judged']} were judged and "
        f"{counts['missed']} missed. The reference refuted {counts['refuted']} more."
    )
    covered = 100 * (1 - counts["missed"] / max(counts["judged"], 1))
    against_target(f"{part}: per cent covered", covered, least)


if __name__ == "__main__":
    words = sys.argv[1:]
    if words in ([], ["paper"]):
        conclude("paper", paper(), 100)
    if not words:
        conclude("axial devices", devices(600, 647, axial=True), 99)
        conclude("other devices", devices(602, 612, axial=False), 99)
    elif words != ["paper"]:
        conclude("devices", devices(int(words[0]), int(words[1]), "axial" in words), 99)
    finish()
