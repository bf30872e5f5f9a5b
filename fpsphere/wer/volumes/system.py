"""A model on a mesh, as the linear system that the steppers advance."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.fvm import schemes
from fpsphere.fvm.faces import OnFaces, normal_drift
from fpsphere.fvm.subdomain import Reach
from fpsphere.grid import Grid, SphereFunction
from fpsphere.physics.absorbing import AbsorbingRegion
from fpsphere.physics.model import SAMPLE_POINTS, Model
from fpsphere.runtime.comm import Comm
from fpsphere.solve.line import Line
from fpsphere.solve.linear import Backend, Layout
from fpsphere.solve.slabs import Slabs
from fpsphere.solve.system import Slopes, System

MOST_SLOPES, SPANNED = 10, 1e-6
"""The matrix of a varying drive is a sum of a few fixed ones. At most this many are used, until
they miss only this share of the drive's range."""
WARMER = 0.1
"""D may differ by this share from its value in a factorisation. More would be stiff."""


def speed_bound(model: Model, grid: Grid, end: float, points: int) -> OnFaces:
    """Return the largest |v·n| on each face that the drive's range allows."""
    drifts = [
        normal_drift(grid, partial(model.drift, drive=drive), points)
        for drive in model.drive_corners(end)
    ]
    return OnFaces(*(abs(np.array(sides)).max(axis=0) for sides in zip(*drifts, strict=True)))


