"""Whole processes, side by side with the last release, from this checkout's history.

Usage: speed.py [PART ...], of: cells, verify, compiling, slow, fits, reports, release. A unit is
that release's time for stt-field.
"""

import subprocess
import sys
import tempfile
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
from common import ROOT, against_target, finish, process

RELEASE = "6d0fb02"
REPORTS_RELEASE = "0ea2d9f"
"""Reports and the fit of a stack are compared with this later release."""
DATA = ROOT / "tests" / "data"
CELLS = sorted((DATA / "cells").glob("*.toml"))
FOLDER = tempfile.TemporaryDirectory()


@cache
def unpacked(commit: str = RELEASE) -> dict[str, str]:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    (folder := Path(FOLDER.name) / commit).mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": str(folder)}


def best(path, *options, repeats: int = 2, **more):
    runs = [process("run", path, *options, **more) for _ in range(repeats)]
    assert all(run.result for run in runs), f"{path} failed"
    return min(runs, key=lambda run: run.seconds)


@cache
def unit() -> float:
    seconds = best(DATA / "stt-field.toml", repeats=4, env=unpacked()).seconds
    print(f"A unit is {seconds:.3g} s.")
    return seconds


def cells() -> None:
    runs = {}
    for path in [*CELLS, DATA / "tails/sot-working.toml", DATA / "tails/sot-ramp.toml"]:
        run = runs[path.stem] = best(path)
        print(f"{path.stem:12}{run.seconds:6.1f} s, {run.gigabytes:.2f} GB", flush=True)
    ten = [runs[path.stem].seconds / unit() for path in CELLS]
    against_target("GB", max(run.gigabytes for run in runs.values()), most=1.5)
    against_target("the ten cells together, in units", sum(ten), most=48)
    against_target("the dearest of them", max(ten), most=8)
    against_target("sot-working", runs["sot-working"].seconds / unit(), most=8)
    against_target("sot-ramp", runs["sot-ramp"].seconds / unit(), most=15)


def verify() -> None:
    for name in ("stt-field", "cells/read-field", "cells/sot-z", "cells/inplane-stt"):
        run = best(DATA / f"{name}.toml", "--verify", repeats=1)
        summary = run.result.summary
        assert summary["verified"]
        print(f"{name}: {summary['verified_share']:.0%} of the rows, {summary['verified_down_to']}")
        against_target(f"{name} with --verify, in units", run.seconds / unit(), most=20)


def compiling() -> None:
    with tempfile.TemporaryDirectory() as empty:
        options = {"repeats": 1, "env": {"NUMBA_CACHE_DIR": empty}}
        first, second = (best(DATA / "cells/sot-z.toml", **options).seconds for _ in range(2))
    against_target("seconds of compiling", first - second, most=15)


def slow() -> None:
    for path in sorted((DATA / "slow").glob("*.toml")):
        units = best(path, repeats=1).seconds / unit()
        against_target(f"{path.stem}, in units", units, most=20 if "oblique" in path.stem else 3)


def fits() -> None:
    keys = ("device.delta", "device.tau_d", "stt.critical_current")
    jobs = [(ROOT / "runs/calibration.toml", DATA / "fit-counts.csv", keys, 3 * unit())]
    for folder, most in ((DATA / "measured", 15 * unit()), (DATA / "lab", 10)):
        truth = tomllib.loads((folder / "truth.toml").read_text())
        jobs += [(folder / f"{n}.toml", folder / f"{n}.csv", truth[n], most) for n in truth]
    for path, table, free, most in jobs:
        run = process("fit", path, table, "--free", ",".join(free))
        assert run.result, f"{table} failed"
        against_target(f"{table.name}, in seconds", run.seconds, most=round(most, 1))
    folder = DATA / "inputs/fits"
    free = "device.ki,device.ms,device.alpha,stt.polarization,thermal.curie_temperature"
    words = (folder / "stack-counts.csv", folder / "stack-sweeps.csv", "--free", free)
    new, old = (
        process("fit", folder / "stack.toml", *words, env=env)
        for env in (None, unpacked(REPORTS_RELEASE))
    )
    label = f"the fit of stack, {new.seconds:.0f} s, over the release"
    against_target(label, new.seconds / old.seconds, most=0.5)


def reports() -> None:
    spreads = {"device.diameter": {"sigma": "4 %"}, "device.ki": {"sigma": "1 %"}}
    passing = {"variation": spreads, "requirements.read": "25 mV"}
    jobs = [
        ("design", "design", {}, 1.5),
        ("design in 200 Oe", "design", {"requirements.field": "200 Oe"}, 3),
        ("ridge", "ridge", {}, 3),
        ("design as an array", "design", {"variation": spreads, "ecc": {"word_bits": 72}}, 1.5),
        ("sot-design", "sot-design", {}, 1.5),
        ("an array that passes", "design", passing, 1.5),
    ]
    for name, stem, changes, most in jobs:
        new, old = (
            process("report", DATA / f"inputs/{stem}.toml", changes=changes, env=env)
            for env in (None, unpacked(REPORTS_RELEASE))
        )
        assert new.result, f"{name} failed"
        label = f"the report of {name}, {new.seconds:.0f} s, over the release"
        against_target(label, new.seconds / old.seconds, most=most)


def _noisy_trace() -> dict:
    times = np.linspace(0, 12, 1000)
    shape = (1 - np.exp(-times / 0.2)) * (1 + 0.05 * np.exp(-times / 2) * np.sin(8 * times))
    levels = -2.35 * (shape + 0.02 * np.random.default_rng(0).normal(size=1000))
    return {"stt.current": [[f"{t} tau", f"{i} Ic"] for t, i in zip(times, levels, strict=True)]}


def release() -> None:
    """The release is stopped once it has taken three times as long."""
    names = ["stt-axial", "stt-field", "stt-field-settled", "sot", "sot-settled", "high-damping"]
    names += ["long/retention-field", "long/read-deep", "junction/heated"]
    names += [f"cells/{name}" for name in ("stt-canted", "stt-stray", "stt-magnet", "read-field")]
    jobs = {name: ("run", DATA / f"{name}.toml", {}) for name in names}
    jobs |= {
        "in-plane": ("run", ROOT / "runs/in-plane.toml", {}),
        "in-plane, all rates": (
            "run",
            ROOT / "runs/in-plane.toml",
            {"numerics.rates": ["wer", "p_switch"]},
        ),
        "a noisy trace": ("run", DATA / "stt-field.toml", _noisy_trace()),
        "immunity": ("sweep", ROOT / "runs/immunity.toml", {}),
        "design": ("report", DATA / "inputs/design.toml", {}),
    }
    for name, (command, path, changes) in jobs.items():
        new, old = [], []
        for _ in range(3):
            run = process(command, path, changes=changes)
            assert run.result, f"{name} failed"
            new.append(run.seconds)
            limit = 3 * run.seconds
            old.append(process(command, path, changes=changes, env=unpacked(), limit=limit).seconds)
            if sum(new) > 10:
                break
        most = 0.5 if name == "sot" else 1.15
        against_target(
            f"{name}, {min(new):.2g} s, over the release", min(new) / min(old), most=most
        )


PARTS = {part.__name__: part for part in (cells, verify, compiling, slow, fits, reports, release)}
for chosen in sys.argv[1:] or PARTS:
    PARTS[chosen]()
finish()
