"""The linear algebra that a stepper needs from a back end."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.runtime.comm import Comm
from fpsphere.solve.slabs import Slabs
from fpsphere.solve.work import Work


class LinearMap(Protocol):
    def __call__(self, vector: Array, transposed: bool = False) -> Array: ...


Pencil = Callable[[float], LinearMap]


class Layout(NamedTuple):
    """What is known of a matrix's structure, for a back end that can use it.

    `tiles` [row, column, place] groups the unknowns into nearly dense blocks. The last unknown is
    in no tile, and feeds no other. `slabs` says how they lie in rows.
    """

    tiles: Array | None = None
    slabs: Slabs | None = None


class Backend:
    """A matrix is this rank's rows with all the columns; a vector is its own part."""

    name: str
    is_prescribed = False
    """Whether the user has asked for this back end or set it up, so that it must do all solves."""

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self.solver = ""
        self.work = Work()
        self.most_iterations = 2000
        """An iterative solve has diverged after this many, unless its options name a limit."""

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Count and time a factorisation, or the set-up of a preconditioner."""
        self.work.setups += 1
        began = time.perf_counter()
        try:
            yield
        finally:
            self.work.setup_seconds += time.perf_counter() - began

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Time a linear solve."""
        began = time.perf_counter()
        try:
            yield
        finally:
            self.work.solve_seconds += time.perf_counter() - began

    def product(self, rows: sparse.csr_matrix) -> LinearMap:
        columns = rows.T

        def multiply(vector: Array, transposed: bool = False) -> Array:
            return (columns if transposed else rows) @ vector  # type: ignore[no-any-return]

        return multiply

    def pencil(self, mass: Array, rows: sparse.csr_matrix, layout: Layout) -> Pencil:
        """From a shift to the inverse of diag(mass) + shift × rows."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        return []

    def free(self) -> None:
        """Free the matrices and factors that are no longer in use. All ranks must call this."""

    def close(self) -> None:
        """Give back whatever was set for this run."""
