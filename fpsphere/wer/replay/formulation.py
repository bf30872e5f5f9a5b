"""A `Formulation` without its problem: the choices in it, which a nearby problem takes over."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.absorbing import AbsorbingRegion
from fpsphere.physics.model import Model
from fpsphere.physics.well import starting_well
from fpsphere.solve.replay import Departed
from fpsphere.wer.volumes.absorption import Absorption
from fpsphere.wer.volumes.formulation import Formulation
from fpsphere.wer.volumes.orientation import Orientation
from fpsphere.wer.volumes.weight import Weight

MOST_TURN = 0.3
"""The axes of a mesh follow the device, and may each move this far on the unit sphere. They jump
where another field or axis becomes the first to break the symmetry, which the grading would not
suit."""


def check_frame(frame: Array, recorded: Array) -> None:
    if np.linalg.norm(frame - recorded, axis=0).max() > MOST_TURN:
        raise Departed("the axes of the mesh have turned")


@dataclass(frozen=True)
class _Region:
    """The rim lies `depth` kT below the barrier. That is what Dynkin's bound keeps about fixed."""

    depth: float
    strength: float
    has_onset: bool


@dataclass(frozen=True, eq=False)
class FrozenFormulation:
    """`weight` is the reference's own; a nearby problem puts its model in."""

    orientation: type[Orientation]
    frame: Array
    region: _Region | None
    weight: Weight | None
    weights_far_well: bool

    @classmethod
    def of(cls, form: Formulation) -> "FrozenFormulation":
        region = None
        if own := form.absorption.region:
            region = _Region(_depth(own), own.strength, form.absorption.onset > 0)
        pole = form.orientation.problem.model.pole
        is_far = form.weight is not None and form.weight.model.pole != pole
        return cls(type(form.orientation), form.orientation.frame(), region, form.weight, is_far)

    def is_proven_by(self, form: Formulation) -> bool:
        """Return whether a nearby problem's own absorbing region holds the frozen one."""
        if self.region is None:
            return True
        proven = form.absorption
        if proven.region is None or (proven.onset > 0) != self.region.has_onset:
            return False
        return _depth(proven.region) <= self.region.depth * (1 + 1e-12)

    def in_place_of(self, form: Formulation) -> Formulation:
        """Return the frozen formulation for the problem whose own is `form`."""
        problem = form.orientation.problem
        orientation = self.orientation(problem)
        check_frame(orientation.frame(), self.frame)
        return Formulation(orientation, self._absorption(form), self._weight(problem.model))

    def _absorption(self, form: Formulation) -> Absorption:
        if self.region is None:
            return Absorption()
        proven = form.absorption.region
        if proven is None or not self.is_proven_by(form):
            raise Departed("cells may come back from the absorbing region")
        model = proven.model
        rim = model.barrier() - self.region.depth * model.diffusion
        if rim < proven.bottom + model.diffusion:
            raise Departed("the far well is too shallow for the absorbing region")
        region = replace(proven, rim=rim, strength=self.region.strength)
        return Absorption(region, form.absorption.onset)

    def _weight(self, model: Model) -> Weight | None:
        if self.weight is None:
            return None
        well = model.mirrored() if self.weights_far_well else model
        if not starting_well(well).stable:
            raise Departed("the weighted well has vanished")
        return replace(self.weight, model=well)


def _depth(region: AbsorbingRegion) -> float:
    return (region.model.barrier() - region.rim) / region.model.diffusion
