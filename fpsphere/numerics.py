"""What a case may ask of the solver."""

from dataclasses import dataclass, replace

from fpsphere.arrays import Array
from fpsphere.physics.rates import COMPLEMENT

AUTO, FINITE_VOLUME, PATH_INTEGRAL = "auto", "finite-volume", "path-integral"
METHODS = (AUTO, FINITE_VOLUME, PATH_INTEGRAL)
HIGH_ORDER = "high-order"
SCHEMES = (HIGH_ORDER, "central", "hybrid", "sg", "upwind", "hybrid-monotone")


@dataclass(frozen=True, eq=False)
class Numerics:
    """`mesh` holds the edges in φ and θ, and `theta` selects the θ-method.

    `rates` names those to solve for, the main one first; empty, it stands for the problem's own.
    With `rough`, a solve may take an a-priori error bar in place of the tolerance, if that is
    cheaper; see `wer/rough.py`. No key of a case sets it.
    """

    method: str = AUTO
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
    rough: bool = False

    @property
    def pinned(self) -> bool:
        return self.mesh is not None or self.dt is not None

    def unpinned(self) -> "Numerics":
        """Return these numerics with the scheme, the mesh and the steps left to be chosen."""
        return replace(self, scheme=HIGH_ORDER, mesh=None, dt=None, theta=None)

    def with_complements(self) -> "Numerics":
        """Return these numerics with 1 minus each of the `rates` asked for too."""
        complements = [COMPLEMENT[name] for name in self.rates]
        return replace(self, rates=tuple(dict.fromkeys([*self.rates, *complements])))

    @property
    def neglected(self) -> float:
        """A probability too small to matter at the floor."""
        return 0.1 * self.tolerance * self.floor
