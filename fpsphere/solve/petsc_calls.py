"""PETSc's products and solves as functions of NumPy arrays, and its errors as this package's."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError
from fpsphere.solve.petsc_schwarz import RowScaling

_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if isinstance(v, int)}
_BAD_OPTION_CODES = (56, 62, 63, 86, 92)
_TRANSPOSING = ("petsc", "mumps")
FAILED_RESIDUAL = 1e-3
"""A solve that leaves this relative residual has failed, whatever PETSc says of it."""
CHECKED = 50
"""The residual is computed in one of this many solves, which costs little."""


class Diverged(SolverError):
    """A linear solve gave no solution."""

    def __init__(self, solver: str, cause: str) -> None:
        super().__init__(solver, cause)
        self.solver = solver
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"the linear solve with {self.solver} diverged ({self.cause}). Use a stronger "
            "preconditioner, such as -pc_type lu, or a shorter numerics.dt."
        )


class Call:
    """A PETSc operation on NumPy arrays."""

    def __init__(self, matrix: Any, forward: Any, backward: Any) -> None:
        self._actions = (forward, backward)
        self._in, self._out = matrix.createVecs()

    def __call__(self, vector: Array, transposed: bool = False) -> Array:
        self._in.setArray(vector)
        self._actions[transposed](self._in, self._out)
        return np.array(self._out.getArray(True))


class Solve(Call):
    """A solve that is not taken on trust: `preonly` calls any preconditioner converged.

    `pc` is the preconditioner that the options chose. `residual` is the largest that was seen.
    """

    def __init__(self, ksp: Any, pc: Any, scaling: RowScaling | None) -> None:
        self._matrix = ksp.getOperators()[0]
        super().__init__(self._matrix, ksp.solve, ksp.solveTranspose)
        self._ksp = ksp
        self._pc = pc
        self._scaling = scaling
        self._count = 0
        package = pc.getFactorSolverType() if pc.getType() == "lu" else ""
        self.name = f"{ksp.getType()} + {pc.getType()}" + (f" ({package})" if package else "")
        self.transposes = package in _TRANSPOSING
        self.residual = 0.0

    @property
    def iterations(self) -> int:
        """Those of the latest solve."""
        return int(self._ksp.getIterationNumber())

    def destroy(self) -> None:
        self._matrix.destroy()
        self._ksp.destroy()
        self._pc.destroy()

    def __call__(self, vector: Array, transposed: bool = False) -> Array:
        scaling = self._scaling
        try:
            solution = super().__call__(scaling.scaled(vector) if scaling else vector, transposed)
        except PETSc.Error as error:
            raise translated(error) from None
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            raise Diverged(self.name, _REASONS.get(reason, str(reason)))
        if self._count % CHECKED == 0:
            check = self._in.duplicate()
            (self._matrix.multTranspose if transposed else self._matrix.mult)(self._out, check)
            check.axpy(-1, self._in)
            residual = check.norm() / max(self._in.norm(), 1e-300)
            if not residual < FAILED_RESIDUAL:
                raise LargeResidual(self.name, f"relative residual {residual:.1e}")
            self.residual = max(self.residual, residual)
        self._count += 1
        return scaling.unscaled(solution) if scaling else solution


class LargeResidual(Diverged):
    """PETSc called a solve converged that is not."""


def translated(error: Any) -> Exception:
    lines = [
        line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line
    ]
    detail = " ".join(lines) or str(error)
    if error.ierr in _BAD_OPTION_CODES:
        return InputError(f"numerics.petsc_options: PETSc cannot use them. {detail}")
    return SolverError(f"PETSc failed: {detail}")
