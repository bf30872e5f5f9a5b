"""Whole processes, side by side with the first release, from this checkout's history.

Usage: speed.py [PART ...], of: paper, cells, released-cells, long, junction, report, traces.
"""

import subprocess
import sys
import tempfile
from functools import cache

import numpy as np
from common import ROOT, against_target, case, fastest, finish, paper_step, process

import fpsphere

RELEASE = "91df011"
DATA = ROOT / "tests" / "data"
CELLS = sorted((DATA / "cells").glob("*.toml"))
FOLDER = tempfile.TemporaryDirectory()


@cache
def unpacked() -> dict[str, str]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", FOLDER.name], input=archive.stdout, check=True)
    return {"PYTHONPATH": FOLDER.name}


def best(command: str, path, repeats: int = 2, **options):
    runs = [process(command, path, **options) for _ in range(repeats)]
    assert all(run.result for run in runs), f"{command} {path} failed"
    return min(runs, key=lambda run: run.seconds)


@cache
def unit() -> float:
    """The release's seconds for stt-field."""
    seconds = best("run", DATA / "stt-field.toml", 3, env=unpacked()).seconds
    print(f"The release takes {seconds:.3g} s for stt-field.")
    return seconds


def paper() -> None:
    against_target(
        "stt-field, times faster", unit() / best("run", DATA / "stt-field.toml", 3).seconds, 2.5
    )
    old, new = (best("run", DATA / "sot.toml", env=env).seconds for env in (unpacked(), None))
    against_target(f"sot, {new:.3g} s, times faster", old / new, 4)
    axial = case("axial-classic")
    seconds = fastest(lambda: fpsphere.run(axial), 7)
    against_target(
        f"axial-classic, {1e3 * seconds:.3g} ms, in steps of the paper's method",
        seconds / paper_step(),
        most=1,
    )


@cache
def cells() -> float:
    whole, main = [], []
    for path in CELLS:
        rate = (
            "p_switch"
            if "read" in path.stem
            else "wer_settled"
            if "relax" in path.read_text()
            else "wer"
        )
        whole.append(process("run", path))
        main.append(process("run", path, changes={"numerics.rates": [rate]}).seconds)
        missed = "" if whole[-1].result else ", MISSED its tolerance"
        print(
            f"{path.stem:12}{whole[-1].seconds:6.1f} s, {whole[-1].gigabytes:.2f} "
            f"GB{missed}; {rate} alone {main[-1]:.1f} s",
            flush=True,
        )
    against_target("cells that exit with 0", sum(bool(run.result) for run in whole), len(CELLS))
    against_target("GB", max(run.gigabytes for run in whole), most=1.5)
    against_target(
        "main rates together, in the release's stt-field runs", sum(main) / unit(), most=15
    )
    against_target("the dearest main rate", max(main) / unit(), most=4)
    return sum(run.seconds for run in whole)


def released_cells() -> None:
    """This takes twenty minutes."""
    old = sum(process("run", path, env=unpacked()).seconds for path in CELLS)
    against_target("the ten cells, times faster", old / cells(), 4)


def long() -> None:
    path = DATA / "long" / "retention-field.toml"
    ten, hundred = (
        best(
            "run", path, changes={"time": {"end": f"{n} years", "every": f"{n / 10} years"}}
        ).seconds
        for n in (10, 100)
    )
    against_target("retention-field, in the release's stt-field runs", ten / unit(), most=1)
    against_target("ten times the duration", hundred / ten, most=1.1)


def junction() -> None:
    """With a transverse field, so that the solve outweighs the imports."""
    path, common = (
        DATA / "junction" / "voltage.toml",
        {"field.h": ["25 kA/m", 0, 0], "time.end": "10 ns", "numerics.rates": ["wer"]},
    )
    ideal = {"stt": {"current": "-78 uA", "asymmetry": "tmr"}, "junction": {"tmr": 1.5}}
    heat = {"thermal": {"curie_temperature": 1100, "resistance": "2 K/uW", "time_constant": "2 ns"}}
    current, voltage, heated = (
        best("run", path, changes=common | more).seconds for more in (ideal, {}, heat)
    )
    against_target("a voltage pulse over a current pulse", voltage / current, most=1.5)
    against_target("a heated one", heated / current, most=5)


def report() -> None:
    against_target(
        "report, in the release's stt-field runs",
        process("report", DATA / "inputs" / "design.toml").seconds / unit(),
        most=15,
    )


def traces() -> None:
    times = np.linspace(0, 12, 1000)
    shape = (1 - np.exp(-times / 0.2)) * (1 + 0.05 * np.exp(-times / 2) * np.sin(8 * times))
    levels = -2.35 * (shape + 0.02 * np.random.default_rng(0).normal(size=1000))
    changes = {
        "stt.current": [
            [f"{tau} tau", f"{level} Ic"] for tau, level in zip(times, levels, strict=True)
        ]
    }
    for name in ("stt-axial", "stt-field"):
        old, new = (
            process("run", DATA / f"{name}.toml", changes=changes, env=env).seconds
            for env in (unpacked(), None)
        )
        against_target(
            f"{name} with a noisy trace of 1,000 points, {new:.3g} s, times faster", old / new, 1
        )


PARTS = {
    f.__name__.replace("_", "-"): f
    for f in (paper, cells, released_cells, long, junction, report, traces)
}
for part in sys.argv[1:] or [name for name in PARTS if name != "released-cells"]:
    PARTS[part]()
finish()
