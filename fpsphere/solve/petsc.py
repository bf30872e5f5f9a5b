"""PETSc's KSP as the linear back end, on one rank or many."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from petsc4py import PETSc
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.runtime.comm import Comm
from fpsphere.solve.linear import Backend, Layout, LinearMap, Pencil
from fpsphere.solve.petsc_calls import Call, Diverged, LargeResidual, Solve, translated
from fpsphere.solve.petsc_options import Options
from fpsphere.solve.petsc_schwarz import SCALED_TOLERANCE, RowScaling, cut_into_slabs
from fpsphere.solve.slabs import Slabs
from fpsphere.solve.tiled import Tiled

LOOSE_RESIDUAL = 1e-7
"""A larger relative residual gets a warning."""
PATIENCE = 60
"""The default Schwarz gives way to the direct solver after this many iterations, or two cycles of
FGMRES. It usually needs under ten."""
LARGE = 100_000
"""From this many unknowns on, MUMPS orders them on all ranks. Fewer take rank 0 under a second."""
SETUP, SOLVE = "Linear set-up", "Linear solve"
"""These are the stages that -log_view shows. All else is in its main stage."""


@dataclass(frozen=True, eq=False)
class _Equations:
    """diag(mass) + shift K, with what is known of its structure.

    `feeds` has the size of each cell's entry in the sink's row. With `external`, a package's LU is
    faster than PETSc's own.
    """

    matrix: Any
    shift: float
    external: bool = False
    ordering: str = ""
    slabs: Slabs | None = None
    mass: Array | None = None
    feeds: Array | None = None

    @property
    def is_short(self) -> bool:
        return self.slabs is not None and self.slabs.is_short(self.shift)


class PetscBackend(Backend):
    """By default a kept LU factorisation, or Schwarz for short steps on several ranks."""

    name = "petsc"

    def __init__(self, comm: Comm, options: str) -> None:
        super().__init__(comm)
        self.options = Options(options)
        self.residual = 0.0
        self._one_way: Solve | None = None
        self._petsc_comm = PETSc.COMM_WORLD if comm.size > 1 else PETSc.COMM_SELF
        self._stages = {name: PETSc.Log.Stage(name) for name in (SETUP, SOLVE)}
        self._stalled_from = math.inf
        """The default Schwarz has failed at this shift, and is not tried on larger ones."""
        self._orders_in_parallel = True
        """Whether MUMPS may be able to. It can only be asked by trying."""

    def _matrix(self, rows: sparse.csr_matrix) -> Any:
        rows.sort_indices()
        parts = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=parts, comm=self._petsc_comm)

    def product(self, rows: sparse.csr_matrix) -> LinearMap:
        if self.comm.size == 1:
            return super().product(rows)
        matrix = self._matrix(rows)
        return Call(matrix, matrix.mult, matrix.multTranspose)

    def pencil(self, mass: Array, rows: sparse.csr_matrix, layout: Layout) -> Pencil:
        parallel = self.comm.size > 1
        if layout.tiles is not None and not parallel and not self.options.has("pc_", "mat_"):
            return self._tiled(mass, rows, layout.tiles)
        first = sum(self.comm.gather(len(mass))[: self.comm.rank])
        diagonal = sparse.diags(mass, first, rows.shape, "csr")
        external = parallel or layout.tiles is not None
        losses = abs(rows[-1][:, first : first + len(mass) - 1].toarray()[0])

        def inverse(shift: float) -> LinearMap:
            matrix = self._matrix(diagonal + shift * rows)
            return self._inverse(
                _Equations(matrix, shift, external, "", layout.slabs, mass, shift * losses)
            )

        return inverse

    def _tiled(self, mass: Array, rows: sparse.csr_matrix, tiles: Array) -> Pencil:
        """In dense blocks PETSc's own LU runs on BLAS, several times faster than without."""
        tiled = cache(lambda: Tiled(mass, rows, tiles.reshape(-1, tiles.shape[-1])))

        def inverse(shift: float) -> LinearMap:
            blocks = tiled().blocks(shift)
            parts = (blocks.indptr, blocks.indices, blocks.data.ravel())
            matrix = PETSc.Mat().createBAIJ(
                blocks.shape, tiles.shape[-1], csr=parts, comm=self._petsc_comm
            )
            ordering = "natural" if tiled().narrow else "nd"
            equations = _Equations(matrix, shift, ordering=ordering)
            return tiled().untiled(self._inverse(equations), shift)

        return inverse

    def _inverse(self, equations: _Equations) -> LinearMap:
        """Many solvers have no transposed solve, and SuperLU_DIST's returns a wrong one.

        Those are set up again on the transposed matrix. Only one of them lives at a time, as
        PETSc lets two of SuperLU_DIST's share a process grid, which either then frees.
        """
        solve = self._set_up(equations, False)
        turned = False

        def attempt(vector: Array, transposed: bool) -> Array:
            nonlocal solve, turned
            if not solve.transposes and (solve is not self._one_way or turned != transposed):
                solve = self._set_up(equations, transposed)
                turned = transposed
            return self._solved(solve, vector, transposed != turned)

        def either(vector: Array, transposed: bool = False) -> Array:
            try:
                return attempt(vector, transposed)
            except Diverged:
                if solve.transposes or not self._may_give_way(equations):
                    raise
            self._stalled_from = min(self._stalled_from, equations.shift)
            self._drop_one_way()
            return attempt(vector, transposed)

        return either

    def _solved(self, solve: Solve, vector: Array, transposed: bool) -> Array:
        try:
            with self._stages[SOLVE], self.solving():
                solution = solve(vector, transposed)
        except LargeResidual:
            if solve.transposes and not self.options.given:
                raise Unstable from None  # the default LU fails only on a matrix with growing modes
            raise
        finally:
            self.work.count_solve(solve.iterations)
        self.residual = max(self.residual, solve.residual)
        return solution

    def _set_up(self, equations: _Equations, transposed: bool) -> Solve:
        self.free()
        try:
            with self._stages[SETUP], self.setting_up():
                matrix = equations.matrix.transpose(PETSc.Mat()) if transposed else equations.matrix
                ksp = self._ksp(matrix, equations)
                pc = ksp.getPC()
                scaling = None
                if pc.getType() == "asm" and equations.is_short:
                    scaling = _scaling(ksp, equations, transposed)
        except PETSc.Error as error:
            raise translated(error) from None
        solve = Solve(ksp, pc, scaling)
        self.solver = solve.name
        self._one_way = None if solve.transposes else solve
        return solve

    def _ksp(self, matrix: Any, equations: _Equations) -> Any:
        """Return a KSP that is set up, with the options laid over the defaults."""
        ksp = PETSc.KSP().create(self._petsc_comm)
        ksp.setOperators(matrix)
        pc = self._configure(ksp, equations)
        ksp.setFromOptions()
        if pc.getType() in ("lu", "redundant") and "ksp_type" not in self.options:
            ksp.setType("preonly")
        if pc.getType() == "asm" and equations.slabs:
            cut_into_slabs(pc, equations.slabs, equations.shift, self.options)
            if equations.is_short and "ksp_rtol" not in self.options:
                ksp.setTolerances(rtol=SCALED_TOLERANCE)
        if self._tries_parallel_ordering(pc, matrix):
            with self.options.trying("mat_mumps_icntl_28", "2"):
                ksp.setUp()
            if pc.getFactorMatrix().getMumpsInfog(1) < 0:  # It lacks ParMETIS and PT-Scotch.
                self._orders_in_parallel = False
                ksp.destroy()
                return self._ksp(matrix, equations)
        ksp.setUp()
        ksp.setUpOnBlocks()
        return ksp

    def _configure(self, ksp: Any, equations: _Equations) -> Any:
        """The defaults. docs/clusters.md has the measurements behind them."""
        ksp.setType("fgmres")
        most = PATIENCE if self._may_give_way(equations) else self.most_iterations
        ksp.setTolerances(rtol=1e-12, atol=1e-300, max_it=most)
        pc = ksp.getPC()
        pc.setType("lu")
        if self.comm.size > 1 and (not parallel_lu() or self._prefers_schwarz(equations)):
            pc.setType("asm")
        elif parallel_lu() and equations.external:
            pc.setFactorSolverType(parallel_lu())
        if equations.ordering:
            pc.setFactorOrdering(equations.ordering)
        self.options.default("sub_pc_type", "lu")
        self.options.default("mat_mumps_cntl_1", "0")
        self.options.default("mat_mumps_icntl_8", "0")
        self.options.default("mat_mumps_icntl_6", "0")
        # Ranks hand MUMPS their right-hand sides through rank 0: its distributed form can crash.
        self.options.default("mat_mumps_icntl_20", "0")
        return pc

    def _prefers_schwarz(self, equations: _Equations) -> bool:
        asks_for_direct = self.options.given.get("ksp_type") == "preonly"
        other = any(
            name.startswith(("pc_", "mat_")) and not name.startswith("pc_asm")
            for name in self.options.given
        )
        if self.comm.size == 1 or asks_for_direct or other:
            return False
        return equations.shift < self._stalled_from and equations.is_short

    def _may_give_way(self, equations: _Equations) -> bool:
        """Return whether Schwarz is in use by default alone, with a direct solver at hand."""
        own_choice = self.options.has("ksp_type", "ksp_max_it", "pc_", "sub_")
        return bool(parallel_lu()) and not own_choice and self._prefers_schwarz(equations)

    def _tries_parallel_ordering(self, pc: Any, matrix: Any) -> bool:
        return (
            self._orders_in_parallel
            and self.comm.size > 1
            and matrix.getSize()[0] >= LARGE
            and pc.getType() == "lu"
            and pc.getFactorSolverType() == "mumps"
            and not self.options.has("mat_mumps_icntl_28", "mat_mumps_icntl_7")
        )

    def warnings(self) -> list[str]:
        found = [
            f"The PETSc option -{name} was never read. Check its spelling, and that it belongs to "
            f"the solver in use ({self.solver})."
            for name in self.options.unused()
        ]
        if self.residual > LOOSE_RESIDUAL:
            found.append(
                f"The linear solves leave a relative residual of {self.residual:.0e}, which can "
                "swamp small rates. Tighten -ksp_rtol or use a direct solver."
            )
        if self._stalled_from < math.inf:
            found.append(
                f"Schwarz did not converge in {PATIENCE} iterations, so a direct solver took over. "
                "The rates are not affected. A larger -pc_asm_overlap may be faster."
            )
        return found

    def close(self) -> None:
        self._drop_one_way()
        self.options.restore()

    def _drop_one_way(self) -> None:
        if self._one_way:
            self._one_way.destroy()
        self._one_way = None

    def free(self) -> None:
        """petsc4py keeps the objects that Python has dropped until it is told to destroy them."""
        self._drop_one_way()
        PETSc.garbage_cleanup(self._petsc_comm)


@cache
def parallel_lu() -> str:
    """Return the package that factorises on several ranks, or nothing if this PETSc has none."""
    return next((p for p in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(p)), "")


def _scaling(ksp: Any, equations: _Equations, transposed: bool) -> RowScaling:
    assert equations.slabs is not None
    assert equations.mass is not None
    assert equations.feeds is not None
    return RowScaling(
        ksp, equations.slabs, equations.shift, equations.mass, equations.feeds, transposed
    )
