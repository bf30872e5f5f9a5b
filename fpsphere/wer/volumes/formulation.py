"""The three choices that let a problem be solved on few cells. They are made here, once."""

from dataclasses import dataclass, field, replace

import numpy as np

from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RISING, SETTLED
from fpsphere.physics.symmetry import departure
from fpsphere.physics.well import starting_well
from fpsphere.wer.volumes.absorption import Absorption
from fpsphere.wer.volumes.orientation import AboutHardAxis, AboutMinimum, NearlyAxial, Orientation
from fpsphere.wer.volumes.weight import Weight

FLAT_FIELD = 1.0
"""From this hard field on, in H_K, the density is flat rather than round."""
FAINT = 0.5
"""A cell is nearly axial if it departs from that symmetry by less than this many kT. Its density is
then all but a constant and one harmonic in φ."""
TILTS = (1e-3, 0.6)
"""A mesh has its pole on the minimum only where that is between these angles from the easy axis.
Beyond, the pole would come near the rim of the starting hemisphere."""


@dataclass(frozen=True, eq=False)
class Formulation:
    """Where the mesh's pole lies, where mass is absorbed, and by what the density is divided."""

    orientation: Orientation
    absorption: Absorption = field(default_factory=Absorption)
    weight: Weight | None = None


def for_density(problem: Problem) -> Formulation:
    """Return the formulation that keeps the whole density, for snapshots and the energy."""
    return _general(problem, Absorption())


def for_rate(problem: Problem, rate: str, numerics: Numerics) -> Formulation:
    """Return the formulation that suits one rate."""
    holds = held_damping(problem) > 0
    if not (rate in SETTLED or holds):  # The relaxation has no bearing on this rate.
        problem = replace(problem, relax=None)
    general = _general(problem, Absorption.of(problem, numerics.neglected))
    if numerics.scheme != HIGH_ORDER or problem.axisymmetric or not problem.is_own:
        return general
    model = problem.model
    absorbed = general.absorption.region is not None
    if holds:
        # A far well that is not absorbed matters as much as the starting one.
        return about_minimum(general) if absorbed else general
    if rate in RISING:
        return about_minimum(general)
    if rate in SETTLED and not absorbed:
        # Cells that come back from the far well set the floor of this rate.
        return replace(general, weight=Weight.of_return(model, numerics.floor))
    return general


def for_escape(problem: Problem, neglected: float) -> Formulation:
    """Return the formulation for the rate at which a cell leaves its well."""
    general = _general(problem, Absorption.of(problem, neglected))
    return about_minimum(general) if general.absorption.region else general


def about_minimum(formulation: Formulation) -> Formulation:
    """The cells that are about to leave lie in the starting well, and are best solved about it."""
    problem = formulation.orientation.problem
    well = starting_well(problem.model)
    tilt = np.arccos(np.clip(well.minimum @ problem.model.pole, -1, 1))
    suits = well.stable and TILTS[0] < tilt < TILTS[1]
    if not suits or isinstance(formulation.orientation, AboutHardAxis | NearlyAxial):
        return formulation
    return replace(formulation, orientation=AboutMinimum(problem))


def _general(problem: Problem, absorption: Absorption) -> Formulation:
    model = problem.model
    if not problem.boundary.whole_sphere or problem.axisymmetric or problem.has_mesh_terms:
        return Formulation(Orientation(problem))
    flat = model.hard_field >= FLAT_FIELD and abs(np.dot(model.hard_axis, model.pole)) < 0.5
    damping = held_damping(problem)
    weight = Weight.of_read(model, damping, absorption.region is not None) if damping else None
    orientation = AboutHardAxis if flat else Orientation
    if problem.is_own and not flat and departure(model, problem.end) < FAINT:
        orientation = NearlyAxial
    return Formulation(orientation(problem), absorption, weight)
