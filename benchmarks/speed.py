"""Whole processes, side by side with the last release, from this checkout's history.

Usage: speed.py [PART ...], of: paper, cells, dear, others, verify, compiling, slow, fits, design
and reports.
"""

import compileall
import subprocess
import sys
import tempfile
import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import ROOT, Process, against_target, finish, process

RELEASE = "0ea2d9f"
NO_SLOWER = 1.15
"""Nothing may take more than this multiple of the release's time."""
DATA = ROOT / "tests" / "data"
FOLDER = tempfile.TemporaryDirectory()


@cache
def released() -> dict[str, str]:
    """Return the environment in which the release runs. Both versions get their bytecode and their
    compiled kernels first, as an installed package has them."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", FOLDER.name], input=archive.stdout, check=True)
    old = {"PYTHONPATH": FOLDER.name}
    brief = {"time": {"end": "0.2 tau"}, "numerics.method": "path-integral"}
    ramp = {"sot.current": [[0, 0], ["0.2 tau", "0.5 Ic"]]}
    for folder, env in ((ROOT, None), (Path(FOLDER.name), old)):
        compileall.compile_dir(folder / "fpsphere", quiet=1)
        for name in ("cells/sot-z", "cells/sot-stt", "dear/heated-stray"):
            process("run", DATA / f"{name}.toml", changes=brief, env=env)
        process("run", DATA / "cells/sot-z.toml", changes=brief | ramp, env=env)
    return old


class Pair(NamedTuple):
    new: Process
    old: Process

    @property
    def ratio(self) -> float:
        return self.new.seconds / self.old.seconds


def beside(
    name: str, command: str, path: Path, *options, most=NO_SLOWER, repeats=3, **more
) -> Pair:
    """Run both versions in turn, and keep the best of each. Long jobs are not repeated."""
    env = released()
    new, old = [], []
    while len(new) < repeats and sum(run.seconds for run in new + old) < 15:
        new.append(process(command, path, *options, **more))
        assert new[-1].result, f"{name} failed"
        old.append(process(command, path, *options, env=env, **more))
    pair = Pair(*(min(runs, key=lambda run: run.seconds) for runs in (new, old)))
    figures = f"{pair.new.seconds:.3g} s and {pair.new.gigabytes:.2f} GB"
    against_target(f"{name}, {figures}, over {pair.old.seconds:.3g} s", pair.ratio, most=most)
    return pair


def _together(paths: list[Path], each: float, whole: float) -> None:
    pairs = [beside(path.stem, "run", path, most=each) for path in paths]
    new, old = np.sum([[pair.new.seconds, pair.old.seconds] for pair in pairs], axis=0)
    against_target(f"all ten, {new:.3g} s over {old:.3g} s", new / old, most=round(whole, 3))
    against_target("GB", max(pair.new.gigabytes for pair in pairs), most=1.5)


def paper() -> None:
    beside("stt-field", "run", DATA / "stt-field.toml", most=0.5, repeats=5)


def cells() -> None:
    _together(sorted((DATA / "cells").glob("*.toml")), NO_SLOWER, 2 / 3)


def dear() -> None:
    paths = sorted((DATA / "dear").glob("*.toml"))
    _together([*paths, DATA / "deep/middle-ramp.toml"], 1 / 2, 1 / 6)


def verify() -> None:
    for name in ("stt-field", "cells/read-field", "cells/sot-z", "cells/inplane-stt"):
        pair = beside(f"{name} with --verify", "run", DATA / f"{name}.toml", "--verify", repeats=1)
        summary = pair.new.result.summary
        assert summary["verified"]
        print(f"    {summary['verified_share']:.0%} of the rows, {summary['verified_down_to']}")


def compiling() -> None:
    with tempfile.TemporaryDirectory() as empty:
        env = {"NUMBA_CACHE_DIR": empty}
        first, second = (process("run", DATA / "cells/sot-z.toml", env=env) for _ in range(2))
    against_target("seconds of compiling", first.seconds - second.seconds, most=15)


def slow() -> None:
    for path in sorted((DATA / "slow").glob("*.toml")):
        beside(path.stem, "run", path)


def fits() -> None:
    """The release cannot read the tables of lab/, so those have a target in seconds."""
    free = "device.delta,device.tau_d,stt.critical_current"
    beside("counts", "fit", ROOT / "runs/calibration.toml", DATA / "fit-counts.csv", "--free", free)
    for folder in (DATA / "measured", DATA / "lab"):
        for name, keys in tomllib.loads((folder / "truth.toml").read_text()).items():
            words = (folder / f"{name}.toml", folder / f"{name}.csv", "--free", ",".join(keys))
            if folder.name == "measured":
                beside(f"{name}.csv", "fit", *words, repeats=1)
                continue
            run = process("fit", *words)
            assert run.result, f"{name} failed"
            against_target(f"{name}.csv, in seconds", run.seconds, most=10)
    folder = DATA / "inputs/fits"
    free = "device.ki,device.ms,device.alpha,stt.polarization,thermal.curie_temperature"
    words = (folder / "stack-counts.csv", folder / "stack-sweeps.csv", "--free", free)
    beside("the fit of stack", "fit", folder / "stack.toml", *words, most=0.5)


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
        path = DATA / f"inputs/{stem}.toml"
        beside(f"the report of {name}", "report", path, changes=changes, most=most, repeats=1)


def design() -> None:
    """The release has none of these jobs, so they are measured by a run or in seconds."""
    released()
    path = DATA / "tails/sot-working.toml"
    plain, slopes = (
        min(process("run", path, *flag).seconds for _ in range(3))
        for flag in ([], ["--sensitivity"])
    )
    against_target(f"the slopes of sot-working, {slopes:.3g} s, in runs", slopes / plain, most=5)
    with tempfile.TemporaryDirectory() as folder:
        best = Path(folder) / "optimized.toml"
        shaped = process("optimize", DATA / "why/shaped.toml")
        best.write_text(shaped.result.texts[best.name])
        again = process("run", best)
        rate, ratio = shaped.result.summary["best"], shaped.seconds / again.seconds
        against_target(f"shaped, {shaped.seconds:.3g} s, in runs of its result", ratio, most=30)
        against_target("its rate", rate, most=5e-11)
        against_target(
            "a run's difference", abs(again.result.wer_settled[-1] / rate - 1), most=0.01
        )
        stack = process("optimize", DATA / "why/stack.toml")
        best.write_text(stack.result.texts[best.name])
        verdicts = process("report", best).result.summary["verdicts"]
    against_target("stack, in seconds", stack.seconds, most=60)
    against_target("its fJ", 1e15 * stack.result.summary["best"], most=370)
    against_target("its missed verdicts", sum(v["verdict"] != "met" for v in verdicts), most=0)


def _noisy_trace() -> dict:
    times = np.linspace(0, 12, 1000)
    shape = (1 - np.exp(-times / 0.2)) * (1 + 0.05 * np.exp(-times / 2) * np.sin(8 * times))
    levels = -2.35 * (shape + 0.02 * np.random.default_rng(0).normal(size=1000))
    return {"stt.current": [[f"{t} tau", f"{i} Ic"] for t, i in zip(times, levels, strict=True)]}


def others() -> None:
    names = ["stt-axial", "stt-field-settled", "sot", "sot-settled", "high-damping"]
    names += ["long/retention-field", "long/read-deep", "junction/heated"]
    names += ["tails/sot-working", "tails/sot-ramp"]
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
    }
    for name, (command, path, changes) in jobs.items():
        beside(name, command, path, changes=changes)


PARTS = (paper, cells, dear, others, verify, compiling, slow, fits, design, reports)
for chosen in [{part.__name__: part for part in PARTS}[name] for name in sys.argv[1:]] or PARTS:
    chosen()
finish()
