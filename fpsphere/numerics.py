"""What a case may ask of the solver."""

from dataclasses import dataclass

from fpsphere.arrays import Array

HIGH_ORDER = "high-order"
SCHEMES = (HIGH_ORDER, "central", "hybrid", "sg", "upwind", "hybrid-monotone")


@dataclass(frozen=True, eq=False)
class Numerics:
    """`mesh` holds the edges in φ and θ, and `theta` selects the θ-method.

    `rates` names those to solve for, the main one first; empty, it stands for the problem's own.
    """

    scheme: str = HIGH_ORDER
    mesh: tuple[Array, Array] | None = None
    theta: float | None = None
    dt: float | None = None
    rates: tuple[str, ...] = ()
    tolerance: float = 0.01
    floor: float = 1e-12
    time_budget: float = 300.0
    memory_budget: float = 4e9
    backend: str = "auto"
    petsc_options: str = ""

    @property
    def pinned(self) -> bool:
        return self.mesh is not None or self.dt is not None

    @property
    def neglected(self) -> float:
        """A probability too small to matter at the floor."""
        return 0.1 * self.tolerance * self.floor
