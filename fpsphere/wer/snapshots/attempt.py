"""What a method must offer for snapshots, and what one solve of them gives."""

from dataclasses import dataclass

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.wer.solver import Cost, Progress


@dataclass(frozen=True, eq=False)
class Attempt:
    """`rho` and `chance` are [time, cell] on the whole `grid`, and no value is negative.

    `chance` has no rows if the problem names no `failing` rate. `starting` is the share of each
    cell that counts towards `wer`, and `absorbed` the mass that has left the cells by each time.
    Probabilities were followed down to the `floor`, but
    densities below `noise` could not always be told from zero. Even if the sums are right, a finer
    level is `worth` up to this many nominal seconds.
    """

    method: str
    grid: Grid
    rho: Array
    chance: Array
    starting: Array
    absorbed: Array
    floor: float
    noise: float = 0.0
    worth: float = 0.0


class Method:
    """Each call of `solve` is on a finer level than the one before."""

    def cost(self) -> Cost:
        """Predict the next solve."""
        raise NotImplementedError

    def solve(self, progress: Progress) -> Attempt | None:
        """Return None if this level gives nothing."""
        raise NotImplementedError
