"""A process without other ranks works under any launcher, and needs no working MPI."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
from helpers import DATA, call, cli, python, sets

import fpsphere
from fpsphere.runtime import startup, trial

AXIAL = DATA / "axial-classic.toml"
ABORTS = {"OMPI_MCA_pml": "nonsense"}
"""Open MPI then ends the process in MPI_Init."""
TASK, SHELL = {"SLURM_TASK_PID": str(os.getpid())}, {"SLURM_TASK_PID": str(os.getppid())}
FOUR, TERMINAL = {"SLURM_STEP_NUM_TASKS": "4"}, {"SLURM_PTY_PORT": "1"}


@pytest.mark.parametrize(
    "env",
    [
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"},
        {"FIPY_SOLVERS": "trilinos"},
        {"FIPY_SOLVERS": "nonsense"},
        {"PYTHONPATH": "."},
    ],
    ids=["an srun shell", "a foreign suite", "no suite", "mpi4py without its library"],
)
def test_a_serial_run_works_in_odd_surroundings(env):
    Path("mpi4py").mkdir()
    Path("mpi4py/__init__.py").touch()
    Path("mpi4py/MPI.py").write_text("raise RuntimeError('cannot load MPI library')")
    call([Path(sys.executable).with_name("fpsphere"), "run", AXIAL, "--out", "out"], env=env)
    assert fpsphere.load_result("out").converged


def test_a_complex_petsc_is_passed_over_or_named():
    Path("petsc4py").mkdir()
    Path("petsc4py/__init__.py").write_text("def init(*_): pass")
    Path("petsc4py/PETSc.py").write_text("ScalarType = complex")
    assert "SciPy" in cli("run", AXIAL).stdout
    assert "complex128" in cli("run", AXIAL, *sets(numerics__backend="petsc"), status=2).stderr


SRUN = {
    "SLURM_JOBID": "7",
    "SLURM_JOB_ID": "7",
    "SLURM_STEPID": "0",
    "SLURM_STEP_ID": "0",
    "SLURM_NODELIST": "localhost",
    "SLURM_PROCID": "0",
    "SLURM_NTASKS": "1",
    "SLURM_STEP_NUM_TASKS": "1",
}
PROGRAM = f"""
import os, fpsphere
def settings():
    return {{k: v for k, v in os.environ.items() if k.startswith(("SLURM", "PMI", "OMPI", "FIPY"))}}
before = settings()
cell = fpsphere.load_case({str(AXIAL)!r})
result = fpsphere.run(cell)
rho, flux = fpsphere.fipy_equation(cell.replace({{"numerics.mesh": [1, 32]}}))
import fipy
(fipy.TransientTerm() + flux == 0).solve(var=rho, dt=0.1)
assert result.converged and settings() == before
print(result.summary["backend"], fipy.solvers.solver_suite, *result.warnings)
"""


def test_petsc_works_under_srun():
    cli("run", AXIAL, "--out", "out", "--", "-ksp_type", "gmres", "-pc_type", "ilu", env=SRUN)
    assert fpsphere.load_result("out").summary["linear_solver"] == "gmres + ilu"
    with_pmi = SRUN | {"PMI_RANK": "0", "PMI_SIZE": "1", "PMIX_RANK": "0"}
    assert call(python("-c", PROGRAM), env=with_pmi).stdout.startswith("petsc petsc")


def test_an_mpi_that_aborts_is_done_without_and_named():
    said = call(python("-c", PROGRAM), env=ABORTS).stdout
    assert said.startswith("scipy scipy")
    assert "component was not found" in said
    done = cli("run", AXIAL, *sets(numerics__backend="petsc"), env=ABORTS, status=2)
    assert "component was not found" in done.stderr


def test_info_starts_no_mpi():
    program = (
        "import atexit, sys; from fpsphere.cli.main import main\n"
        "atexit.register(lambda: print({'mpi4py.MPI', 'petsc4py.PETSc'} & set(sys.modules)))\n"
        "main()"
    )
    assert call(python("-c", program, "info", AXIAL, "--quiet"), env=SRUN).stdout == "set()\n"


def test_a_petsc_that_fails_to_load_is_not_called_missing():
    Path("petsc4py").mkdir()
    Path("petsc4py/__init__.py").write_text("raise ImportError('libpetsc.so: no such file')")
    cause = "installed but fails to load (ImportError: libpetsc.so: no such file)"
    assert cause in cli("run", AXIAL).stderr
    assert cli("run", AXIAL, ranks=2, status=2).stderr.count(cause) == 1


@pytest.mark.ranks
def test_a_program_that_starts_mpi_itself_keeps_its_ranks():
    """It does so even under a launcher whose variables are not known."""
    program = (
        "from mpi4py import MPI\nimport os\n"
        "for name in [n for n in os.environ if n.startswith(('OMPI_', 'PMI'))]:\n"
        "    del os.environ[name]\n"
        "from fpsphere.runtime.comm import world\nassert world().size == 2"
    )
    call(python("-c", program, ranks=2))


@pytest.mark.parametrize(
    ("variables", "lone"),
    [
        ({}, True),
        (SRUN | TASK | {"PMIX_RANK": "0"}, True),
        (FOUR | SHELL | TERMINAL | {"PMIX_RANK": "0"}, True),
        (FOUR | SHELL | TERMINAL | {"PMI_RANK": "0", "PMI_SIZE": "4"}, True),
        (FOUR | TASK, False),
        (FOUR | SHELL | {"PMIX_RANK": "1"}, False),
        (SRUN | TERMINAL | {"PMI_RANK": "1", "PMI_SIZE": "2"}, False),
        ({"OMPI_COMM_WORLD_SIZE": "1"}, False),
        ({"PMIX_RANK": "1"}, False),
    ],
)
def test_which_launches_are_of_a_lone_process(monkeypatch, variables, lone):
    monkeypatch.setattr(os, "environ", dict(variables))
    assert startup.is_lone() == lone


def test_a_trial_reports_a_crash_and_a_hang(monkeypatch):
    assert trial.Trial(lambda: os.write(2, b"noise")).failure() == ""
    assert trial.Trial(lambda: signal.raise_signal(signal.SIGKILL)).failure() == "Killed"
    monkeypatch.setattr(trial, "SECONDS", 1)
    assert "did not end" in trial.Trial(lambda: time.sleep(100)).failure()
