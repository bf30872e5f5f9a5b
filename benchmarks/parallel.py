"""Runs on several cores. The arguments name the parts to run; by default all.

| Part | Measures |
|---|---|
| `sweep`, `large` | Two cores against one, on 16 points and on 2 million cells |
| `recipes` | `fpsphere solvers`, on long steps and short ones |
| `slabs` | The iterations and the tails of the paper's method, on real ranks and emulated slabs |
| `memory` | Rank 0 against the median rank |
| `devices` | Schwarz against a direct solve, on random devices |

The last three print counts and sizes, which hold on more ranks than cores and on a busy machine.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ROOT, against_target, case, dotted, finish, process
from devices import random_device

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Watch
from fpsphere.solve.backend import open_backend
from fpsphere.wer.fixed import fixed_solve

DIRECT = "-pc_type lu -pc_factor_mat_solver_type"
RANK_METER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
rank = os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"]
open(f"peak-{rank}", "w").write(str(usage.ru_maxrss / 1e6))
sys.exit(bool(status))
"""
"""This measures each rank from outside, so that its peak includes the files and the plots."""


def sweep() -> None:
    grid = {
        "field.magnitude": ["100 Oe", "140 Oe", "180 Oe", "220 Oe"],
        "field.theta": ["60 deg", "80 deg", "100 deg", "120 deg"],
    }
    changes = {f"sweep.{key}": values for key, values in grid.items()} | {"time.end": "20 ns"}
    one, two = (
        process("sweep", "immunity", "--workers", n, changes=changes).seconds for n in (1, 2)
    )
    print(f"16 points: {one:.3g} s on one core, {two:.3g} s on two")
    against_target("sweep, two cores over one", one / two, 1.7)


def large() -> None:
    numerics = {"scheme": "central", "mesh": [512, 4096], "stepper": "theta", "dt": "1e-3 tau"}
    changes = dotted(numerics) | {"time.end": "0.04 tau", "time.every": "0.02 tau"}
    changes |= {"numerics.rates": ["wer"]}
    runs = {}
    options = {"LU": f"{DIRECT} petsc", "MUMPS": f"{DIRECT} mumps", "default": ""}
    for recipe, ranks in (("LU", 1), ("MUMPS", 1), ("default", 2)):
        run = runs[recipe] = process(
            "run", "stt-field", "--", *options[recipe].split(), changes=changes, ranks=ranks
        )
        print(
            f"{recipe} on {ranks}: {run.seconds:.3g} s, {run.gigabytes:.3g} GB a rank", flush=True
        )
    one, two = min(runs["LU"], runs["MUMPS"], key=lambda run: run.seconds), runs["default"]
    against_target("two ranks over the best serial solver", one.seconds / two.seconds, 1.5)
    against_target(
        "memory of each of two ranks over one's", two.gigabytes / one.gigabytes, most=0.65
    )


def recipes() -> None:
    short = {"time.end": "0.02 tau", "time.every": "0.02 tau", "numerics.floor": 1e-20}
    for label, name, changes in (
        ("long steps, high-order", "stt-field", dotted({"mesh": [64, 128], "dt": "0.5 tau"})),
        ("short steps, central", "paper-method", short),
    ):
        table = process("solvers", name, changes=changes).result.table
        print(label)
        for row, recipe in enumerate(table["recipe"]):
            columns = ("iterations_max", "setup_s", "solve_s", "memory_GB", "tail_error")
            figures = ", ".join(f"{column} {table[column][row]:.2g}" for column in columns)
            print(f"  {recipe}: {figures if table['converged'][row] else table['cause'][row]}")


def slabs() -> None:
    """Take 20 steps from the start, where `p_switch` is tiny, and from 11 tau, where `wer` is."""
    late = {"time.end": "11 tau", "output.snapshots": 2, "numerics.rates": ["wer"]}
    late |= {"numerics": {"scheme": "central", "mesh": [128, 1024]}}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "densities.npy"
        np.save(file, fpsphere.run(case("paper-method", late)).densities.rho)
        exact = None
        for ranks, blocks in ((1, 0), (2, 0), (4, 0), (8, 0), (16, 0), (1, 64), (1, 256)):
            options = f"-pc_type asm -pc_asm_blocks {blocks}" if blocks else ""
            words = [
                "mpiexec",
                "-n",
                str(ranks),
                sys.executable,
                __file__,
                "--steps",
                file,
                options,
            ]
            found = json.loads(
                subprocess.check_output(words, env=os.environ, stdin=subprocess.DEVNULL)
            )
            exact = exact or found["tails"]
            errors = abs(np.divide(found["tails"], exact) - 1)
            label = f"{blocks} emulated slabs" if blocks else f"{ranks} ranks"
            print(
                f"{label}: {found['solver']}, {found['mean']:.1f} iterations on average; tails of "
                f"{exact[0]:.0e} and {exact[1]:.0e} are off by {errors[0]:.0e} and {errors[1]:.0e}"
            )
            against_target(f"{label}, most iterations", found["max"], most=10)
            against_target(f"{label}, tail error", errors.max(), most=1e-6)


