"""The paper's two-point fluxes."""

from collections.abc import Callable

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.faces import OnFaces, face_lengths, normal_drift, wall_gaps
from fpsphere.fvm.flux import Outflow, outflow
from fpsphere.fvm.halo import Halo
from fpsphere.fvm.schemes import scharfetter_gummel
from fpsphere.grid import SphereFunction, middles


def spacings(halo: Halo) -> OnFaces:
    """Δs, the distance between the centres of the two cells at each face."""
    grid = halo.grid
    down = np.diff(middles(halo.theta.edges))[grid.rows.start : grid.rows.stop + 1]
    return OnFaces(down[:, None], np.sin(grid.centres()[1]) * np.diff(middles(halo.phi.edges)))


def two_point_outflow(
    halo: Halo, drift: SphereFunction, diffusion: float, factor: Callable[[Array], Array]
) -> Outflow:
    """The outflow under one of `schemes.TWO_POINT`. Absorbing walls always take SG's flux."""
    grid = halo.grid
    is_open = (
        halo.theta.room(np.arange(grid.rows.start, grid.rows.stop + 1))[:, None],
        halo.phi.room(np.arange(grid.n_phi + 1))[None, :],
    )
    fluxes = []
    leaving = []
    for axis, (normal, spacing, length, gap) in enumerate(
        zip(
            normal_drift(grid, drift, 1),
            spacings(halo),
            face_lengths(grid),
            wall_gaps(grid),
            strict=True,
        )
    ):
        v = normal[..., 0]
        conductance = diffusion / spacing * factor(abs(v) * spacing / diffusion)
        pair = np.stack([v / 2 + conductance, v / 2 - conductance], axis=-1)
        # At large Pe, SG's downwind weight is lost in rounding. Left at zero it would drop out of
        # the matrix's pattern, whose symmetry PETSc's ordering needs: the fill would triple.
        pair = np.where(
            abs(pair) < 1e-15 * conductance[..., None],
            conductance[..., None] * [1e-18, -1e-18],
            pair,
        )
        fluxes.append(np.expand_dims(pair * (length * is_open[axis])[..., None], 3 - axis))

        outward = v.take([0, -1], axis) * np.expand_dims([-1, 1], 1 - axis)
        conductance = diffusion / gap * scharfetter_gummel(abs(outward) * gap / diffusion)
        leaving.append(length.take([0, -1], axis) * (outward / 2 + conductance))
    return outflow(halo, OnFaces(*fluxes), OnFaces(*leaving))
