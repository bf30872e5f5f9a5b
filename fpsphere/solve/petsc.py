"""PETSc's KSP as the linear back end, on one rank or many."""

from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError, Unstable
from fpsphere.runtime.comm import Comm
from fpsphere.solve.linear import Backend, Layout, LinearMap, Pencil
from fpsphere.solve.petsc_options import Options
from fpsphere.solve.tiled import Tiled

_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if isinstance(v, int)}
_BAD_OPTION_CODES = (56, 62, 63, 86, 92)
_TRANSPOSING = ("petsc", "mumps")
LOOSE_RESIDUAL, FAILED_RESIDUAL = 1e-7, 1e-3


class PetscBackend(Backend):
    """A kept LU factorisation by default, and whatever the options ask for otherwise."""

    name = "petsc"

    def __init__(self, comm: Comm, options: str) -> None:
        super().__init__(comm)
        self.options = Options(options)
        self.residual = 0.0
        self._one_way: _Solve | None = None
        self._petsc_comm = PETSc.COMM_WORLD if comm.size > 1 else PETSc.COMM_SELF

    def _matrix(self, rows: sparse.csr_matrix) -> Any:
        rows.sort_indices()
        parts = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=parts, comm=self._petsc_comm)

    def product(self, rows: sparse.csr_matrix) -> LinearMap:
        if self.comm.size == 1:
            return super().product(rows)
        matrix = self._matrix(rows)
        return _Call(matrix, matrix.mult, matrix.multTranspose)

    def pencil(self, mass: Array, rows: sparse.csr_matrix, layout: Layout) -> Pencil:
        parallel = self.comm.size > 1
        if layout.tiles is not None and not parallel and not self.options.has("pc_", "mat_"):
            return self._tiled(mass, rows, layout.tiles)
        first = sum(self.comm.gather(len(mass))[: self.comm.rank])
        diagonal = sparse.diags(mass, first, rows.shape, "csr")
        external = parallel or layout.tiles is not None
        return lambda shift: self._factorised(
            self._matrix(diagonal + shift * rows), external, subdomain=layout.neighbourhood(shift)
        )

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
            return tiled().untiled(self._factorised(matrix, False, ordering), shift)

        return inverse

    def _factorised(
        self, matrix: Any, external: bool, ordering: str = "", subdomain: Array | None = None
    ) -> LinearMap:
        """Many solvers have no transposed solve, and SuperLU_DIST's returns a wrong one.

        Those are set up again on the transposed matrix. Only one of them lives at a time, as
        PETSc lets two of SuperLU_DIST's share a process grid, which either then frees.
        """
        solves = {False: self._set_up(matrix, external, ordering, subdomain)}
        if solves[False].transposes:
            return solves[False]

        def either(vector: Array, transposed: bool = False) -> Array:
            if transposed not in solves or solves[transposed] is not self._one_way:
                turned = matrix.transpose(PETSc.Mat()) if transposed else matrix
                solves[transposed] = self._set_up(turned, external, ordering, subdomain)
            return solves[transposed](vector)

        return either

    def _set_up(
        self, matrix: Any, external: bool, ordering: str, subdomain: Array | None
    ) -> "_Solve":
        self.factorisations += 1
        self._free()
        ksp = PETSc.KSP().create(self._petsc_comm)
        ksp.setOperators(matrix)
        try:
            pc = self._configure(ksp, external, subdomain is not None)
            if ordering:
                pc.setFactorOrdering(ordering)
            ksp.setFromOptions()
            if pc.getType() in ("lu", "redundant") and "ksp_type" not in self.options:
                ksp.setType("preonly")
            if (
                pc.getType() == "asm"
                and subdomain is not None
                and not self.options.has("ksp_", "pc_", "sub_")
            ):
                ksp.setType("preonly")  # each subdomain's solve is exact on its own slab
            if pc.getType() == "asm" and subdomain is not None and not self.options.has("pc_asm"):
                indices = PETSc.IS().createGeneral(subdomain.astype(PETSc.IntType), PETSc.COMM_SELF)
                pc.setASMLocalSubdomains(1, [indices])
                pc.setASMOverlap(0)
            ksp.setUp()
        except PETSc.Error as error:
            raise _translated(error) from None
        package = f" ({pc.getFactorSolverType()})" if pc.getType() == "lu" else ""
        self.solver = f"{ksp.getType()} + {pc.getType()}{package}"
        solve = _Solve(self, ksp)
        self._one_way = None if solve.transposes else solve
        return solve

    def _configure(self, ksp: Any, external: bool, local: bool) -> Any:
        """The defaults. docs/clusters.md has the measurements behind them."""
        ksp.setType("fgmres")
        ksp.setTolerances(rtol=1e-12, atol=1e-300, max_it=2000)
        pc = ksp.getPC()
        pc.setType("lu")
        packages = [p for p in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(p)]
        if self.comm.size > 1 and (not packages or (local and not self.options.has("pc_", "mat_"))):
            pc.setType("asm")
        elif packages and external:
            pc.setFactorSolverType(packages[0])
        self.options.default("sub_pc_type", "lu")
        self.options.default("mat_mumps_cntl_1", "0")
        self.options.default("mat_mumps_icntl_8", "0")
        self.options.default("mat_mumps_icntl_6", "0")
        # Ranks hand MUMPS their right-hand sides through rank 0: its distributed form can crash.
        self.options.default("mat_mumps_icntl_20", "0")
        return pc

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
        return found

    def close(self) -> None:
        self._drop_one_way()
        self.options.restore()

    def _drop_one_way(self) -> None:
        if self._one_way:
            self._one_way.destroy()
        self._one_way = None

    def _free(self) -> None:
        """petsc4py keeps the objects that Python has dropped until it is told to destroy them."""
        self._drop_one_way()
        PETSc.garbage_cleanup(self._petsc_comm)


