"""The `terms` of `run` and `refine`: a user's FiPy terms, joined to a case's equation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fpsphere import limits
from fpsphere.case.mesh import FEWEST_AROUND
from fpsphere.case.reduction import Reduction
from fpsphere.errors import InputError
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import alone

Terms = Callable[[Any], Any]
TRIAL_MESH = (46, 64)
"""The terms are first tried on these cells. Few features have 23 equal turns about the axis."""


def with_terms(reduced: Reduction, terms: Terms | None) -> Reduction:
    """Return the case with the `terms` in its model. That switches the shortcuts off."""
    if terms is None:
        return reduced
    from fpsphere.fvm.added_terms import added_terms

    problem, numerics = reduced.problem, reduced.numerics
    model = problem.model
    if numerics.method == PATH_INTEGRAL:
        raise InputError("numerics.method: path integration cannot take `terms`. Leave it out.")
    if model.body and model.body.has_walls:
        raise InputError(
            "terms: this cell reverses by a domain wall, whose barrier cannot know of them. Leave "
            "device.exchange out, to solve it as a macrospin."
        )
    with alone():
        least = model.least_diffusion(problem.end)
        added = added_terms(terms, _trial_mesh(problem), numerics.scheme, least)
    problem = replace(problem, model=replace(model, terms=added))
    if problem.has_mesh_terms and problem.end > limits.STEPPED:
        raise InputError(
            f"time.end: terms other than a FluxTerm are followed for up to {limits.STEPPED:.0e} "
            "tau. Shorten the run."
        )
    check_mesh(problem, numerics, "numerics.mesh")
    return replace(reduced, problem=problem)


def check_mesh(problem: Problem, numerics: Numerics, key: str) -> None:
    """Refuse a mesh that the case allows for its axial symmetry, if the terms break that."""
    terms = problem.model.terms
    if terms is None or numerics.mesh is None or len(numerics.mesh[0]) - 1 >= FEWEST_AROUND:
        return
    from fpsphere.fvm.added_terms import is_axisymmetric

    with alone():
        if not is_axisymmetric(terms, _trial_mesh(problem)):
            raise InputError(
                f"{key}: the terms are not axisymmetric, so this mesh has too few cells in phi. "
                "Use 32 or more."
            )


def _trial_mesh(problem: Problem) -> Any:
    from fpsphere.fvm.terms import SphereMesh

    return SphereMesh(*TRIAL_MESH, problem.boundary, problem.frame())


def terms_notes(reduced: Reduction) -> list[str]:
    problem = reduced.problem
    if not problem.model.terms:
        return []
    notes = [
        "terms: the result has them, but `case` and `derived` in the summary do not. No escape "
        "rate, barrier or dwell time is given."
    ]
    if problem.relax:
        notes.append("terms: they are constant in time, and so act during time.relax too.")
    return notes
