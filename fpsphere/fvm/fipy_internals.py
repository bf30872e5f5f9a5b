"""Every use of FiPy's private names. pyproject.toml holds the versions that they fit."""

from typing import Any

import numpy as np
from scipy import sparse

from fpsphere.errors import InputError
from fpsphere.fvm.faces import circle_radii
from fpsphere.fvm.schemes import REACH
from fpsphere.grid import Grid, band_area, middles
from fpsphere.runtime.libraries import importing_fipy

with importing_fipy():
    import fipy
    from fipy.matrices.scipyMatrix import _ScipyMeshMatrix
    from fipy.meshes.nonUniformGrid2D import NonUniformGrid2D
    from fipy.terms.abstractBinaryTerm import _AbstractBinaryTerm
    from fipy.terms.abstractConvectionTerm import _AbstractConvectionTerm
    from fipy.terms.nonDiffusionTerm import _NonDiffusionTerm
    from fipy.terms.term import Term


class GridMesh(NonUniformGrid2D):
    """FiPy's 2-D grid with x = φ, y = θ and the sphere's metric.

    FiPy's tables of faces and cells cost more than a whole solve and several times its memory,
    so they are built when FiPy first asks for one.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._built = False

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or self.__dict__.get("_built", True):
            raise AttributeError(name)
        self._build()
        return getattr(self, name)

    @property
    def own_cells(self) -> Any:
        """Which of FiPy's local cells are this rank's own, and not copies of a neighbour's."""
        return self._localNonOverlappingCellIDs

    @property
    def first_cell(self) -> int:
        """The number, in the whole mesh, of the first of FiPy's local cells."""
        return int(self._globalOverlappingCellIDs[0])

    def _build(self) -> None:
        grid = self.grid
        if grid.ranks > 1 and (
            grid.n_theta < REACH * grid.ranks or "periodic" in grid.boundary.theta
        ):
            raise InputError(
                f"FiPy's own parallel solve needs {REACH} rows a rank, and a theta that is not "
                "periodic. Use fewer ranks, or fpsphere.run."
            )
        self._built = True
        communicator = fipy.parallelComm if grid.ranks > 1 else fipy.serialComm
        super().__init__(
            np.diff(grid.phi), np.diff(grid.theta), overlap=REACH, communicator=communicator
        )
        if grid.boundary.phi[0] == "periodic" and grid.n_phi > 1:
            self._orderedCellVertexIDs_data = self._orderedCellVertexIDs
            self._connectFaces(np.nonzero(self.facesLeft.value), np.nonzero(self.facesRight.value))
        for coordinates in (self.vertexCoords, self._faceCenters, self._cellCenters):
            coordinates[1] += grid.theta[0]

        theta = grid.theta[self.offset[1] : self.offset[1] + self.ny + 1]
        circles = self.numberOfHorizontalFaces
        self._faceAreas[:circles] *= np.repeat(circle_radii(theta), grid.n_phi)
        radii = np.repeat(np.sin(middles(theta)), grid.n_phi + 1)
        self._internalCellDistances[circles:] *= radii
        self._internalFaceToCellDistances[:, circles:] *= radii
        self._cellVolumes = np.outer(band_area(theta[:-1], theta[1:]), np.diff(grid.phi)).ravel()
        self._cellToCellDistances = self._calcCellToCellDist()
        self._cellAreas = self._calcCellAreas()
        self._setScaledValues()


class MatrixTerm(_NonDiffusionTerm):
    """An implicit FiPy term that hands over whole rows of its matrix, times `coeff`."""

    def rows(self, mesh: Any) -> sparse.csr_matrix:
        """This rank's rows, with the columns of the whole mesh."""
        raise NotImplementedError

    def _buildMatrix(self, var: Any, SparseMatrix: Any, **_: Any) -> tuple[Any, Any, Any]:
        mesh = var.mesh
        rows = self.rows(mesh)
        entries = rows.tocoo()
        matrix = SparseMatrix(mesh=mesh, nonZerosPerRow=int(np.diff(rows.indptr).max()))
        matrix.addAt(
            self.coeff * entries.data,
            mesh.own_cells[entries.row],
            entries.col - mesh.first_cell,
        )
        return var, matrix, np.zeros(mesh.numberOfCells)

    def _getDefaultSolver(self, var: Any, solver: Any, *args: Any, **kwargs: Any) -> Any:
        # FiPy's default stops at a residual of 1e-5, far above the tails that matter here.
        return solver or fipy.LinearLUSolver(*args, **{"tolerance": 1e-14, **kwargs})


def single_terms(expression: Any) -> list[Any]:
    """Return the terms of a sum, or none if it is no FiPy term."""
    if isinstance(expression, _AbstractBinaryTerm):
        return single_terms(expression.term) + single_terms(expression.other)
    return [expression] if isinstance(expression, Term) else []


def is_transient(term: Any) -> bool:
    return isinstance(term, fipy.TransientTerm)


def is_diffusion(term: Any) -> bool:
    return isinstance(term, fipy.DiffusionTerm)


def order_of(term: Any) -> int:
    """Return the order in the cell size. Without a diffusion of their own to be weighed against,
    all of FiPy's convection terms but the central one are upwind."""
    is_central = isinstance(term, fipy.CentralDifferenceConvectionTerm)
    return 1 if isinstance(term, _AbstractConvectionTerm) and not is_central else 2


def assembled(terms: list[Any], mesh: GridMesh) -> tuple[sparse.csr_matrix, bool]:
    """Return the matrix of the `terms` over FiPy's local cells, and whether any has a right-hand
    side. The variable is uneven, so that an explicit term shows as one too."""
    count = mesh.numberOfCells
    var = fipy.CellVariable(mesh=mesh, value=np.random.default_rng(0).uniform(1, 2, count))
    transient = fipy.TransientTerm()._getTransientGeomCoeff(var)
    total = sparse.csr_matrix((count, count))
    has_source = False
    for term in terms:
        _, matrix, source = term._buildAndAddMatrices(
            var, _ScipyMeshMatrix, dt=1.0, transientGeomCoeff=transient
        )
        total = total + matrix.matrix
        has_source |= bool(np.asarray(source)[mesh.own_cells].any())
    return total, has_source
