"""One step in time, short or long, as the watchers of a run see it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from fpsphere.arrays import Array
from fpsphere.solve.system import System


class Drive(Protocol):
    """The drive over an interval in which it is continuous."""

    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def constant(self) -> bool: ...
    def at(self, tau: Array | float) -> Array: ...
    def until(self, end: float) -> "Drive": ...
    def smoothed(self, start: float, end: float, fractions: Array) -> Array: ...
    def roughness(self, start: float, end: float) -> Array: ...


@dataclass(frozen=True, eq=False)
class Step:
    """Within the step, x = base + weights(fractions) @ changes, for rising fractions of it.

    Where the method has them, `error` estimates the error of `after`, and `error_weights` gives the
    weights of the error within the step. A slow step knows the rate of `escape`, and that of
    its slowest `decay` towards the `stationary` state. A step that
    scales its result to keep the mass gives the `mass_error` that it measured before that.

    `retake` takes the same step for a nearby system, with none of its choices made anew. A slow
    step has the count of its `iterations` instead.
    """

    start: float
    size: float
    base: Array
    after: Array
    changes: Array
    weights: Callable[[Array], Array]
    error: Array | None = None
    error_weights: Callable[[Array], Array] | None = None
    escape: float = float("nan")
    mass_error: float = 0.0
    decay: float = float("nan")
    stationary: Array | None = None
    retake: "Stepper | None" = None
    iterations: int = 0

    def at(self, tau: Array, probes: Array | None = None) -> Array:
        """The state at each `tau`, or only its products with the rows of `probes`."""
        weights = self.weights((tau - self.start) / self.size)
        if probes is None:
            return self.base + weights @ self.changes
        return probes @ self.base + weights @ (self.changes @ probes.T)

    def error_at(self, tau: Array, probes: Array) -> Array:
        """The signed error of those products; zero if the method does not know it."""
        if self.error_weights is None:
            return 0 * tau[:, None] * probes[:, 0]
        return self.error_weights((tau - self.start) / self.size) @ (self.changes @ probes.T)


Stepper = Callable[[System, Drive, Array, float, float], Step]


@dataclass
class Position:
    """All that a loop needs, beside the state, to go on exactly where it was.

    `size` is that of the next step of a ramp, `easy` the count of steps in a row that could have
    been twice as long, and `shift` that of the latest Krylov space.
    """

    tau: float = 0.0
    size: float = 0.0
    easy: int = 0
    shift: float = 0.0
