import io
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import fpsphere
from fpsphere.cli.main import main
from fpsphere.studies.calibration.columns.recognition import recognised
from fpsphere.studies.calibration.columns.settings import Context
from fpsphere.studies.calibration.columns.sheet import read_sheets
from fpsphere.studies.calibration.layouts.pulse_tables import read_measurements
from fpsphere.studies.parameters import driving_current

ROOT = Path(__file__).parent.parent
DATA, RUNS = ROOT / "tests" / "data", ROOT / "runs"
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}


def near(expected, rel=None, *, margin=0.0):
    """Return an object that equals any value within the share `rel` of the expected one.

    It has no absolute tolerance unless a `margin` is named. pytest's own `approx` has one of 1e-12,
    so that zero would match any rate, escape rate or energy below that.
    """
    rel = (0.0 if margin else 1e-6) if rel is None else rel
    return pytest.approx(expected, rel=rel, abs=margin)  # noqa: TID251


def assert_close(found, expected, rtol=1e-7, atol=0.0):
    """Compare two arrays. NumPy's own check passes if they are empty, or NaN on both sides."""
    assert np.size(found), "there is nothing to compare"
    np.testing.assert_allclose(found, expected, rtol, atol, equal_nan=False)  # noqa: TID251


def case(name, **changes):
    """A case of tests/data or runs/; `time__end` stands for "time.end"."""
    path = next(p for p in (DATA / f"{name}.toml", RUNS / f"{name}.toml") if p.exists())
    return fpsphere.load_case(path, {key.replace("__", "."): v for key, v in changes.items()})


def reference(name):
    return np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1).T


def assert_meets_reference(result, name, floor=1e-12):
    """Every cell of a reference, to 1 % and within twice the error bar and its own 0.2 %."""
    truth = np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True)
    clock, *columns = truth.dtype.names
    rows = abs(result.table[clock][:, None] - truth[clock]).argmin(axis=0)
    assert_close(result.table[clock][rows], truth[clock], rtol=1e-6)
    checked = 0
    for column in columns:
        values, errors = (result.table[column + end][rows] for end in ("", "_error"))
        known = (truth[column] > floor * (column != "energy_J")) & ~np.isnan(values)
        apart = abs(values - truth[column])[known]
        assert (apart <= 0.01 * truth[column][known]).all(), column
        assert (apart <= (2 * errors + 0.002 * truth[column])[known]).all(), column
        checked += known.sum()
    assert checked
    assert result.converged


def python(*arguments, ranks=1):
    return [
        *(["mpiexec", "-n", str(ranks)] if ranks > 1 else []),
        sys.executable,
        *map(str, arguments),
    ]


def command(*arguments, ranks=1):
    return python("-m", "fpsphere", *arguments, ranks=ranks)


def call(arguments, status=0, env=None, timeout=200, **options):
    done = subprocess.run(
        arguments,
        env=ENVIRONMENT | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
        stdin=subprocess.DEVNULL,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli(*arguments, ranks=1, **options):
    return call(command(*arguments, ranks=ranks), **options)


def invoke(*arguments, status=0):
    """Run a command in this process, which saves the second that a new one needs for its imports.

    Use `cli` where the process itself matters: for its environment, its limits or its signals.
    """
    import fpsphere.fvm.fipy_internals  # noqa: F401  # A command would choose FiPy's suite for good.

    streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            patch.object(sys, "argv", ["fpsphere", *map(str, arguments)]),
            patch.dict(os.environ),
            patch("fpsphere.plots.painter.start"),
            patch("fpsphere.runtime.startup.keep_freed_memory"),
            patch("fpsphere.cli.main.gc"),
            redirect_stdout(streams[0]),
            redirect_stderr(streams[1]),
            pytest.raises(SystemExit) as ending,
        ):
            main()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    stdout, stderr = (stream.buffer.getvalue().decode() for stream in streams)
    assert ending.value.code == status, stdout + stderr
    assert "Traceback" not in stderr
    return subprocess.CompletedProcess(arguments, status, stdout, stderr)


NO_PICTURES = "from fpsphere.plots import pictures; pictures.of = lambda _: {}\n"
"""A program that begins with this line draws nothing, which saves it about a second."""
_IN_TURN = """
import json, sys
from fpsphere.cli.main import main
for arguments in json.loads(sys.argv[1]):
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as ending:
        if ending.code:
            raise
"""


def several(*commands, ranks=1, **options):
    """Run the commands in one launch, and draw no pictures. Each of them must succeed."""
    listed = json.dumps([list(map(str, arguments)) for arguments in commands])
    return call(python("-c", NO_PICTURES + _IN_TURN, listed, ranks=ranks), **options)


def sets(**changes):
    return [
        word for key, v in changes.items() for word in ("--set", f"{key.replace('__', '.')}={v}")
    ]


def evolve(system, steps, model, state, end):
    """The state at `end`, by one of the solver's own loops."""
    from fpsphere.solve.step import Position

    for step in steps.march(system, model.segments(end), state, None, Position()):
        state = step.after
    return state


def system_of(model, mesh, scheme, end=1.0):
    from fpsphere.runtime.comm import Comm
    from fpsphere.solve.direct import ScipyBackend
    from fpsphere.wer.volumes.system import build_system

    return build_system(model, mesh.grid, scheme, end, ScipyBackend(Comm()))


def measurements(path, cell):
    (sheet,) = read_sheets([path], {}, [])
    context = Context(cell, driving_current(cell, None))
    return read_measurements(recognised(sheet, context), context)


def assert_same(one, other, rtol=2e-3):
    assert_close(fpsphere.run(one).wer, fpsphere.run(other).wer, rtol=rtol)


def on_ranks(ranks, name, **changes):
    several(["run", DATA / f"{name}.toml", "--out", "out", *sets(**changes)], ranks=ranks)
    return from_ranks("out", ranks)


def from_ranks(folder, ranks):
    result = fpsphere.load_result(folder)
    assert (result.summary["ranks"], result.summary["backend"]) == (ranks, "petsc")
    return result


def rerun(verdict, **changes):
    """Return the rate that `run` gives at the corner of a verdict."""
    cell = fpsphere.Case(**verdict["case"])
    result = fpsphere.run(cell.replace({k.replace("__", "."): v for k, v in changes.items()}))
    return result.tables.get("variation", result.table)[verdict["quantity"]][-1]
