"""Put the cells where they change the answer.

The flux's leading error, weighted by the adjoint and summed by parts, is a product of two
differences on each face: conductance × δⁿρ × δⁿg. Its sums over rows and over columns say how
finely θ and φ must be cut.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.halo import Halo
from fpsphere.grid import Grid, middles, through

SAMPLES = 2048
"""The points at which a spacing is held."""
STEEPEST = 0.12
"""The most by which a cell is wider than its neighbour, as a share."""

SHARPEST = 4.0
"""The most by which a cell shrinks at once. A coarse solve can be wrong about where it errs."""
BLUR = 3
"""The widths of cells are smoothed over this many, as the flux's order needs a smooth mesh."""


class ErrorMap:
    """Accumulates the error that each row and each column of a whole grid causes."""

    def __init__(self, grid: Grid, reach: int) -> None:
        self.grid = grid
        self.reach = reach
        self.rows = np.zeros(grid.n_theta)
        self.columns = np.zeros(grid.n_phi)

    def add(
        self,
        densities: Array,
        adjoints: Array,
        pairs: Array,
        weight: Array,
        conductances: tuple[Array, Array],
    ) -> None:
        """`pairs` [density, adjoint] weighs their products; `weight` is the flux's w."""
        shape = (-1, self.grid.n_theta, self.grid.n_phi)
        states = np.concatenate([densities / weight, adjoints]).reshape(shape)
        down, around = (c * weight.reshape(shape[1:]) for c in conductances)
        self.rows += (self._product(self._pad_theta(states), pairs, 1) * down).sum(axis=1)
        self.columns += (self._product(self._pad_phi(states), pairs, 2) * around).sum(axis=0)

    def _product(self, padded: Array, pairs: Array, axis: int) -> Array:
        """|δⁿρ δⁿg| at the cells, from values with n ghost cells on each side."""
        n = self.reach
        densities, adjoints = np.split(abs(np.diff(padded, n, axis=axis)), [len(pairs)])
        product = (densities * np.tensordot(pairs, adjoints, 1)).sum(axis=0)
        product = np.moveaxis(product, axis - 1, 0)
        count = len(product) - n
        centred = (product[n // 2 :][:count] + product[(n + 1) // 2 :][:count]) / 2
        return np.moveaxis(centred, 0, axis - 1)

    def _pad_theta(self, pair: Array) -> Array:
        grid = self.grid
        n = self.reach
        sides = []
        for kind, mirror, wrap in zip(
            grid.boundary.theta,
            (pair[:, n - 1 :: -1], pair[:, : -n - 1 : -1]),
            (pair[:, -n:], pair[:, :n]),
            strict=True,
        ):
            if kind == "antipodal":
                mirror = mirror @ self._half_turn
            sides.append(
                wrap if kind == "periodic" else 0 * mirror if kind == "absorbing" else mirror
            )
        return np.concatenate([sides[0], pair, sides[1]], axis=1)

    def _pad_phi(self, pair: Array) -> Array:
        width = ((0, 0), (0, 0), (self.reach, self.reach))
        if self.grid.boundary.phi[0] == "periodic":
            return np.pad(pair, width, "wrap")
        return np.pad(
            pair, width, "constant" if "absorbing" in self.grid.boundary.phi else "symmetric"
        )

    @cached_property
    def _half_turn(self) -> Array:
        return np.array(Halo(self.grid, self.reach).half_turn().T.todense())


@dataclass(frozen=True, eq=False)
class Spacing:
    """The wanted cells per radian along one coordinate, at equal samples from `low` to `high`."""

    low: float
    high: float
    density: Array
    periodic: bool = False

    @classmethod
    def of(cls, edges: Array, ratio: float, periodic: bool = False) -> "Spacing":
        """The shape of `edges`, with `ratio` times the cells."""
        return cls(
            edges[0],
            edges[-1],
            ratio * _sampled(edges, np.ones(len(edges) - 1), periodic),
            periodic,
        )

    @property
    def count(self) -> float:
        return float(self.density.mean() * (self.high - self.low))

    def edges(self, count: int, edge_at: float | None = None) -> Array:
        """`count` cells, with one edge at `edge_at` if that lies inside."""
        samples = np.linspace(self.low, self.high, len(self.density) + 1)
        total = np.concatenate([[0], np.cumsum(self.density)])
        widths = np.log(np.diff(np.interp(np.linspace(0, total[-1], count + 1), total, samples)))
        blur = np.exp(-0.5 * (np.arange(-4 * BLUR, 4 * BLUR + 1) / BLUR) ** 2)
        padded = np.pad(widths, 4 * BLUR, "wrap" if self.periodic else "symmetric")
        widths = np.exp(np.convolve(padded, blur / blur.sum(), "valid"))
        edges = np.concatenate([[0], np.cumsum(widths)]) / widths.sum()
        return through(self.low + (self.high - self.low) * edges, edge_at, self.periodic)


def _sampled(edges: Array, per_cell: Array, periodic: bool) -> Array:
    """An amount per radian at equal samples, smoothly from the amount in each cell."""
    samples = middles(np.linspace(edges[0], edges[-1], SAMPLES + 1))
    period = edges[-1] - edges[0] if periodic else None
    return np.exp(
        np.interp(samples, middles(edges), np.log(per_cell / np.diff(edges)), period=period)
    )


def _wanted(edges: Array, errors: Array, order: int, periodic: bool) -> tuple[Array, Array]:
    """The present density of cells, and the one at which each would cause a unit error."""
    spread = np.convolve(
        np.pad(errors, 1, "wrap" if periodic else "edge"), [0.25, 0.5, 0.25], "valid"
    )
    parts = (spread + 1e-200) ** (1 / (order + 1))
    return _sampled(edges, np.ones_like(parts), periodic), _sampled(edges, parts, periodic)


def _gentle(density: Array, length: float, periodic: bool) -> Array:
    """Add cells until neighbours differ little in size."""
    sizes = np.tile(1 / density, 3) if periodic else 1 / density
    ramp = STEEPEST * length / len(density) * np.arange(len(sizes))
    sizes = np.minimum.accumulate(sizes - ramp) + ramp
    sizes = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    return 1 / (sizes[len(density) : -len(density)] if periodic else sizes)


def regraded(errors: ErrorMap, order: int, growth: float, least: float) -> tuple[Spacing, Spacing]:
    """The spacings in φ and θ that share the error evenly among `growth` times the cells.

    No region is left with less than `least` times the cells per radian that it has now.
    """
    grid = errors.grid
    axes = [
        (grid.phi, errors.columns, grid.boundary.phi[0] == "periodic"),
        (grid.theta, errors.rows, False),
    ]
    shapes = []
    for edges, error, periodic in axes:
        present, wanted = _wanted(edges, error, order, periodic)
        # At the optimum the two directions err equally in total.
        shapes.append((present, wanted * (wanted.mean() * (edges[-1] - edges[0])) ** (1 / order)))

    def spacings(scale: float) -> list[Spacing]:
        found = []
        for (edges, _, periodic), (present, wanted) in zip(axes, shapes, strict=True):
            density = np.clip(scale * wanted, least * present, SHARPEST * present)
            found.append(
                Spacing(
                    edges[0], edges[-1], _gentle(density, edges[-1] - edges[0], periodic), periodic
                )
            )
        return found

    low = -80.0
    high = 80.0
    for _ in range(18):
        middle = (low + high) / 2
        enough = np.prod([s.count for s in spacings(np.exp(middle))]) >= growth * grid.cells
        low, high = (low, middle) if enough else (middle, high)
    around, down = spacings(np.exp(high))
    return around, down
