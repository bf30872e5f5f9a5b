"""The barrier of a layer that may reverse by a domain wall.

With lengths in √(A/K_eff), θ the angle from the easy axis, and ⟨ ⟩ the mean over the layer,

    E/kT = Δ ⟨ |∇θ|² + sin²θ − 2 h_z cos θ − 2 h_x sin θ ⟩.

This is minimised at fixed ⟨cos θ⟩. The highest such minimum is the saddle. The demagnetising field
is local here, inside K_eff, so the result is an estimate.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.physics.body import Body
from fpsphere.physics.model import Model

CELL, FEWEST_CELLS, MOST_CELLS = 0.4, 24, 160
"""A cell is about this many wall widths long, within these counts. The error is then under 1 %."""
PENALTY = 20.0
"""A penalty of this stiffness holds ⟨cos θ⟩. It vanishes at the saddle, and so causes no error."""
SCAN = 7
"""The highest minimum is first looked for at this many values of ⟨cos θ⟩."""
COHERENT = 0.999
"""A barrier above this share of the macrospin's is the macrospin's."""


def body_of(length: float, width: float, rectangular: bool) -> Body:
    """The sides are in wall widths."""
    length, width = max(length, width), min(length, width)
    cells = min(max(math.ceil(length / CELL), FEWEST_CELLS), MOST_CELLS)
    return Body(length, width, rectangular, cells)


def barrier_share(model: Model) -> float:
    """Return the solved barrier of the starting well over the macrospin's, in the first field."""
    if model.body is None or not model.easy_field:
        return 1.0
    field = np.array(model.first_field)
    along = float(field @ model.pole)
    across = field - along * np.array(model.pole)
    size = float(np.linalg.norm(across))
    # The magnet turns in the plane of the easy axis and the field, which may hold the hard axis.
    hard = model.hard_field * float(across @ model.hard_axis / size) ** 2 if size > 1e-9 else 0.0
    return _share(model.body, _Potential(along, size, hard, model.second_order))


def as_scaled(model: Model) -> Model:
    """Return a macrospin whose volume is scaled to give the solved barrier in the first field."""
    return replace(model, delta=model.delta * barrier_share(model), body=None)


class _Potential(NamedTuple):
    """The local part of E/ΔkT, as a function of θ."""

    along: float
    across: float
    hard: float
    second_order: float

    def at(self, cos: Array, sin: Array) -> tuple[Array, Array]:
        """Return its value and its slope."""
        quartic = self.second_order * cos**3
        value = (1 + self.hard) * sin**2 - quartic * cos / 2
        slope = 2 * sin * ((1 + self.hard) * cos + quartic)
        value -= 2 * (self.along * cos + self.across * sin)
        return value, slope + 2 * (self.along * sin - self.across * cos)


@lru_cache(maxsize=1024)
def _share(body: Body, potential: _Potential) -> float:
    from scipy.optimize import minimize_scalar
    from threadpoolctl import threadpool_limits

    theta = np.linspace(0, np.pi, 20001)
    uniform = potential.at(np.cos(theta), np.sin(theta))[0]
    falls = np.diff(uniform) < 0
    crests = 1 + np.flatnonzero(~falls[:-1] & falls[1:])
    if len(crests) != 1 or not body.has_walls:
        return 1.0
    start = uniform[: crests[0]].argmin()
    end = crests[0] + uniform[crests[0] :].argmin()
    layer = _Layer(body, potential, theta[start], theta[end])

    # A small nucleus is the saddle in a strong field, so the scan crowds towards the start.
    shares = np.linspace(0, 1, SCAN + 2) ** 1.5
    with threadpool_limits(1, "blas"):  # On such short vectors, threads only wait for each other.
        heights = [layer.least(share) for share in shares[1:-1]]
        k = int(np.argmax(heights))
        top = minimize_scalar(
            lambda share: -layer.least(share),
            bounds=(shares[k], shares[k + 2]),
            method="bounded",
            options={"xatol": 2e-3 * shares[k + 2]},
        )
    share = (max(-top.fun, heights[k]) - uniform[start]) / (uniform[crests[0]] - uniform[start])
    return 1.0 if share > COHERENT else float(share)


