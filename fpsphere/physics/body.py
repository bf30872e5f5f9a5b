"""The outline of a free layer, in units of its wall width √(A/K_eff)."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Body:
    """`length` is the longer side. A layer that is not `rectangular` is an ellipse.

    `cells` is the count along the length for solving its wall. It stays fixed as the temperature
    changes the wall's width, so that the barrier changes smoothly.
    """

    length: float
    width: float
    rectangular: bool
    cells: int

    @property
    def coherent_length(self) -> float:
        """Up to this length, the uniform state is the saddle in no field."""
        return 3.14 if self.rectangular else 3.68

    @property
    def has_walls(self) -> bool:
        """No outline has a stable wall, in any field, below the length of a rectangle's."""
        return self.length > replace(self, rectangular=True).coherent_length
