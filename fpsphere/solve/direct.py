"""SciPy's direct solvers as the linear back end, in one process."""

from collections.abc import Callable
from functools import partial

from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.errors import SolverError
from fpsphere.solve import banded
from fpsphere.solve.linear import Backend, Layout, LinearMap, Pencil


class ScipyBackend(Backend):
    name = "scipy"

    def pencil(self, mass: Array, rows: sparse.csr_matrix, layout: Layout) -> Pencil:
        diagonal = sparse.diags(mass, format="csr")
        tiles = layout.tiles
        size = 0 if tiles is None else int((tiles[0] >= 0).sum())
        if 0 < size <= banded.WIDEST and banded.is_block_tridiagonal(rows, size):
            blocks = partial(banded.BlockTridiagonal, size=size)
            return lambda shift: self._counted(blocks, diagonal + shift * rows, "block LU")
        return lambda shift: self._counted(_superlu, diagonal + shift * rows, "SuperLU")

    def _counted(
        self,
        factorise: Callable[[sparse.csr_matrix], LinearMap],
        rows: sparse.csr_matrix,
        name: str,
    ) -> LinearMap:
        self.solver = name
        with self.setting_up():
            inverse = factorise(rows)

        def solve(vector: Array, transposed: bool = False) -> Array:
            self.work.count_solve()
            with self.solving():
                return inverse(vector, transposed)

        return solve


def _superlu(rows: sparse.csr_matrix) -> LinearMap:
    from scipy.sparse.linalg import splu

    # No row exchanges: they would multiply the fill, and mix large densities into small ones.
    try:
        factors = splu(rows.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SolverError(f"the LU factorisation failed: {error}") from None

    def solve(vector: Array, transposed: bool = False) -> Array:
        return factors.solve(vector, "T" if transposed else "N")  # type: ignore[no-any-return]

    return solve
