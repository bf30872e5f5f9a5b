"""What the benchmarks share. Each prints ratios that it measured in one run, beside its targets."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import fpsphere  # noqa: E402
from fpsphere.io.toml import inline  # noqa: E402

ROOT = Path(__file__).parent.parent
PAPER = {"scheme": "central", "mesh": [128, 1024], "stepper": "theta", "dt": "1e-3 tau"}
METER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(status, time.perf_counter() - began, usage.ru_maxrss / 1e6)
"""
"""A small process starts each command, as a child's peak memory begins at its parent's."""
_missed: list[str] = []


def case(name: str, changes: dict[str, Any] | None = None) -> fpsphere.Case:
    return fpsphere.load_case(ROOT / "runs" / f"{name}.toml", changes)


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    """The peak of the largest process."""
    result: Any


def process(
    command: str,
    name: str | Path,
    *options: Any,
    changes: dict[str, Any] | None = None,
    ranks: int = 1,
    env: dict[str, str] | None = None,
    limit: float | None = None,
) -> Process:
    """Time a whole command, from the start of Python to its exit. `result` is None if it failed.

    A command that passes the `limit`, in seconds, is ended there.
    """
    settings = [
        word
        for key, value in (changes or {}).items()
        for word in ("--set", f"{key}={inline(value)}")
    ]
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    launcher = ["timeout", "-s", "KILL", f"{limit:.2f}", *launcher] if limit else launcher
    with tempfile.TemporaryDirectory() as out:
        words = [
            *launcher,
            sys.executable,
            "-m",
            "fpsphere",
            command,
            name if isinstance(name, Path) else ROOT / "runs" / f"{name}.toml",
            "--out",
            out,
            "--quiet",
            *settings,
            *options,
        ]
        metered = subprocess.check_output(
            [sys.executable, "-c", METER, *map(str, words)],
            env=os.environ | (env or {}),
            cwd=out,  # so that PYTHONPATH, and no checkout here, says which fpsphere runs
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        status, seconds, gigabytes = map(float, metered.split()[-3:])
        return Process(seconds, gigabytes, None if status else fpsphere.load_result(out))


def dotted(numerics: dict[str, Any]) -> dict[str, Any]:
    return {f"numerics.{key}": value for key, value in numerics.items()}


def fastest(job: Callable[[], Any], repeats: int = 3) -> float:
    """The least time of a few calls, in seconds."""

    def once() -> float:
        began = time.perf_counter()
        job()
        return time.perf_counter() - began

    return min(once() for _ in range(repeats))


@cache
def paper_step() -> float:
    """The seconds for one step of the paper's method, without its set-up."""
    short, long = (
        case("stt-field", {"numerics": PAPER, "time": {"end": f"{t} tau"}}) for t in (0.2, 0.7)
    )
    return (fastest(lambda: fpsphere.run(long), 1) - fastest(lambda: fpsphere.run(short), 2)) / 500


def against_target(what: str, value: float, least: float = 0, most: float = float("inf")) -> None:
    met = least <= value <= most
    target = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"{what}: {value:.3g} (target: {target}){'' if met else ' MISSED'}", flush=True)
    _missed.extend([] if met else [what])


def finish() -> None:
    sys.exit(1 if _missed else 0)
