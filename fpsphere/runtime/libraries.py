"""Load MPI and PETSc, or find out why they cannot be used.

PETSc always starts MPI, and an MPI that fails to start ends the process. A lone process can do
without both, so it lets a fork of itself try first.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

from fpsphere.runtime.startup import FIPY_VIEWER, is_lone
from fpsphere.runtime.trial import Trial

_LONE_SETTINGS = {
    # These skip Open MPI's daemon and its probes of the network, which take 0.3 s.
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    # All lone processes would share one folder, which one can remove while another makes it.
    "OMPI_MCA_orte_create_session_dirs": "0",
}
_LAUNCHER_PREFIXES = ("SLURM_", "PMI_", "PMIX_")
"""Variables that begin so make MPI look for a launcher, and abort if it cannot talk to that."""


class Faults(NamedTuple):
    """Each field says why that library cannot be used, and is empty if it can."""

    mpi4py: str
    petsc: str


NOT_INSTALLED = "is not installed (scripts/test installs it on Debian)"


def is_started() -> bool:
    """Return whether MPI has been loaded, here or by the user's own program."""
    return any(sys.modules.get(name) for name in ("mpi4py.MPI", "petsc4py.PETSc"))


def has_petsc() -> bool:
    """Return whether petsc4py is installed, whether or not it works."""
    return bool(sys.modules.get("petsc4py") or find_spec("petsc4py"))


@cache
def begin_trial() -> Trial | None:
    """Start the trial if one is needed. Calling this early lets it run beside other work."""
    if sys.platform == "linux" and is_lone() and has_petsc() and not is_started():
        with suppress(OSError):  # There is no room for another process.
            return Trial(lambda: _load().petsc)
    return None


@cache
def load() -> Faults:
    """Start MPI and PETSc, as far as they work."""
    if is_lone() and not has_petsc():
        return Faults("", f"petsc4py {NOT_INSTALLED}")
    if fault := _fault_of_trial():
        return Faults(fault, fault)
    return _load()


def petsc_fault() -> str:
    """Return what `load` would say of PETSc. After a trial that takes no loading here."""
    trial = begin_trial()
    if trial and not (_fault_of_trial() or is_started()):
        return trial.answer
    return load().petsc


@cache
def _fault_of_trial() -> str:
    trial = begin_trial()
    failure = trial.failure() if trial else ""
    return failure and f"starting MPI and PETSc failed in a trial ({failure})"


def _load() -> Faults:
    with _lone_environment():
        return Faults(_load_mpi4py(), _load_petsc())


def _load_mpi4py() -> str:
    try:
        from mpi4py import MPI  # noqa: F401
    except Exception as error:  # Its wheel can be there without an MPI.
        return _fault("mpi4py", error)
    return ""


def _load_petsc() -> str:
    import numpy as np

    try:
        import petsc4py

        petsc4py.init(["fpsphere", "-no_signal_handler"])  # Its handler would abort on SIGTERM.
        from petsc4py import PETSc
    except Exception as error:  # A build for another NumPy, for one, raises a ValueError.
        return _fault("petsc4py", error)
    if np.dtype(PETSc.ScalarType) != np.float64:
        return f"this PETSc is built for {np.dtype(PETSc.ScalarType)}, and not for real doubles"
    return ""


def _fault(name: str, error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == name:
        return f"{name} {NOT_INSTALLED}"
    cause = " ".join(str(error).split())
    return f"{name} is installed but fails to load ({type(error).__name__}: {cause})"


@contextmanager
def _lone_environment() -> Iterator[None]:
    """Have the MPI of a lone process start by itself, whatever launcher is around.

    The changes are withdrawn afterwards: an `mpiexec` started from here must not inherit them.
    """
    changes: dict[str, str | None] = {}
    if is_lone():
        changes |= {name: value for name, value in _LONE_SETTINGS.items() if name not in os.environ}
        for name in os.environ:
            if name.startswith(_LAUNCHER_PREFIXES) and not name.startswith("PMIX_MCA_"):
                changes[name] = None
    with _environment(changes):
        yield


@contextmanager
def importing_fipy() -> Iterator[None]:
    """Keep FiPy from a solver suite that would fail to load, and from starting MPI its own way."""
    suite = (os.environ.get("FIPY_SOLVERS") or "petsc").lower()
    needs = {"trilinos": "PyTrilinos", "no-pysparse": "PyTrilinos"}
    if suite != "scipy" or not is_lone():
        load()
    if suite == "petsc":
        usable = not any(load())
    else:
        known = suite in ("scipy", "pyamg", "pyamgx", *needs)
        usable = known and find_spec(needs.get(suite, suite)) is not None
    # FiPy imports mpi4py.MPI with any suite. An entry of None makes that import fail.
    hidden = [] if usable and suite in needs else ["mpi4py.MPI"]
    if (
        sys.modules.get(FIPY_VIEWER, True) is None
    ):  # It would then load matplotlib only for its version.
        hidden.append("matplotlib")
    hidden = [name for name in hidden if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        with _environment({} if usable else {"FIPY_SOLVERS": "scipy"}):
            yield
    finally:
        for name in hidden:
            del sys.modules[name]


@contextmanager
def _environment(changes: dict[str, str | None]) -> Iterator[None]:
    """Change environment variables for a while. None removes one."""

    def apply(values: dict[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)
