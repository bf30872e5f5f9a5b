"""Block elimination for a narrow band. On BLAS it is two to three times faster than SuperLU."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from fpsphere.arrays import Array
from fpsphere.errors import SolverError

WIDEST = 560
"""Beyond this block size, SuperLU's sparse ordering wins."""


def is_block_tridiagonal(rows: sparse.csr_matrix, size: int) -> bool:
    """Leaves aside the last unknown, as `BlockTridiagonal` does."""
    blocks = np.repeat(np.arange(rows.shape[0] - 1) // size, np.diff(rows.indptr[:-1]))
    return bool((abs(rows.indices[: len(blocks)] // size - blocks) <= 1).all())


class BlockTridiagonal:
    """The inverse of a matrix whose blocks of `size` unknowns couple only to the next ones.

    The last unknown is a block of its own, which any other may feed and which feeds none.
    """

    def __init__(self, rows: sparse.csr_matrix, size: int) -> None:
        count = rows.shape[0] - 1
        self._parts = [slice(a, b) for a, b in pairwise([*range(0, count, size), count])]
        self._last = rows[-1].toarray()[0]
        strips = [rows[part] for part in self._parts]
        self._below = [strip[:, part] for strip, part in zip(strips[1:], self._parts, strict=False)]
        self._above = [strip[:, part] for strip, part in zip(strips, self._parts[1:], strict=False)]
        self._inverses: list[Array] = []
        for k, (strip, part) in enumerate(zip(strips, self._parts, strict=True)):
            pivot = strip[:, part].toarray(order="F")
            if k:
                carried = blas.dgemm(1, self._inverses[-1], self._above[k - 1].toarray(order="F"))
                pivot = blas.dgemm(-1, self._below[k - 1].toarray(order="F"), carried, 1, pivot)
            factors, order, singular = lapack.dgetrf(pivot, overwrite_a=True)
            if singular:
                raise SolverError("the LU factorisation failed: the matrix is singular.")
            self._inverses.append(lapack.dgetri(factors, order, 64 * size, overwrite_lu=True)[0])
        self._transposes = ([a.T for a in self._above], [b.T for b in self._below])

    def __call__(self, vector: Array, transposed: bool = False) -> Array:
        below, above = self._transposes if transposed else (self._below, self._above)
        parts = self._parts
        last = self._last
        x = vector.copy()
        if transposed:
            x[:-1] -= x[-1] / last[-1] * last[:-1]
        for k, (part, inverse) in enumerate(zip(parts, self._inverses, strict=True)):
            rest = x[part] - below[k - 1] @ x[parts[k - 1]] if k else x[part]
            x[part] = blas.dgemv(1, inverse, rest, trans=transposed)
        for k in reversed(range(len(above))):
            x[parts[k]] -= blas.dgemv(
                1, self._inverses[k], above[k] @ x[parts[k + 1]], trans=transposed
            )
        x[-1] = (x[-1] - (0 if transposed else last[:-1] @ x[:-1])) / last[-1]
        return x
