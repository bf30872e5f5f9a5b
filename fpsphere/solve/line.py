"""The matrices of a line of cells in LAPACK's band storage, for a drive that keeps changing.

A line is factorised in some 50 µs. Adding sparse matrices and handing them to a back end takes
thirty times as long, which matters once every stage of a step has a matrix of its own.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.solve.linear import Backend, LinearMap


class Line:
    """K is the first of the `matrices` plus a weighted sum of the others.

    The last unknown lies outside the band. Any other may feed it, and it feeds none.
    """

    def __init__(
        self, mass: Array, matrices: Sequence[sparse.csr_matrix], backend: Backend
    ) -> None:
        self._mass = mass
        self._backend = backend
        entries = [matrix[:-1, :-1].tocoo() for matrix in matrices]
        self._width = max(int(abs(own.row - own.col).max(initial=0)) for own in entries)
        # These are [matrix, column, diagonal], as LAPACK stores a band by its columns.
        self._bands = np.zeros((len(matrices), len(mass) - 1, 2 * self._width + 1))
        for band, own in zip(self._bands, entries, strict=True):
            np.add.at(band, (own.col, self._width + own.row - own.col), own.data)
        self._last_rows = np.array([matrix[-1, :-1].toarray()[0] for matrix in matrices])

    def maps(self, weights: Array, shift: float) -> tuple[LinearMap, LinearMap]:
        """Return the product with K, and the inverse of diag(mass) + shift K."""
        weights = np.append(1, weights)
        band = (weights @ self._bands.reshape(len(weights), -1)).reshape(self._bands.shape[1:])
        last_row = weights @ self._last_rows
        cells, width, mass, backend = len(band), self._width, self._mass, self._backend

        def product(vector: Array, transposed: bool = False) -> Array:
            own = blas.dgbmv(cells, cells, width, width, 1, band.T, vector[:-1], trans=transposed)
            if transposed:
                return np.append(own + vector[-1] * last_row, 0)
            return np.append(own, last_row @ vector[:-1])

        backend.solver = "band LU"
        with backend.setting_up():
            shifted = np.zeros((cells, 3 * width + 1))
            shifted[:, width:] = shift * band
            shifted[:, 2 * width] += mass[:-1]
            factors, order, singular = lapack.dgbtrf(shifted.T, width, width, overwrite_ab=True)
        if singular:
            raise Unstable

        def inverse(vector: Array, transposed: bool = False) -> Array:
            backend.work.count_solve()
            last = vector[-1] / mass[-1]
            given = vector[:-1] - last * shift * last_row if transposed else vector[:-1]
            with backend.solving():
                own = lapack.dgbtrs(factors, width, width, given, order, trans=transposed)[0]
            return np.append(own, last if transposed else last - shift * last_row @ own / mass[-1])

        return product, inverse
