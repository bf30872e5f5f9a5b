"""Process settings that only count if they are made before MPI or BLAS starts."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _first(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), default)


def launched_ranks() -> int:
    """How many ranks the launcher says that it started, which needs no MPI library.

    Slurm's count is also set in a shell under `srun`, so it counts only in a task itself.
    """
    task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    joined = "PMIX_RANK" in os.environ and "SLURM_PTY_PORT" not in os.environ
    return _first((*_SIZE_VARIABLES, *["SLURM_STEP_NUM_TASKS"] * (task or joined)), 1)


def launched_rank() -> int:
    return _first(_RANK_VARIABLES, 0) if launched_ranks() > 1 else 0


@cache
def prepare_mpi() -> None:
    """Start MPI and PETSc. A lone process skips Open MPI's daemon and probes, which take 0.3 s.

    The settings are withdrawn afterwards: an `mpiexec` started from here must not inherit them.
    """
    alone = launched_ranks() == 1 and "PMIX_RANK" not in os.environ
    quick = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    added = {name: value for name, value in quick.items() if alone and name not in os.environ}
    os.environ.update(added)
    try:
        try:
            from mpi4py import MPI  # noqa: F401
        except (ImportError, RuntimeError, OSError):  # its wheel can be there without an MPI
            sys.modules["mpi4py"] = None  # type: ignore[assignment]
        with suppress(ImportError, ValueError):  # ValueError: built for another NumPy
            import petsc4py

            petsc4py.init(["fpsphere", "-no_signal_handler"])  # its handler would abort on SIGTERM
    finally:
        for name in added:
            del os.environ[name]


@cache
def petsc_fault() -> str:
    """What to do to get a PETSc that can be used; nothing if there is one."""
    prepare_mpi()
    try:
        from petsc4py import PETSc
    except (ImportError, ValueError):
        return "install petsc4py (scripts/test does so on Debian)"
    import numpy as np

    if np.dtype(PETSc.ScalarType) != np.float64:
        return f"use a build for real doubles; this one has {np.dtype(PETSc.ScalarType)} scalars"
    return ""


@contextmanager
def usable_fipy_solvers() -> Iterator[None]:
    """While FiPy is imported, keep it from a solver suite that would fail to load."""
    asked = os.environ.get("FIPY_SOLVERS")
    needs = {"trilinos": "PyTrilinos", "no-pysparse": "PyTrilinos"}
    suite = (asked or "petsc").lower()
    if suite == "petsc":
        usable = not petsc_fault() and sys.modules.get("mpi4py") is not None
    else:
        usable = (
            suite in ("scipy", "pyamg", "pyamgx", *needs)
            and find_spec(needs.get(suite, suite)) is not None
        )
    if not usable:
        os.environ["FIPY_SOLVERS"] = "scipy"
    try:
        yield
    finally:
        os.environ.pop("FIPY_SOLVERS", None)
        os.environ.update({"FIPY_SOLVERS": asked} if asked is not None else {})


def keep_freed_memory() -> None:
    """Have glibc reuse the large blocks of one solve for the next, not fetch fresh pages."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD
        mallopt(-1, 256 << 20)  # M_TRIM_THRESHOLD


def use_one_blas_thread() -> None:
    """Sparse solves gain nothing from BLAS threads, and ranks or workers would fight over cores."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
