"""What a user has added to the Fokker-Planck equation, as the model carries it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fpsphere.arrays import Array


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """`on` is the user's function from a mesh to FiPy terms.

    The flux terms among those are summed in `drift` and `diffusion`, which join the model's own.
    The others are assembled on each mesh. `order` is the lowest of theirs, or None without any.
    """

    on: Callable[[Any], Any]
    drift: Callable[[Array], Array]
    diffusion: float
    order: int | None
