"""The choice between the linear back ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from fpsphere.errors import InputError
from fpsphere.runtime import libraries
from fpsphere.runtime.comm import Comm, world
from fpsphere.solve.direct import ScipyBackend
from fpsphere.solve.linear import Backend


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _StandIn(ScipyBackend):
    """SciPy in the place of a PETSc that is installed but cannot be used."""

    def warnings(self) -> list[str]:
        return [f"SciPy did the linear solves in the place of PETSc, as {libraries.load().petsc}."]


def _chosen(choice: str, petsc_options: str, comm: Comm) -> Backend:
    fault = "numerics.backend is scipy" if choice == "scipy" else libraries.load().petsc
    if not fault:
        from fpsphere.solve.petsc import PetscBackend

        backend = PetscBackend(comm, petsc_options)
        backend.is_prescribed = choice == "petsc" or bool(backend.options.given)
        return backend
    if comm.size > 1:
        need = "a parallel run"
    elif choice == "petsc":
        need = "backend = petsc"
    elif petsc_options.strip():
        need = "petsc_options"
    elif choice != "scipy" and libraries.has_petsc():
        return _StandIn(comm)
    else:
        return ScipyBackend(comm)
    raise InputError(
        f"numerics.backend: {need} needs PETSc, but {fault}. Change that, or do without {need}."
    )


def backend_name(choice: str) -> str:
    """Name the back end that `open_backend` would give, without the time to load PETSc."""
    if choice != "scipy" and not libraries.petsc_fault():
        return "petsc"
    return _chosen(choice, "", world()).name


@contextmanager
def open_backend(choice: str = "auto", petsc_options: str = "") -> Iterator[Backend]:
    """PETSc where it works, and SciPy otherwise. BLAS gets one thread meanwhile."""
    backend = _chosen(choice, petsc_options, world())
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield backend
    finally:
        backend.close()
