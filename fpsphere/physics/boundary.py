"""What happens to probability at the four sides of the (φ, θ) domain."""

import math
from dataclasses import dataclass

from fpsphere.errors import InputError

KINDS = ("reflecting", "absorbing", "periodic", "antipodal")
WALLS = ("reflecting", "absorbing")


def is_pole(theta: float) -> bool:
    return abs(math.sin(theta)) < 1e-12


@dataclass(frozen=True)
class Boundary:
    """The kinds of the low and high side in φ and in θ, and the range of θ in radians."""

    phi: tuple[str, str] = ("periodic", "periodic")
    theta: tuple[str, str] = ("antipodal", "antipodal")
    theta_range: tuple[float, float] = (0.0, math.pi)

    def __post_init__(self) -> None:
        low, high = self.theta_range
        if not 0 <= low < high <= math.pi * (1 + 1e-12):
            raise InputError(
                "boundary.theta_range: must rise within 0 to 180 deg. A bare number is in "
                'radians; write ["0 deg", "150 deg"].'
            )
        if low >= math.pi / 2:
            raise InputError(
                "boundary.theta_range: leaves out the starting hemisphere. Begin below 90 deg."
            )
        for key, sides in (("phi", self.phi), ("theta", self.theta)):
            if not set(sides) <= set(KINDS):
                raise InputError(f"boundary.{key}: each side must be one of {', '.join(KINDS)}.")
            if sides.count("periodic") == 1:
                raise InputError(f"boundary.{key}: periodic joins two sides; give it for both.")
        if "antipodal" in self.phi:
            raise InputError(
                "boundary.phi: antipodal has no meaning in phi, as theta has no half period to "
                "shift by. Use periodic, reflecting or absorbing."
            )
        if "periodic" in self.theta and (is_pole(low) or not math.isclose(low + high, math.pi)):
            raise InputError(
                "boundary.theta: periodic joins two circles of one non-zero length. Give a "
                'theta_range symmetric about the equator, such as ["30 deg", "150 deg"].'
            )
        for kind, angle in zip(self.theta, self.theta_range, strict=True):
            if kind == "absorbing" and is_pole(angle):
                raise InputError(
                    "boundary.theta: a pole has zero length and absorbs nothing. Cut a cap off: "
                    'theta = ["antipodal", "absorbing"] with theta_range = ["0 deg", "150 deg"].'
                )

    @property
    def absorbing(self) -> bool:
        return "absorbing" in self.phi + self.theta

    @property
    def has_seam(self) -> bool:
        """Whether probability crosses an antipodal side that is more than a point."""
        sides = zip(self.theta, self.theta_range, strict=True)
        return any(kind == "antipodal" and not is_pole(angle) for kind, angle in sides)

    @property
    def whole_sphere(self) -> bool:
        return self.phi[0] == "periodic" and all(map(is_pole, self.theta_range))