def _spanning(model: Model, end: float) -> tuple[Array, Callable[[Array], Array], bool]:
    """Return a few drives, a function that writes any other as a combination of them, and whether
    that is right to `SPANNED`.

    Each is the one that the others explain worst. For ideal currents that is exact, with one for
    each signal that varies.
    """
    knots = model.drives(end)
    between = np.linspace(0, 1, 2 if model.is_plain else 9)[:, None, None]
    drives = (knots[:-1] + between * np.diff(knots, axis=0)).reshape(-1, knots.shape[1])
    nonlinear = model.junction or model.heat
    features = model.features if nonlinear else np.asarray
    drives = drives[:: len(drives) // 2000 + 1] if nonlinear else drives
    changes = features(drives) - (origin := features(drives[0]))
    scale = np.maximum(abs(changes).max(axis=0), 1e-9)
    left = changes / scale
    chosen = list[int]()
    while len(chosen) < MOST_SLOPES and (sizes := np.linalg.norm(left, axis=1)).max() > SPANNED:
        chosen.append(worst := int(sizes.argmax()))
        left = left - np.outer(left @ left[worst], left[worst]) / sizes[worst] ** 2
    inverse = np.linalg.pinv(changes[chosen] / scale) / scale[:, None]
    is_spanned = bool(np.linalg.norm(left, axis=1).max() <= SPANNED)
    return drives[[0, *chosen]], lambda drive: (features(drive) - origin) @ inverse, is_spanned


def build_system(
    model: Model,
    grid: Grid,
    scheme: str,
    end: float,
    backend: Backend,
    region: AbsorbingRegion | None = None,
    weight: SphereFunction | None = None,
) -> System:
    """After its cells, each rank has one more unknown: the mass that was absorbed there."""
    from fpsphere.fvm.added_terms import other_outflow
    from fpsphere.fvm.terms import FluxTerm, SphereMesh  # FiPy takes half a second to load.

    mesh = SphereMesh(grid.phi, grid.theta, grid.boundary, grid.frame)
    low, high = model.drive_range(end)
    affine = scheme == schemes.HIGH_ORDER and (high > low).any()
    speed = speed_bound(model, grid, end, schemes.REACH) if affine else None

    absorbed = grid.areas * (region.rate(grid.points(*grid.centres())).ravel() if region else 0)
    added = other_outflow(model.terms, mesh) if model.terms else None

    def assemble(drive: Array) -> sparse.csr_matrix:
        term = FluxTerm(
            partial(model.drift, drive=drive), model.diffusion_at(drive), scheme, weight=weight
        )
        matrix, loss = term._outflow(mesh, speed)
        if added:
            matrix, loss = matrix + added.matrix, loss + added.loss
        return _with_sink(grid, matrix, loss, absorbed)

    mass = np.append(grid.areas, 1.0)
    disturbance = _disturbance(model, grid, end)
    tiles = _tiles(grid) if scheme == schemes.HIGH_ORDER and grid.n_phi > 1 else None
    layout = Layout(tiles, _slabs(model, grid, end, backend.comm))
    pace = fastest_time(model, end), not model.axisymmetric
    if not affine:
        return System(mass, assemble, disturbance, backend, layout, None, *pace)
    drives, weights, is_spanned = _spanning(model, end)
    base = cache(lambda: assemble(drives[0]))
    slopes = Slopes(cache(lambda: [assemble(drive) - base() for drive in drives[1:]]), weights)
    is_band = grid.n_phi == 1 and grid.ranks == 1 and grid.boundary.theta[0] != "periodic"
    if is_band and is_spanned and not backend.is_prescribed:
        matrices = slopes.matrices
        slopes = slopes._replace(line=cache(lambda: Line(mass, [base(), *matrices()], backend)))

    def combine(drive: Array) -> sparse.csr_matrix:
        return sum((w * s for w, s in zip(weights(drive), slopes.matrices(), strict=True)), base())

    whole = assemble if model.junction or model.heat else combine
    return System(mass, whole, disturbance, backend, layout, slopes, *pace)


def _with_sink(
    grid: Grid, matrix: sparse.csr_matrix, loss: Array, absorbed: Array
) -> sparse.csr_matrix:
    first = grid.rows.start * grid.n_phi
    if absorbed.any():
        matrix = matrix + sparse.diags(absorbed, first, matrix.shape, "csr")
    feeding = np.flatnonzero(loss + absorbed)
    columns = np.concatenate([matrix.indices, first + feeding], dtype=np.int32)
    if grid.ranks > 1:
        columns += np.minimum(columns // (grid.n_theta // grid.ranks * grid.n_phi), grid.ranks - 1)
    data = np.concatenate([matrix.data, -(loss + absorbed)[feeding]])
    shape = (matrix.shape[0] + 1, grid.cells + grid.ranks)
    return sparse.csr_matrix((data, columns, np.append(matrix.indptr, len(data))), shape=shape)


def _slabs(model: Model, grid: Grid, end: float, comm: Comm) -> Slabs:
    """Only Schwarz's method needs the reach of a step, so that is found when it is asked for."""

    @cache
    def reach() -> Reach:
        hottest = model.diffusion_at(model.drive_range(end)[1])
        return Reach.of(grid, speed_bound(model, grid, end, 1).theta, hottest, comm)

    periodic = grid.boundary.theta[0] == "periodic"
    return Slabs(grid.n_theta, grid.n_phi, periodic, comm, lambda shift: reach().rows(shift))


def _tiles(grid: Grid) -> Array:
    """Return the cells in squares as wide as the stencil's reach, with −1 where a square runs over.

    Such a square couples only to its eight neighbours, and to each of those almost densely.
    """
    side = schemes.REACH
    cells = np.arange(len(grid.areas)).reshape(-1, grid.n_phi)
    cells = np.pad(cells, [(0, -n % side) for n in cells.shape], constant_values=-1)
    squares = cells.reshape(-1, side, cells.shape[1] // side, side).swapaxes(1, 2)
    return squares.reshape(*squares.shape[:2], -1)


def _disturbance(model: Model, grid: Grid, end: float) -> Callable[[Array], float]:
    """Return a function that gives δv²/D, with δv the most that a change of drive alters the drift.

    That is the rate at which the explicit part of an implicit-explicit step could grow.
    """
    points = SAMPLE_POINTS
    (low, high) = model.drive_range(end)
    if (low == high).all():
        return lambda change: 0.0
    spans = np.maximum(high - low, 1e-300)
    changes = np.array(
        [model.drift(points, low + u) - model.drift(points, low) for u in np.diag(high - low)]
    )
    diffusions = np.array([model.diffusion_at(low + u) for u in np.diag(high - low)])
    warming = abs(diffusions / model.diffusion_at(low) - 1) / spans
    if grid.n_phi == 1:
        heights = np.array(model.pole) @ points
        changes = np.array(model.pole)[None, None] @ changes / np.sqrt(1 - heights**2 + 1e-12)
    gains = np.linalg.norm(changes, axis=1).max(axis=1) / spans

    def disturbance(change: Array) -> float:
        stiff = warming @ abs(change) > WARMER
        return np.inf if stiff else float(gains @ abs(change)) ** 2 / model.diffusion

    return disturbance


@lru_cache(maxsize=16)
def fastest_time(model: Model, end: float) -> float:
    """Return the shortest time on which the density changes. That is a radian of precession, unless
    the symmetry hides it."""
    points = (SAMPLE_POINTS[0], SAMPLE_POINTS[1], SAMPLE_POINTS[2])
    if model.axisymmetric:
        spiral = max(
            abs(model.pole @ model.drift(SAMPLE_POINTS, d)).max() for d in model.drive_corners(end)
        )
        return float(1 / (30 * spiral + 4 * model.diffusion))
    strongest = max(
        np.linalg.norm(model.effective_field(points, drive), axis=0).max()
        for drive in model.drive_corners(end)
    )
    added = np.linalg.norm(model.terms.drift(SAMPLE_POINTS), axis=0).max() if model.terms else 0
    # In a strong hard-axis field the density keeps to the easy plane, where ω ≈ √(1 + k)/α.
    return float(1 / (np.sqrt(max(strongest, 1.0)) * (1 / model.alpha + 30) + added))


def memory_needed(cells: int, scheme: str, flat: bool) -> float:
    """Return about the bytes that a solve takes over all ranks, most of them in the factors."""
    per_cell = 1400 if scheme == schemes.HIGH_ORDER and not flat else 90
    return cells * per_cell * float(np.log2(cells + 1))
