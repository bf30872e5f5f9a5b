"""How this process was launched, and settings that only count if they are made at its start."""

import ctypes
import os
import sys

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_UNCOUNTED_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
FIPY_VIEWER = "fipy.viewers.matplotlibViewer"
"""This module is slow to load, and no command uses it."""


def _first(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), default)


def launched_ranks() -> int:
    """How many ranks the launcher says that it started, which needs no MPI library.

    Slurm's count is also set in a shell under `srun`, so it counts only in a task itself.
    """
    task = os.environ.get("SLURM_TASK_PID")
    terminal = "SLURM_PTY_PORT" in os.environ
    if terminal and task == str(os.getppid()):  # The command was typed in `srun --pty bash`.
        return 1
    if task == str(os.getpid()) or ("PMIX_RANK" in os.environ and not terminal):
        return _first((*_SIZE_VARIABLES, "SLURM_STEP_NUM_TASKS"), 1)
    return _first(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    return _first(_RANK_VARIABLES, 0) if launched_ranks() > 1 else 0


def is_lone() -> bool:
    """Return whether this process is known to have no other ranks, without asking MPI.

    Under Open MPI's own launcher, and under one that gives a rank but no count, MPI is asked.
    """
    if launched_ranks() > 1 or "OMPI_COMM_WORLD_SIZE" in os.environ:
        return False
    counted = any(name in os.environ for name in (*_SIZE_VARIABLES, "SLURM_STEP_NUM_TASKS"))
    return counted or not any(name in os.environ for name in _UNCOUNTED_RANK_VARIABLES)


def keep_freed_memory() -> None:
    """Have glibc reuse the large blocks of one solve for the next, not fetch fresh pages."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD
        mallopt(-1, 256 << 20)  # M_TRIM_THRESHOLD


def use_one_blas_thread() -> None:
    """Sparse solves gain nothing from BLAS threads, and ranks or workers would fight over cores."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