class _Layer:
    """Finite volumes on a square grid, whose cells and faces are cut by the outline.

    An ellipse is solved on one half, as its wall is symmetric about the long axis. A rectangle is
    solved whole, as its nucleus can begin in a corner.
    """

    def __init__(self, body: Body, potential: _Potential, start: float, end: float) -> None:
        self._potential = potential
        self._start = start
        self._end = end
        covered = 1.0 if body.rectangular else 0.5
        shape = (
            body.cells,
            max(math.ceil(covered * body.cells * body.width / body.length - 1e-6), 4),
        )
        sides = np.array([body.length, covered * body.width]) / shape

        def inside(x: Array, y: Array) -> Array:
            """Take coordinates in cells."""
            outside = np.hypot(2 * x / shape[0] - 1, y / shape[1]) > 1
            return ~outside | body.rectangular

        i, j = np.indices(shape)[..., None]
        within = (np.arange(16) + 0.5) / 16
        areas = np.mean([inside(i + x, j + within).mean(axis=-1) for x in within], axis=0)
        kept = areas > 0.02
        number = np.cumsum(kept).reshape(shape) - 1
        self._weights = areas[kept] / areas[kept].sum()
        gradients = []
        for axis, openings in enumerate((inside(i + 1, j + within), inside(i + within, j + 1))):
            low, high = (
                (np.s_[:-1, :], np.s_[1:, :]) if axis == 0 else (np.s_[:, :-1], np.s_[:, 1:])
            )
            both = kept[low] & kept[high]
            size = np.sqrt(openings.mean(axis=-1)[low][both] / areas[kept].sum()) / sides[axis]
            cells = sparse.identity(kept.sum(), format="csr")
            gradients.append(
                sparse.diags(size) @ (cells[number[high][both]] - cells[number[low][both]])
            )
        gradient = sparse.vstack(gradients)
        self._exchange = (gradient.T @ gradient).tocsr()
        self._scale = np.sqrt(self._exchange.diagonal() + self._weights)

        x, y = (np.array([i[kept], j[kept]])[..., 0] + 0.5) * sides[:, None]
        self._distances = [x, np.hypot(x, y)] if body.rectangular else [np.hypot(x + 1, y)]

    def least(self, share: float) -> float:
        """Return the least E/ΔkT with this share of the layer reversed."""
        from scipy.optimize import minimize

        mean = (1 - share) * np.cos(self._start) + share * np.cos(self._end)

        def energy(scaled: Array) -> tuple[float, Array]:
            theta = scaled / self._scale
            cos = np.cos(theta)
            sin = np.sin(theta)
            local, slope = self._potential.at(cos, sin)
            bent = self._exchange @ theta
            off = self._weights @ cos - mean
            value = theta @ bent + self._weights @ local + PENALTY * off**2
            return value, (
                2 * bent + self._weights * (slope - 2 * PENALTY * off * sin)
            ) / self._scale

        options = {"ftol": 1e-9, "gtol": 1e-7, "maxcor": 8}
        return min(
            float(
                minimize(
                    energy, guess * self._scale, jac=True, method="L-BFGS-B", options=options
                ).fun
            )
            for guess in (self._wall(distance, share) for distance in self._distances)
        )

    def _wall(self, distance: Array, share: float) -> Array:
        """Return a wall that has reversed this share of the layer, the nearest part first."""
        order = distance.argsort()
        place = np.interp(share, self._weights[order].cumsum(), distance[order])
        turned = 2 / np.pi * np.arctan(np.exp(np.minimum(place - distance, 50)))
        return np.asarray(self._start + (self._end - self._start) * turned)
