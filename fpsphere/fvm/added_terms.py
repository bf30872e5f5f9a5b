"""A user's FiPy terms, checked and split: the flux terms, and a matrix of all the others.

The flux terms are not assembled by themselves. Their drift and diffusion join the case's, so that
one scheme treats the whole flux.
"""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.fvm import fipy_internals
from fpsphere.fvm.flux import Outflow
from fpsphere.fvm.terms import FluxTerm, SphereMesh
from fpsphere.numerics import HIGH_ORDER
from fpsphere.physics.added_terms import AddedTerms
from fpsphere.physics.model import SAMPLE_POINTS
from fpsphere.runtime.comm import world

ROUNDING = 1e-11
"""A sum that is below this share of the magnitudes of its terms counts as zero."""
RADIAL = 1e-6
"""A drift may point out of the sphere by this share of its largest speed."""


class _Split(NamedTuple):
    fluxes: list[FluxTerm]
    others: list[Any]


def added_terms(
    on: Callable[[Any], Any], mesh: SphereMesh, scheme: str, diffusion: float
) -> AddedTerms:
    """Try the user's function on one mesh, and refuse what cannot be solved. `diffusion` is the
    least that the case has."""
    if not callable(on):
        raise InputError("terms: give a function that takes the mesh and returns FiPy terms.")
    fluxes, others = _split(on(mesh))
    for term in fluxes:
        if term.scheme not in (HIGH_ORDER, scheme) or term.weight is not None:
            raise InputError(
                "terms: a FluxTerm joins the case's own flux, and has that one's scheme. Leave its "
                "scheme and weight out, and set numerics.scheme."
            )
        if not isinstance(term.diffusion, Real):
            raise InputError(
                "terms: a FluxTerm's diffusion is one number. For an uneven one, use "
                "-DiffusionTerm(coefficient)."
            )
        _check_drift(term.drift(SAMPLE_POINTS))
    order = min(map(fipy_internals.order_of, others), default=None)
    found = AddedTerms(on, partial(_drift, fluxes), _diffusion(fluxes), order)
    other_outflow(found, mesh)
    _check_diffusion(diffusion + found.diffusion, others, mesh)
    return found


def other_outflow(terms: AddedTerms, mesh: SphereMesh) -> Outflow | None:
    """Return the outflow of all but the flux terms. What they remove is its `loss`."""
    fluxes, others = _split(terms.on(mesh))
    same_drift = np.array_equal(_drift(fluxes, SAMPLE_POINTS), terms.drift(SAMPLE_POINTS))
    if not same_drift or _diffusion(fluxes) != terms.diffusion:
        raise InputError("terms: a FluxTerm must be the same on every mesh, and at every call.")
    return world().together(partial(_assembled, others, mesh)) if others else None


def is_axisymmetric(terms: AddedTerms, mesh: SphereMesh) -> bool:
    """Return whether turning this mesh by one cell leaves the terms as they are."""
    matrix = FluxTerm(terms.drift, 1.0, "central").rows(mesh)
    if others := other_outflow(terms, mesh):
        matrix = matrix + others.matrix
    n_phi = mesh.grid.n_phi
    rows, columns = (np.roll(np.arange(n).reshape(-1, n_phi), 1, 1).ravel() for n in matrix.shape)
    return bool(abs(matrix[rows][:, columns] - matrix).max() <= ROUNDING * abs(matrix).max())


def _split(returned: Any) -> _Split:
    terms = []
    for part in returned if isinstance(returned, list | tuple) else [returned]:
        if not (single := fipy_internals.single_terms(part)):
            raise InputError(f"terms: the function returned {part!r}, which is no FiPy term.")
        terms += single
    for term in terms:
        if fipy_internals.is_transient(term):
            raise InputError("terms: leave TransientTerm out, as the equation has its own.")
        if term.var is not None:
            raise InputError("terms: leave `var` out, as each term acts on the density.")
    fluxes = [term for term in terms if isinstance(term, FluxTerm)]
    return _Split(fluxes, [term for term in terms if not isinstance(term, FluxTerm)])


def _drift(fluxes: list[FluxTerm], m: Array) -> Array:
    return sum((term.coeff * np.asarray(term.drift(m)) for term in fluxes), np.zeros(np.shape(m)))


def _diffusion(fluxes: list[FluxTerm]) -> float:
    return float(sum(term.coeff * term.diffusion for term in fluxes))


def _check_drift(velocities: Array) -> None:
    if np.shape(velocities) != SAMPLE_POINTS.shape or not np.isfinite(velocities).all():
        raise InputError(
            "terms: a FluxTerm's drift must map unit vectors of shape (3, ...) to finite "
            "velocities of the same shape."
        )
    if abs((velocities * SAMPLE_POINTS).sum(axis=0)).max() > RADIAL * np.abs(velocities).max():
        raise InputError(
            "terms: a FluxTerm's drift has a part along m. It must be dm/dτ, which is "
            "perpendicular to m."
        )


def _check_diffusion(even: float, others: list[Any], mesh: SphereMesh) -> None:
    """Diffusion takes from each cell, so the diagonal of the whole must stay positive."""
    uneven = [term for term in others if fipy_internals.is_diffusion(term)]
    diagonal = np.array([even])
    if uneven:
        diagonal = even * FluxTerm(np.zeros_like, 1.0, "central").rows(mesh).diagonal()
        diagonal += _assembled(uneven, mesh).matrix.diagonal()
    if not diagonal.min() > 0:
        raise InputError(
            "terms: with their diffusion, the whole is no longer positive. They stand on the left "
            "of the equation, where more diffusion is -DiffusionTerm(coefficient)."
        )


def _assembled(terms: list[Any], mesh: SphereMesh) -> Outflow:
    local, has_source = fipy_internals.assembled(terms, mesh)
    if has_source:
        raise InputError(
            "terms: one is explicit, a source, or a sink with a negative rate. Each must be linear "
            "in the density and implicit, and may move or remove probability but not create it."
        )
    if not np.isfinite(local.data).all():
        raise InputError("terms: a coefficient is not finite in some cell.")
    own = mesh.own_cells
    loss, sizes = (np.asarray(part.sum(axis=0)).ravel()[own] for part in (local, abs(local)))
    loss[abs(loss) <= ROUNDING * sizes] = 0
    if (loss < 0).any():
        raise InputError("terms: they create probability. They may only move or remove it.")
    rows = local[own]
    shape = (len(own), mesh.grid.cells)
    columns = rows.indices + mesh.first_cell
    return Outflow(sparse.csr_matrix((rows.data, columns, rows.indptr), shape), loss)