class _Call:
    """A PETSc operation on NumPy arrays."""

    def __init__(self, matrix: Any, forward: Any, backward: Any) -> None:
        self._actions = (forward, backward)
        self._in, self._out = matrix.createVecs()

    def __call__(self, vector: Array, transposed: bool = False) -> Array:
        self._in.setArray(vector)
        self._actions[transposed](self._in, self._out)
        return np.array(self._out.getArray(True))


class _Solve(_Call):
    """A solve that is not taken on trust: `preonly` calls any preconditioner converged."""

    def __init__(self, backend: PetscBackend, ksp: Any) -> None:
        self._matrix = ksp.getOperators()[0]
        super().__init__(self._matrix, ksp.solve, ksp.solveTranspose)
        self._backend = backend
        self._ksp = ksp
        self._count = 0
        pc = ksp.getPC()
        self.transposes = pc.getType() == "lu" and pc.getFactorSolverType() in _TRANSPOSING

    def destroy(self) -> None:
        self._ksp.reset()

    def __call__(self, vector: Array, transposed: bool = False) -> Array:
        backend = self._backend
        try:
            solution = super().__call__(vector, transposed)
        except PETSc.Error as error:
            raise _translated(error) from None
        backend.solves += 1
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            raise self._diverged(_REASONS.get(reason, str(reason)))
        if self._count % 50 == 0:
            check = self._in.duplicate()
            (self._matrix.multTranspose if transposed else self._matrix.mult)(self._out, check)
            check.axpy(-1, self._in)
            residual = check.norm() / max(self._in.norm(), 1e-300)
            if not residual < FAILED_RESIDUAL:
                if self.transposes and not backend.options.given:
                    raise Unstable  # the default LU fails only on a matrix with growing modes
                raise self._diverged(f"relative residual {residual:.1e}")
            backend.residual = max(backend.residual, residual)
        self._count += 1
        return solution

    def _diverged(self, cause: str) -> SolverError:
        return SolverError(
            f"the linear solve with {self._backend.solver} diverged ({cause}). Use a stronger "
            "preconditioner, such as -pc_type lu, or a shorter numerics.dt."
        )


def _translated(error: Any) -> Exception:
    lines = [
        line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line
    ]
    detail = " ".join(lines) or str(error)
    if error.ierr in _BAD_OPTION_CODES:
        return InputError(f"numerics.petsc_options: PETSc cannot use them. {detail}")
    return SolverError(f"PETSc failed: {detail}")
