"""The outline of a free layer, in units of its wall width √(A/K_eff)."""

from dataclasses import dataclass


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
