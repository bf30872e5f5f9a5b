"""The choice between the linear back ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from fpsphere.errors import InputError
from fpsphere.runtime.comm import world
from fpsphere.runtime.startup import petsc_fault
from fpsphere.solve.direct import ScipyBackend
from fpsphere.solve.linear import Backend


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def open_backend(choice: str = "auto", petsc_options: str = "") -> Iterator[Backend]:
    """PETSc where it is installed, and SciPy otherwise. BLAS gets one thread meanwhile."""
    comm = world()
    if choice != "scipy" and not petsc_fault():
        from fpsphere.solve.petsc import PetscBackend

        backend: Backend = PetscBackend(comm, petsc_options)
    elif comm.size > 1 or choice == "petsc" or petsc_options.strip():
        need = (
            "a parallel run"
            if comm.size > 1
            else "backend = petsc"
            if choice == "petsc"
            else "petsc_options"
        )
        remedy = "set numerics.backend to auto" if choice == "scipy" else petsc_fault()
        raise InputError(f"numerics.backend: {need} needs PETSc; {remedy}, or do without {need}.")
    else:
        backend = ScipyBackend(comm)
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield backend
    finally:
        backend.close()
