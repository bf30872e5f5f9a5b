"""The geometry of a (φ, θ) grid on the unit sphere, and one rank's slab of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.physics.boundary import Boundary

SphereFunction = Callable[[Array], Array]


def gauss(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on each interval, along a new last axis."""
    if count not in _RULES:
        _RULES[count] = np.polynomial.legendre.leggauss(count)
    nodes, weights = _RULES[count]
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + nodes), half * weights


_RULES: dict[int, tuple[Array, Array]] = {}


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell (j, i) lies between `theta[j:j+2]` and `phi[i:i+2]`, and has number j n_phi + i.

    The columns of `frame` are the grid's x, y and z axes in the device's coordinates. Each of
    `ranks` owns a slab of rows, cut as FiPy cuts it; arrays over cells cover that slab only.
    """

    phi: Array
    theta: Array
    boundary: Boundary = field(default_factory=Boundary)
    frame: Array = field(default_factory=lambda: np.eye(3))
    rank: int = 0
    ranks: int = 1

    def __post_init__(self) -> None:
        if "antipodal" in self.boundary.theta and self.n_phi % 2 and self.n_phi > 1:
            raise InputError(
                f"numerics.mesh: n_phi = {self.n_phi} is odd, and an antipodal seam joins each "
                f"cell to the one at phi + 180 deg. Use an even n_phi, such as {self.n_phi + 1}."
            )
        if self.boundary.has_seam and not self.has_opposite_cells:
            raise InputError(
                "numerics.mesh: an antipodal seam needs the same cells in both halves of phi. Use "
                "equal cells, or a grading that repeats."
            )
        if self.n_theta < self.ranks:
            raise InputError(
                f"numerics.mesh: {self.n_theta} rows cannot be shared by {self.ranks} ranks. Raise "
                "n_theta or use fewer ranks."
            )

    @property
    def n_phi(self) -> int:
        return len(self.phi) - 1

    @property
    def n_theta(self) -> int:
        return len(self.theta) - 1

    @property
    def has_opposite_cells(self) -> bool:
        """Whether half a turn takes each cell onto another."""
        widths = np.diff(self.phi)
        halves = widths[: self.n_phi // 2], widths[self.n_phi // 2 :]
        return self.n_phi == 1 or (self.n_phi % 2 == 0 and np.allclose(*halves, rtol=1e-9, atol=0))

    @property
    def cells(self) -> int:
        return self.n_phi * self.n_theta

    @property
    def rows(self) -> range:
        share = self.n_theta // self.ranks
        last = self.rank == self.ranks - 1
        return range(self.rank * share, self.n_theta if last else (self.rank + 1) * share)

    @property
    def own_theta(self) -> Array:
        """The edges of this rank's rows."""
        return self.theta[self.rows.start : self.rows.stop + 1]

    @cached_property
    def areas(self) -> Array:
        theta = self.own_theta
        return np.outer(band_area(theta[:-1], theta[1:]), np.diff(self.phi)).ravel()

    def points(self, phi: Array, theta: Array) -> Array:
        """Unit vectors in the device's coordinates, with x, y and z along the first axis."""
        sin = np.sin(theta)
        return self._turned(sin * np.cos(phi), sin * np.sin(phi), np.cos(theta))

    def cell_at(self, m: Array) -> Array:
        """The number of the cell that holds each point, given in the device's coordinates."""
        x, y, z = np.tensordot(self.frame.T, m, 1)
        row = np.searchsorted(self.theta[1:-1], np.arctan2(np.hypot(x, y), z))
        return row * self.n_phi + np.searchsorted(self.phi[1:-1], np.arctan2(y, x) % (2 * np.pi))

    def centres(self) -> tuple[Array, Array]:
        """φ and θ of the cell centres, shaped to broadcast over (row, column)."""
        return middles(self.phi)[None, :], middles(self.own_theta)[:, None]

    def along_theta(self, vectors: SphereFunction, phi: Array, theta: Array) -> Array:
        cos = np.cos(theta)
        unit = self._turned(cos * np.cos(phi), cos * np.sin(phi), -np.sin(theta))
        return (vectors(self.points(phi, theta)) * unit).sum(axis=0)

    def along_phi(self, vectors: SphereFunction, phi: Array, theta: Array) -> Array:
        unit = self._turned(-np.sin(phi), np.cos(phi), np.zeros_like(theta))
        return (vectors(self.points(phi, theta)) * unit).sum(axis=0)

    def _turned(self, x: Array, y: Array, z: Array) -> Array:
        return np.array([a * x + b * y + c * z for a, b, c in self.frame])

    def averages(self, function: SphereFunction, theta_max: float = np.pi) -> Array:
        """The cell averages of `function`, taken as zero beyond `theta_max`."""
        edges = np.minimum(self.own_theta, theta_max)
        thetas, theta_weights = gauss(edges[:-1], edges[1:], 5)
        phis, phi_weights = gauss(self.phi[:-1], self.phi[1:], 5 if self.n_phi > 1 else 1)
        total = np.zeros((len(self.rows), self.n_phi))
        for theta, weight in zip(thetas.T, (theta_weights * np.sin(thetas)).T, strict=True):
            for phi, width in zip(phis.T, phi_weights.T, strict=True):
                total += np.outer(weight, width) * function(self.points(phi, theta[:, None]))
        return total.ravel() / self.areas

    def averages_within(
        self, function: SphereFunction, margin: SphereFunction, parts: int
    ) -> Array:
        """The same, taken as zero where the `margin`, an angle, is negative.

        A cell that the edge cuts is summed in `parts` along each side, each weighted by its share.
        """
        theta = self.own_theta
        flat = self.n_phi == 1
        corners = margin(self.points(self.phi, theta[:, None])) > 0
        count: Any = sum(
            corners[j : j + len(self.rows), i : i + self.n_phi] * 1 for j, i in np.ndindex(2, 2)
        )
        found = self.averages(function) * (count.ravel() == 4)
        cut = np.flatnonzero(count.ravel() % 4)
        row, column = np.divmod(cut, self.n_phi)
        down = np.linspace(0, 1, parts ** (1 + flat) + 1)
        around = np.linspace(0, 1, parts + 1)
        thetas = (theta[row, None] + np.diff(theta)[row, None] * down)[:, :, None]
        phis = (self.phi[column, None] + np.diff(self.phi)[column, None] * around)[:, None]
        margins = margin(self.points(phis, thetas))
        four = np.array(
            [margins[:, j:, i:][:, : len(down) - 1, :parts] for j, i in np.ndindex(2, 2)]
        )
        shares = np.maximum(four, 0).sum(axis=0) / (abs(four).sum(axis=0) + 1e-300)
        centres = (phis[..., 1:] + phis[..., :-1]) / 2, (thetas[:, 1:] + thetas[:, :-1]) / 2
        areas = band_area(thetas[:, :-1], thetas[:, 1:]) * np.diff(phis)
        sums = (function(self.points(*centres)) * shares * areas).sum(axis=(1, 2))
        found[cut] = sums / self.areas[cut]
        return found

    def northern_share(self) -> Array:
        """The share of each cell that lies in the hemisphere θ < π/2."""
        low = self.own_theta[:-1]
        high = self.own_theta[1:]
        share = band_area(low, np.clip(np.pi / 2, low, high)) / band_area(low, high)
        return np.repeat(np.round(share, 10), self.n_phi)


def band_area(low: Array, high: Array) -> Array:
    """cos(low) − cos(high), without its cancellation near the poles."""
    return 2 * np.sin((low + high) / 2) * np.sin((high - low) / 2)


def middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def through(edges: Array, angle: float | None, periodic: bool = False) -> Array:
    """Bend the edges smoothly so that one of them lies at `angle`, if that is inside."""
    if angle is None or not edges[0] + 1e-9 < angle < edges[-1] - 1e-9:
        return edges
    nearest = 1 + abs(edges[1:-1] - angle).argmin()
    bend = np.sin(np.linspace(0, np.pi, len(edges))) ** (2 if periodic else 1)
    bend[[0, -1]] = 0
    widths = np.diff(edges)
    reach = bend * np.append(widths, widths[-1])
    return edges + (angle - edges[nearest]) * reach / reach[nearest]  # type: ignore[no-any-return]
