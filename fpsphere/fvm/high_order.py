"""The seventh-order upwind-biased flux.

On each face F = ∫ (v ρ̄ + c δρ − D ∂ρ/∂n) dl, by Gauss quadrature. ρ̄ and its slope come from the
eight cells across the face and seven along it; δρ is half the jump between the two seven-cell
values. With the speed c = |v| this is the upwind flux. A fixed c ≥ |v| keeps the order and makes
the flux affine in v, which is how one assembly serves a whole waveform.

Given a weight w, the polynomials stand for ρ/w. The flux is then exact for ρ = w, and a density
that falls by decades as w does needs no more cells than a flat one. The unknowns stay the cell
averages of ρ, and what leaves a cell still enters its neighbour.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpsphere.arrays import Array
from fpsphere.fvm.faces import OnFaces, circle_radii, face_lengths, wall_gaps
from fpsphere.fvm.flux import Outflow, outflow
from fpsphere.fvm.halo import Halo
from fpsphere.grid import SphereFunction, gauss

NUDGE = 1e-6
"""Half the span of the difference that gives the slope of w; error and rounding are both 1e-10."""


class HighOrderStencils:
    """The reconstruction weights of one grid, which serve any drift.

    A flux is built in two sweeps. The first goes across the face, and gives the averages of ρ, its
    slope and its jump over the seven faces in line with it. The second goes along them.
    """

    def __init__(self, halo: Halo, weight: SphereFunction | None = None) -> None:
        self.halo = halo
        self._weight = weight
        grid = halo.grid
        theta = halo.grid.own_theta
        faces = np.arange(grid.rows.start, grid.rows.stop + 1)
        self._across_theta = self._across(0, faces) * circle_radii(theta)[:, None]
        self._along_phi = self._along(1, np.arange(grid.n_phi), theta)
        if grid.n_phi > 1:
            self._across_phi = self._across(1, np.arange(grid.n_phi + 1))
            self._along_theta = self._along(0, faces[:-1], grid.phi)
            nodes = gauss(theta[:-1], theta[1:], halo.theta.reach)[0]
            self._along_theta_over_sin = (self._along_theta / np.sin(nodes)[..., None]).sum(axis=-2)

    def _w(self, axis: int, lines: Array, at: Array) -> Array:
        """The weight [*lines, *at], with `at` along θ (axis 0) or φ and `lines` along the other."""
        assert self._weight is not None
        lines = lines.reshape(*lines.shape, *[1] * at.ndim)
        return self._weight(self.halo.grid.points(*((at, lines) if axis else (lines, at))))

    def _across(self, axis: int, faces: Array) -> Array:
        """Weights [value/slope/jump, padded line, face, offset across], for averages on faces."""
        own, other = (self.halo.theta, self.halo.phi)[:: -1 if axis else 1]
        if self._weight is None:
            return own.on_faces(faces)[:, None]
        rows = self.halo.grid.rows
        lines = slice(rows.start + 1, rows.stop + 2 * other.reach - 1) if axis else slice(1, -1)

        def averaged(at: Array) -> Array:
            return np.einsum(
                "lq,lq...->l...", other.shares[lines], self._w(axis, other.nodes[lines], at)
            )

        value, slope, jump = own.on_faces(faces, averaged(own.nodes))
        before, after = (
            averaged(own.edges[faces + own.reach, None] + step) for step in (-NUDGE, NUDGE)
        )
        w = (before + after) / 2
        rise = (after - before) / (2 * NUDGE)
        return np.array([w * value, w * slope + rise * value, w * jump])

    def _along(self, axis: int, cells: Array, lines: Array) -> Array:
        """Weights [line, cell, Gauss point, offset along] for ρ times the quadrature's weight."""
        own = self.halo.phi if axis else self.halo.theta
        nodes, weights = gauss(
            own.edges[cells + own.reach], own.edges[cells + own.reach + 1], own.reach
        )
        if self._weight is None:
            return (own.in_cells(cells, nodes) * weights[..., None])[None]
        found = own.in_cells(cells, nodes, self._w(axis, lines, own.nodes))
        return found * (weights * self._w(axis, lines, nodes))[..., None]

    def outflow(self, normal: OnFaces, speed: OnFaces, diffusion: float) -> Outflow:
        """The outflow for a `normal` drift and a `speed`, both at the faces' Gauss points."""
        along = self._along_phi
        down = _fluxes(
            self._across_theta, along, normal.theta, speed.theta, diffusion * along.sum(axis=-2)
        )
        around = np.empty(0)
        if self.halo.grid.n_phi > 1:
            around = _fluxes(
                self._across_phi,
                self._along_theta,
                normal.phi.swapaxes(0, 1),
                speed.phi.swapaxes(0, 1),
                diffusion * self._along_theta_over_sin,
            ).transpose(1, 0, 3, 2)
        leaving = (self._leaving(normal[axis], speed[axis], diffusion, axis) for axis in (0, 1))
        return outflow(self.halo, OnFaces(down, around), OnFaces(*leaving))

    def _leaving(self, normal: Array, speed: Array, diffusion: float, axis: int) -> Array:
        """Upwind outflow, plus diffusion to ρ = 0 on the wall."""
        grid = self.halo.grid
        outward = normal.take([0, -1], axis).mean(axis=-1) * np.expand_dims([-1, 1], 1 - axis)
        carried = (outward + speed.take([0, -1], axis).mean(axis=-1)) / 2
        length = face_lengths(grid)[axis].take([0, -1], axis)
        return length * (carried + diffusion / wall_gaps(grid)[axis])


def _fluxes(across: Array, along: Array, normal: Array, speed: Array, conductance: Array) -> Array:
    """The flux's weights [face, cell along it, offset across, offset along]."""
    carried, damped = ((v[..., None, :] @ along)[..., 0, :] for v in (normal, speed))
    factors = np.stack(np.broadcast_arrays(carried, -conductance, damped), axis=-2)
    if across.shape[1] == 1:
        return across.transpose(2, 1, 3, 0) @ factors
    in_line = sliding_window_view(across, along.shape[-1], axis=1)
    return np.einsum("kcfab,fckb->fcab", in_line, factors)
