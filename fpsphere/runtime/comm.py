"""The few collective operations that the package needs, with or without MPI."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from fpsphere.errors import InputError
from fpsphere.runtime import libraries, startup

T = TypeVar("T")
FAILURE_WAIT = 30.0
"""Ranks that fail together get to say so within these seconds, even on a crowded node."""


class Comm:
    """An mpi4py communicator, or a lone process where `mpi` is None."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = mpi.rank if mpi else 0
        self.size: int = mpi.size if mpi else 1

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return self.mpi.allgather(value) if self.mpi else [value]

    def sum(self, value: Any) -> Any:
        """Added in rank order, so that all ranks get the same bits and take the same branches."""
        return np.sum(self.gather(value), axis=0) if self.mpi else value

    def max(self, value: float) -> float:
        return float(np.max(self.gather(value))) if self.mpi else float(value)

    def together(self, action: Callable[[], T]) -> T:
        """Run `action` on each rank; if it fails on any, raise that error on all."""
        if not self.mpi:
            return action()
        failure = None
        try:
            value = action()
        except (InputError, OSError) as error:
            failure = error
        for reported in self.gather(failure):
            if reported:
                raise reported
        return value

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0, and give every rank its value or its error."""
        value: Any = self.together(lambda: None if self.rank else action())
        return self.gather(value)[0]  # type: ignore[no-any-return]

    def all_have_failed(self) -> bool:
        """Called by a rank whose solve has failed: return whether all others call it too.

        If they do not, they are waiting for this rank inside the solve, and the job cannot go on.
        """
        if not self.mpi:
            return True
        everyone = failure_channel().Ibarrier()
        deadline = time.monotonic() + FAILURE_WAIT
        while not everyone.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True


_ALONE = ContextVar("alone", default=False)


def world() -> Comm:
    """The ranks that share the present solve."""
    return Comm() if _ALONE.get() else _launched()


def is_alone() -> bool:
    return _ALONE.get()


@contextmanager
def alone() -> Iterator[None]:
    """Let each rank solve cases of its own."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


@cache
def _launched() -> Comm:
    if startup.is_lone() and not libraries.is_started():
        return Comm()
    faults = [fault for fault in libraries.load() if fault]
    library = None if faults else sys.modules.get("mpi4py.MPI")
    mpi = library.COMM_WORLD if library and library.COMM_WORLD.size > 1 else None
    if mpi is None and startup.launched_ranks() > 1:
        cause = ", and ".join(faults) or "MPI sees only one rank; give srun its --mpi"
        raise InputError(
            f"started on {startup.launched_ranks()} ranks, but a parallel run needs PETSc and "
            f"mpi4py, built for this launcher's MPI. Here {cause}. Mend that, or run without the "
            "launcher."
        )
    if mpi:
        failure_channel()
    return Comm(mpi)


@cache
def failure_channel() -> Any:
    """A communicator of its own, on which ranks can meet while others are stuck in a solve."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()