def _steps_from(file: str, options: str) -> None:
    """Each rank of `slabs` runs this."""
    reduced = reduction(case("paper-method", {"time.end": "0.02 tau", "time.every": "0.02 tau"}))
    solve = fixed_solve(reduced.problem, reduced.numerics, Watch())
    tails = []
    with open_backend("petsc", options) as backend:
        for density in np.load(file):
            run = solve.evolution(backend)
            run.state.density = np.append(density[run.grid.rows], 0)
            list(run.advance())
            tails.append(min(run.state.values[-1]))
        iterations = backend.work.figures(world())["linear_iterations"]
    if world().rank == 0:
        print(json.dumps({"tails": tails, "solver": backend.solver, **iterations}))


def memory() -> None:
    for label, step, counts in (("short", 1e-3, (2, 4, 8, 16)), ("long", 0.5, (4,))):
        changes = ["numerics.mesh=[256, 2048]", f"numerics.dt={step} tau"]
        changes += [f"time.end={4 * step} tau", f"time.every={2 * step} tau"]
        command = [sys.executable, "-m", "fpsphere", "run", ROOT / "runs/paper-method.toml"]
        command += ["--quiet", "--out", "out", *(f"--set={change}" for change in changes)]
        for ranks in counts:
            with tempfile.TemporaryDirectory() as folder:
                launcher = ["mpiexec", "-n", str(ranks), sys.executable, "-c", RANK_METER]
                subprocess.run(
                    launcher + command, cwd=folder, env=os.environ, check=True, capture_output=True
                )
                peaks = [float(Path(folder, f"peak-{k}").read_text()) for k in range(ranks)]
                summary = fpsphere.load_result(Path(folder, "out")).summary
            median = np.median(peaks)
            print(
                f"{label} steps on {ranks} ranks: {summary['linear_solver']}, at most "
                f"{summary['linear_iterations']['max']} iterations; rank 0 takes {peaks[0]:.3f} GB "
                f"and the median rank {median:.3f} GB"
            )
            if label == "short":
                against_target("rank 0 over the median rank", peaks[0] / median, most=1.2)


def devices() -> None:
    """Each device gets a random mesh, scheme, stepper and count of slabs, and 60 short steps."""
    worst = 0.0
    for seed in range(24):
        rng = np.random.default_rng(seed)
        tables = random_device(seed)
        hard = float(tables["device"].get("hard_field", "0").split()[0])
        step = rng.uniform(0.02, 0.06) * tables["device"]["alpha"] / (1 + hard)
        tables["time"] = {"end": f"{60 * step} tau", "every": f"{10 * step} tau"}
        tables["time"]["relax"] = f"{20 * step} tau"
        tables["numerics"] = {
            "scheme": str(rng.choice(["central", "sg", "hybrid", "upwind", "high-order"])),
            "mesh": [int(rng.choice([12, 16, 24])), int(rng.integers(150, 400))],
            "rates": ["wer", "p_switch", "wer_settled", "p_switch_settled"],
            "floor": 1e-18,
        }
        stepper = ("Crank-Nicolson", "implicit Euler", "default", "chosen")[rng.integers(4)]
        if stepper != "chosen":
            tables["numerics"]["dt"] = f"{step} tau"
        if theta := {"Crank-Nicolson": 0.5, "implicit Euler": 1}.get(stepper):
            tables["numerics"]["theta"] = theta
        blocks = rng.choice([2, 3, 8, 32])
        result = fpsphere.solvers(
            fpsphere.Case(**tables), [f"-pc_type asm -pc_asm_blocks {blocks}"]
        )
        error = result.tail_error[0] if result.table["converged"][0] else np.inf
        worst = max(worst, error)
        print(
            f"{seed}: {tables['numerics']['scheme']}, {stepper} steps, {blocks} slabs: at most "
            f"{result.iterations_max[0]} iterations, rates down to {result.summary['tail']:.0e} "
            f"off by {error:.0e} {result.cause[0]}",
            flush=True,
        )
    against_target("the largest error of a rate", worst, most=1e-6)


PARTS = {part.__name__: part for part in (sweep, large, recipes, slabs, memory, devices)}
if sys.argv[1:2] == ["--steps"]:
    _steps_from(*sys.argv[2:])
else:
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
finish()
