"""The verdicts and margins of `report`, against brute-force scans by plain `run`.

Usage: verdicts.py FIRST LAST [--directions N] [--keep FOLDER] [--scan-only] [--workers N]

The seeds run from FIRST to LAST, inclusive. Seeds 0 to 23 tuned the draws. The folder keeps the
scans' solves by their cases, and the reports by their cases and the package's source. So a change
of the package repeats the reports, but not the solves: delete `solves` if the solver has changed.
"""

import argparse
import hashlib
import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from common import against_target, finish  # isort: skip

import numpy as np
from required_cells import RATES, ROUGH, Cell, Corner, Rate, Tables, kind_of, required_tables, solve
from scipy.spatial.transform import Rotation

import fpsphere

FINE = 0.02
"""The tolerance of a scan's highest rate, which is small beside the 30 % that is tested."""
DEPTH = {"verdict": 1e-6, "margin": 0.3}
"""The least floor of a scan, over the limit. A verdict's value is tested even far below its limit,
but a margin only by rates near it."""
THINNING = 4
"""Arrays, and the margins of the read and the temperature, get this many times fewer directions,
which keeps 24 cells within about an hour of CPU. A disc then still has a polar angle every 9°."""
MOST_IN_FULL = 450
"""The most solves for a write at all corners. This admits 200 directions at two corners."""
CLIMBS = 6
"""The random steps from a scan's top. They find most of what a narrow ridge has between the
directions."""
BEYOND = {"field": 1.1, "read": 1.05, "temperature": 1.01}
"""A margin should fail at this multiple of its value plus its error. Each about doubles a rate."""
FAULTS = (fpsphere.InputError, fpsphere.SolverError)


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]


def kept(folder: Path | None, shelf: str, key: Any, job: Callable[[], dict]) -> dict:
    """Return what the job gives, or its `fault`, with its CPU `seconds`; from disk if possible."""
    path = folder and folder / shelf / f"{digest(key)}.json"
    if path and path.exists():
        return json.loads(path.read_text())
    began = time.process_time()
    try:
        found = job()
    except FAULTS as fault:
        return {"fault": str(fault), "seconds": time.process_time() - began}
    found["seconds"] = time.process_time() - began
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The rename keeps a stopped run from leaving half a file.
        (draft := path.with_suffix(f".{os.getpid()}")).write_text(json.dumps(found))
        draft.replace(path)
    return found


def directions(count: int, turns: float, rng: np.random.Generator) -> np.ndarray:
    """Return a randomly turned Fibonacci set, or its equal for a cell with `turns` about z."""
    if turns == np.inf:
        # The azimuth has no effect. The polar angles are about three times as close as the set's.
        angles = round(np.sqrt(8 * count))
        polar = np.pi * (np.arange(angles) + rng.random()) / angles
        return np.column_stack([np.sin(polar), 0 * polar, np.cos(polar)])
    z = 1 - (2 * np.arange(count) + 1) / count
    azimuth, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - z**2)
    points = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
    points = Rotation.from_quat(rng.normal(size=4)).apply(points)
    # Half a turn about z maps one half of the sphere on the other.
    return points[points[:, 1] >= 0] if turns == 2 else points


class Point(NamedTuple):
    rate: Rate
    corner: int
    stray: np.ndarray


@dataclass
class Tally:
    """What the scans of one cell have found and cost. Kept solves count with their first cost."""

    words: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    verdicts: list[str] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    refuted_verdicts: int = 0
    margins: int = 0
    refuted_margins: int = 0
    loose_margins: int = 0
    solves: int = 0
    seconds: float = 0
    report_seconds: float = 0


