"""The linear algebra that a stepper needs from a back end."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.runtime.comm import Comm


class LinearMap(Protocol):
    def __call__(self, vector: Array, transposed: bool = False) -> Array: ...


Pencil = Callable[[float], LinearMap]


class Layout(NamedTuple):
    """What is known of a matrix's structure, for a back end that can use it.

    `tiles` [row, column, place] groups the unknowns into nearly dense blocks. The last unknown is
    in no tile, and feeds no other. `neighbourhood` gives, for a shift, the unknowns on which this
    rank's part of a solution depends, or None if they are too many.
    """

    tiles: Array | None = None
    neighbourhood: Callable[[float], Array | None] = lambda shift: None


class Backend:
    """A matrix is this rank's rows with all the columns; a vector is its own part."""

    name: str

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self.solver = ""
        self.factorisations = 0
        self.solves = 0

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

    def close(self) -> None:
        """Give back whatever was set for this run."""
