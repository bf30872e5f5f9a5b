"""L-stable steps of order 4 under a varying drive, with a factorisation for each of five stages.

The method is the implicit half of the one in `imex.py`, with all of K taken at each stage's own
time. It is stiffly accurate, so a step may span thousands of relaxation times of a well, where the
explicit half of the other allows about ten. That pays where a factorisation is cheap.
"""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.imex import ERROR_WEIGHTS, GAMMA, IMPLICIT, NODES, WEIGHTS, dense_weights
from fpsphere.solve.step import Drive, Step
from fpsphere.solve.system import System


@dataclass(frozen=True)
class Implicit:
    """The step makes no choice. It is a class so that a record of steps can name it."""

    def __call__(
        self, system: System, drive: Drive, state: Array, start: float, size: float
    ) -> Step:
        transposed = system.transposed
        changes = np.empty((len(NODES), len(state)))
        for i, level in enumerate(drive.smoothed(start, start + size, NODES)):
            factorisation = system.factorise_briefly(level, GAMMA * size if i else 0.0)
            stage = state + IMPLICIT[i, :i] @ changes[:i]
            inflow = -size * factorisation.product(stage, transposed)
            changes[i] = factorisation.inverse(inflow, transposed)
        error = ERROR_WEIGHTS @ changes
        after = state + WEIGHTS @ changes
        return Step(start, size, state, after, changes, dense_weights, error, retake=self)
