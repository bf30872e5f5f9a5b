"""Restricted additive Schwarz on slabs of rows, with a residual that is relative in each row.

A plain residual is measured against the density's peak. Where two slabs meet in the far tail, it is
met after one iteration, whatever error the tail is left with. So the Krylov method is given

    (M S)⁻¹ A S y = (M S)⁻¹ b,     x = S y,

where S is about the size of x in each row. S changes with every b, but the factors stay those of A.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.solve.petsc_options import Options
from fpsphere.solve.slabs import DEPTH, Slabs

OVERLAP = 4
"""Slabs overlap by at least this many rows on each side. The paper's step reaches about as far."""
WIDEST_OVERLAP, FADES = 0.25, 32
"""A thick slab overlaps by up to this share of its rows, as that costs less than the iterations
that it saves. It stops at so many times a step's reach, where one iteration is enough."""
SCALED_TOLERANCE = 1e-10
"""This is the relative residual in each row. It keeps tails to 1e-6 even where the cells of one row
differ by many decades, as under a spin-orbit torque."""


def cut_into_slabs(pc: Any, slabs: Slabs, shift: float, options: Options) -> None:
    """Have -pc_asm_blocks count slabs and -pc_asm_overlap rows. PETSc would cut the graph."""
    comm = slabs.comm
    each = options.integer("pc_asm_local_blocks", 1)
    total = options.integer("pc_asm_blocks", each * comm.size)
    useful = min(WIDEST_OVERLAP * slabs.rows / max(total, 1), FADES * slabs.reach(shift))
    overlap = options.integer("pc_asm_overlap", max(OVERLAP, int(useful)))
    most = slabs.share * comm.size
    if not comm.size <= total <= most:
        raise InputError(
            f"numerics.petsc_options: -pc_asm_blocks counts slabs of whole rows. Here there can be "
            f"from {comm.size} to {most} of them, and not {total}."
        )
    if overlap < 0:
        raise InputError(f"numerics.petsc_options: -pc_asm_overlap cannot be {overlap} rows.")
    count = len(range(comm.rank, total, comm.size))
    subdomains = slabs.subdomains(count, min(overlap, slabs.rows))
    whole = [_index_set(subdomain.whole) for subdomain in subdomains]
    own = [_index_set(subdomain.own) for subdomain in subdomains]
    # PETSc's other variants of Schwarz take no inner sets.
    restricted = options.given.get("pc_asm_type", "restrict") == "restrict"
    pc.setASMLocalSubdomains(count, whole, own if restricted else None)
    pc.setASMOverlap(0)


def _index_set(unknowns: Array) -> Any:
    return PETSc.IS().createGeneral(unknowns.astype(PETSc.IntType), PETSc.COMM_SELF)


class RowScaling:
    """Puts S around the matrix and the preconditioner of a KSP that is set up.

    `feeds` has the size of each cell's entry in the sink's row of A. If `transposed`, the KSP's
    matrix is Aᵀ, in which the sink feeds those cells.
    """

    def __init__(
        self, ksp: Any, slabs: Slabs, shift: float, mass: Array, feeds: Array, transposed: bool
    ) -> None:
        self._slabs = slabs
        self._shift = shift
        self._mass = mass
        self._feeds = feeds
        self._transposed = transposed
        matrix = ksp.getOperators()[0]
        pc = ksp.getPC()
        self._of_solution, self._of_equations = matrix.createVecs()
        operator = _Scaled(matrix, matrix.mult, self._of_solution, self._of_equations)
        inverse = _Scaled(pc, pc.apply, self._of_equations, self._of_solution)
        shell_pc = PETSc.PC().createPython(inverse, ksp.comm)
        shell = PETSc.Mat().createPython(matrix.getSizes(), operator, comm=ksp.comm)
        shell.setUp()
        ksp.setPC(shell_pc)
        ksp.setOperators(shell)
        # The KSP must be their only owner. PETSc crashes if it frees them after Python has ended.
        shell_pc.destroy()
        shell.destroy()

    def scaled(self, vector: Array) -> Array:
        """Choose S for this right-hand side, and return the scaled one."""
        cells = abs(vector[:-1])
        sink = abs(vector[-1])
        if self._transposed:
            cells = cells + self._feeds * sink
        sizes = self._slabs.envelope(cells / self._mass[:-1], self._shift)
        if not self._transposed:
            sink += self._feeds @ sizes
        scale = np.append(sizes, max(sink / self._mass[-1], DEPTH * sizes.min()))
        self._of_solution.setArray(scale)
        self._of_equations.setArray(self._mass * scale)
        return vector / (self._mass * scale)

    def unscaled(self, solution: Array) -> Array:
        return solution * self._of_solution.getArray(True)  # type: ignore[no-any-return]


class _Scaled:
    """A PETSc matrix or preconditioner whose input is multiplied, and whose output is divided."""

    def __init__(self, inner: Any, action: Any, factors: Any, divisors: Any) -> None:
        self._inner = inner
        self._action = action
        self._factors = factors
        self._divisors = divisors
        self._work = factors.duplicate()

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        self._work.pointwiseMult(vector, self._factors)
        self._action(self._work, result)
        result.pointwiseDivide(result, self._divisors)

    apply = mult

    def view(self, _: Any, viewer: Any) -> None:
        self._inner.view(viewer)