class Trial:
    """The scans of one cell, and their comparison with its report."""

    def __init__(self, seed: int, options: argparse.Namespace) -> None:
        self.seed, self.options, self.tally = seed, options, Tally()
        self.cell = Cell(required_tables(seed, self.solved))
        self.limits = {name: self.cell.needs[name] for name in RATES if name in self.cell.needs}

    def solved(self, tables: Tables) -> Rate:
        found = kept(self.options.keep, "solves", tables, lambda: solve(tables)._asdict())
        self.tally.solves += 1
        self.tally.seconds += found["seconds"]
        if "fault" in found or not np.isfinite(found["value"] + found["error"]):
            self.tally.faults.append(found.get("fault", "A rate or its error is not a number."))
            return Rate(0, 0)
        return Rate(found["value"], found["error"])

    def scan(self, name: str, corners: list[Corner], size: float, purpose: str) -> Point:
        """Return the highest rate that is found in stray fields of at most this size.

        The verdict on a lone cell's write has every direction at every corner, if that is cheap.
        Otherwise half of the directions get a random corner. The rest get the corner that is the
        worst so far, and the worst direction then gets all corners.
        """
        rng = np.random.default_rng([self.seed, int(digest([name, purpose]), 16)])
        least = self.limits[name] * DEPTH["verdict" if purpose == "verdict" else "margin"]
        every, top = range(len(corners)), Point(Rate(-1, 0), 0, np.zeros(3))

        def at(corner: int, stray: np.ndarray, tolerance: float = ROUGH) -> Point:
            floor = float(f"{max(least, top.rate.value / 2):.0e}")
            return Point(self.solved(corners[corner].case(stray, floor, tolerance)), corner, stray)

        def visit(chosen: Any, stray: np.ndarray) -> None:
            nonlocal top
            for corner in chosen:
                top = max(top, at(corner, stray), key=lambda point: point.rate.value)

        if not size:
            visit(every, np.zeros(3))
            return at(top.corner, top.stray, FINE)
        turns = self.cell.turns()
        if turns == np.inf:
            # These solves are axial, so they are cheap, and they raise the floor early.
            for along in (0, size, -size):
                visit(every, np.array([0, 0, along]))
        array = "variation" in self.cell.tables
        thin = array or purpose in ("read", "temperature")
        count = -(-self.options.directions // (THINNING if thin else 1))
        strays = size * rng.permutation(directions(count, turns, rng))
        strays[3::4] *= rng.uniform(0.2, 1, size=(len(strays[3::4]), 1))
        in_full = (name, purpose) == ("wer", "verdict") and not array
        in_full &= len(strays) * len(corners) <= MOST_IN_FULL
        for index, stray in enumerate(strays):
            if in_full:
                visit(every, stray)
            elif 2 * index < len(strays):
                visit([rng.integers(len(corners))], stray)
            else:
                visit([top.corner], stray)
        if not in_full:
            visit([corner for corner in every if corner != top.corner], top.stray)
        # A step is about half the spacing of the directions.
        step = size / np.sqrt(count) * (0.7 if turns == np.inf else 1.5)
        for _ in range(CLIMBS):
            stray = top.stray + step * rng.normal(size=3)
            outward = np.linalg.norm(top.stray) > size - step
            visit([top.corner], stray * size / max(np.linalg.norm(stray), 0 if outward else size))
        return at(top.corner, top.stray, FINE)

    def place(self, corners: list[Corner], top: Point) -> str:
        (x, y, z), size = top.stray, np.linalg.norm(top.stray) / self.cell.hk
        polar, azimuth = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        stray = f", {size:.3g} Hk at θ = {polar:.0f}°, φ = {azimuth:.0f}°" if size else ""
        return f"{top.rate.value:.3g} ± {top.rate.error:.1g} at {corners[top.corner].where}{stray}"

    def judge_verdict(self, name: str, verdict: dict[str, Any] | None) -> None:
        """Scan a requirement, and compare it with the report's verdict if there is one."""
        tally, limit, corners = self.tally, self.limits[name], self.cell.corners(name)
        before = tally.solves
        top = self.scan(name, corners, self.cell.stray, "verdict")
        (value, error), cost = top.rate, f"[{tally.solves - before}]"
        if not verdict:
            tally.verdicts.append("met" if value <= limit else "missed")
            tally.words.append(f"{name} {value:.2g} of {limit:.2g} {cost}")
            return
        stated = verdict["bound"] or verdict["value"]
        # Under the scan's least floor, only the lower end of the bar is known to be reached.
        reached = value if value >= limit * DEPTH["verdict"] else max(value - error, 0)
        ratio = reached / max(stated, np.finfo(float).tiny)
        refuted = verdict["verdict"] == "met" and value - error > limit
        tally.verdicts.append(verdict["verdict"])
        tally.ratios.append(ratio)
        tally.refuted_verdicts += refuted
        tally.words.append(
            f"{name} {verdict['verdict']} {'<' * bool(verdict['bound'])}{stated:.2g} "
            f"of {limit:.2g}, scan ×{ratio:.3g} {cost}"
        )
        if refuted or ratio > 1.3:
            finding = "REFUTED" if refuted else "UNDERSTATED"
            tally.findings.append(f"{finding} {name}: {self.place(corners, top)}")

    def at_margin(self, key: str, name: str, value: float) -> tuple[list[Corner], float]:
        """Return a requirement's corners and the size of the stray field, at a margin's value."""
        if key == "field":
            return self.cell.corners(name), value
        change = {"read": value} if key == "read" else {"temperatures": [value]}
        return self.cell.corners(name, **change), self.cell.stray

    def judge_margin(self, key: str, margin: dict[str, Any]) -> None:
        tally, before = self.tally, self.tally.solves
        if margin["value"] is None:
            tally.words.append(f"{key} margin none")
            return
        value, error = abs(margin["value"]), margin["error"] or 0
        # No other requirement depends on the read, and no margin is about the reflow.
        names = ["read_disturb"] if key == "read" else [n for n in self.limits if n != "reflow"]
        highest, refuted, beyond = 0.0, False, ""
        for name in names:
            limit = self.limits[name]
            corners, size = self.at_margin(key, name, max(value - error, 0))
            top = self.scan(name, corners, size, key)
            highest = max(highest, top.rate.value / limit)
            if top.rate.value - top.rate.error > limit:
                refuted = True
                tally.findings.append(f"REFUTED {key} margin by {name}: {self.place(corners, top)}")
            if name == margin["binds"]:
                # Only the scan's worst direction is tried, so a pass here refutes nothing.
                corners, size = self.at_margin(key, name, BEYOND[key] * (value + error))
                length = np.linalg.norm(top.stray)
                stray = top.stray * size / length if length and key == "field" else top.stray
                rate = max(self.solved(c.case(stray, limit / 2)).value for c in corners)
                beyond = f", beyond ×{rate / limit:.3g}"
                tally.loose_margins += rate < limit
        tally.margins += 1
        tally.refuted_margins += refuted
        tally.words.append(
            f"{key} margin {value:.4g} ± {error:.2g} by {margin['binds']}, "
            f"scan ×{highest:.3g}{beyond} [{tally.solves - before}]"
        )

    def report(self) -> dict[str, Any]:
        """Return the report's verdicts and margins, or none if it is not wanted or fails."""

        def job() -> dict[str, Any]:
            summary = fpsphere.report(fpsphere.Case(**self.cell.tables), workers=1).summary
            return {part: summary[part] for part in ("verdicts", "margins")}

        if self.options.scan_only:
            return {}
        found = kept(self.options.keep, "reports", [self.cell.tables, self.options.source], job)
        self.tally.report_seconds = found["seconds"]
        if "fault" in found:
            self.tally.faults.append(f"The report failed: {found['fault']}")
        return found


def tried(seed: int, options: argparse.Namespace) -> Tally:
    trial = Trial(seed, options)
    summary, tally = trial.report(), trial.tally
    judged = {v["name"]: v for v in summary.get("verdicts", []) if v["verdict"] != "not judged"}
    for name in trial.limits:
        if "verdicts" in summary and name not in judged:
            tally.faults.append(f"The report did not judge {name}.")
        trial.judge_verdict(name, judged.get(name))
    for key in BEYOND:
        if margin := summary.get("margins", {}).get(key):
            trial.judge_margin(key, margin)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--directions", type=int, default=200)
    parser.add_argument("--keep", type=Path, help="the folder for the solves and the reports")
    parser.add_argument(
        "--scan-only", action="store_true", help="scan the verdicts, with no report"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    files = sorted(Path(fpsphere.__file__).parent.rglob("*.py"))
    options.source = digest([path.read_text(encoding="utf-8") for path in files])

    print("A scan's highest rate is given over the verdict's, or for a margin over the limit.")
    print("The solves of each scan are in brackets; an array's mean counts as one.", flush=True)
    seeds, tallies = range(options.first, options.last + 1), []
    # A process takes a whole cell, as each floor depends on the solves before it.
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        for seed, own in zip(seeds, pool.map(partial(tried, options=options), seeds), strict=True):
            tallies.append(own)
            faults = [f"FAULT ×{own.faults.count(f)}: {f}" for f in dict.fromkeys(own.faults)]
            cost = f"report {own.report_seconds:.0f} s, scans {own.seconds:.0f} s"
            head = f"{seed} {kind_of(seed)}{'' if seed % 2 else ' in a field'}"
            print(f"{head}: {' | '.join([*own.words, cost, *own.findings, *faults])}", flush=True)

    def total(name: str) -> float:
        return sum(getattr(own, name) for own in tallies)

    verdicts = [verdict for own in tallies for verdict in own.verdicts]
    print(f"{verdicts.count('met')} of {len(verdicts)} verdicts are met.")
    print(f"The scans took {total('solves')} solves and {total('seconds'):.0f} s of CPU.")
    against_target("failed solves and reports", sum(len(own.faults) for own in tallies), most=0)
    if not options.scan_only:
        print(f"The reports took {total('report_seconds'):.0f} s of CPU.")
        print(f"Nothing failed beyond {total('loose_margins')} of {total('margins')} margins.")
        against_target('refuted "met"', total("refuted_verdicts"), most=0)
        against_target("refuted margins", total("refuted_margins"), most=0)
        ratios = [ratio for own in tallies for ratio in own.ratios]
        against_target("highest scan over verdict", max(ratios, default=0), most=1.3)
    finish()


if __name__ == "__main__":
    main()
