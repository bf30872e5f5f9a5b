"""A case without its units: the model, the domain and the times that are asked for."""

from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.boundary import Boundary
from fpsphere.physics.junction import Readout
from fpsphere.physics.model import Model


@dataclass(frozen=True, eq=False)
class Problem:
    """At the `snapshots`, the density is wanted. If `failing` names a rate, so is the chance to
    count towards that rate at the end."""

    model: Model
    times: Array
    relax: float | None = None
    boundary: Boundary = field(default_factory=Boundary)
    snapshots: Array = field(default_factory=lambda: np.empty(0))
    readout: Readout | None = None
    failing: str | None = None

    @property
    def has_resistance(self) -> bool:
        """Whether the cell has a junction of known resistance, be it driven or not."""
        return bool(self.model.junction or self.readout)

    @property
    def end(self) -> float:
        return float(np.max(self.snapshots, initial=self.times[-1]))

    @property
    def rates(self) -> tuple[str, ...]:
        """Those that are solved unless others are named; the main one first."""
        return ("wer_settled", "wer", "p_switch") if self.relax else ("wer", "p_switch")

    @property
    def axisymmetric(self) -> bool:
        """Whether nothing depends on φ."""
        return self.model.axisymmetric and self.boundary.phi[0] == "periodic"

    @property
    def is_own(self) -> bool:
        """Whether the equation is the macrospin's own: on the whole sphere, with no added terms.
        Only then do the energy's wells say where the density goes."""
        return self.boundary.whole_sphere and not self.model.terms

    @property
    def has_mesh_terms(self) -> bool:
        """Whether a user has added terms other than a flux. They may be written in the mesh's own
        coordinates, and may remove mass as slowly as the wells exchange it."""
        return bool(self.model.terms and self.model.terms.order)

    @property
    def suits_paths(self) -> bool:
        """Whether path integration applies and can pay. With axial symmetry the finite volumes are
        a line of cells, which nothing is cheaper than."""
        return self.is_own and not self.axisymmetric

    def frame(self) -> Array:
        """The axes of φ and θ. Only a wall in φ needs a fixed place."""
        return self.model.frame(turning=self.boundary.phi[0] == "periodic")

    def strongest_drive(self) -> Array:
        """The drive farthest from rest, at which the transport figures are taken."""
        drives = self.model.drives(self.end)
        sizes = abs(drives[:, : len(self.model.signals)])
        return drives[np.lexsort([sizes[:, :3].sum(axis=1), sizes[:, 3:].sum(axis=1)])[-1]]
