"""L-stable steps of order 4 under a varying drive: five solves with a kept factorisation.

The method is ARK4(3)6L[2]SA of Kennedy and Carpenter (2003). Its implicit half, a singly diagonal
Runge-Kutta method, takes K at the factorised drive. Its explicit half takes the rest of K, so a
varying drive needs a new factorisation only when it has moved far.
"""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.step import Drive, Step
from fpsphere.solve.system import System

GAMMA = 1 / 4
# fmt: off
IMPLICIT = np.array([
    [0, 0, 0, 0, 0, 0],
    [1/4, 1/4, 0, 0, 0, 0],
    [8611/62500, -1743/31250, 1/4, 0, 0, 0],
    [5012029/34652500, -654441/2922500, 174375/388108, 1/4, 0, 0],
    [15267082809/155376265600, -71443401/120774400, 730878875/902184768, 2285395/8070912, 1/4, 0],
    [82889/524892, 0, 15625/83664, 69875/102672, -2260/8211, 1/4],
])
EXPLICIT = np.array([
    [0, 0, 0, 0, 0],
    [1/2, 0, 0, 0, 0],
    [13861/62500, 6889/62500, 0, 0, 0],
    [-116923316275/2393684061468, -2731218467317/15368042101831,
     9408046702089/11113171139209, 0, 0],
    [-451086348788/2902428689909, -2682348792572/7519795681897,
     12662868775082/11960479115383, 3355817975965/11060851509271, 0],
    [647845179188/3216320057751, 73281519250/8382639484533,
     552539513391/3454668386233, 3354512671639/8306763924573, 4040/17871],
])
THIRD_ORDER = np.array([4586570599/29645900160, 0, 178811875/945068544, 814220225/1159782912,
                        -3700637/11593932, 61727/225920])
# fmt: on
WEIGHTS, NODES = IMPLICIT[-1], IMPLICIT.sum(axis=1)
ERROR_WEIGHTS = 2 * (WEIGHTS - THIRD_ORDER)

REUSE_LIMIT = 0.25
"""A factorisation is kept while γ h times the system's `disturbance` is below this. The explicit
half of the method is then stable."""


def _dense_coefficients() -> Array:
    """Weights within a step, as powers of the fraction: order 4, and bounded for stiff modes."""
    c = NODES
    a = IMPLICIT
    stiff = np.concatenate([[1], -np.linalg.solve(a[1:, 1:], a[1:, 0])])
    conditions = np.array([c**0, c, c**2, c**3, a @ c**2, stiff])
    targets = np.vstack([np.diag([1, 1 / 2, 1 / 3, 1 / 4]), [0, 0, 0, 1 / 12], np.zeros(4)])
    return np.linalg.solve(conditions, targets).T


_DENSE = _dense_coefficients()


def dense_weights(fractions: Array) -> Array:
    return fractions[:, None] ** np.arange(1, 5) @ _DENSE


@dataclass(frozen=True)
class Factorised:
    """A step that factorises K at the drive of this `stage`; with None, it keeps what is in use."""

    stage: int | None

    def __call__(
        self, system: System, drive: Drive, state: Array, start: float, size: float
    ) -> Step:
        return _step(self, system, drive.smoothed(start, start + size, NODES), state, start, size)


def step(system: System, drive: Drive, state: Array, start: float, size: float) -> Step:
    drives = drive.smoothed(start, start + size, NODES)
    stage = None
    if not system.serves(drives[[0, -1]], GAMMA * size, REUSE_LIMIT):
        stage = -1 if system.has_shift(GAMMA * size) else 1
    return _step(Factorised(stage), system, drives, state, start, size)


def _step(
    choice: Factorised, system: System, drives: Array, state: Array, start: float, size: float
) -> Step:
    factorisation = system.factorisation
    transposed = system.transposed
    if choice.stage is not None:
        factorisation = system.factorise(drives[choice.stage], GAMMA * size)
    assert factorisation is not None
    stiff, rest = np.empty((2, 6, len(state)))
    for i, deviation in enumerate(system.deviations(factorisation, drives)):
        stage = state + IMPLICIT[i, :i] @ stiff[:i] + EXPLICIT[i, :i] @ rest[:i]
        inflow = -size * factorisation.product(stage, transposed)
        stiff[i] = factorisation.inverse(inflow, transposed) if i else inflow / system.mass
        stage += IMPLICIT[i, i] * stiff[i]
        rest[i] = -size * deviation(stage) / system.mass
    changes = stiff + rest
    error = ERROR_WEIGHTS @ changes
    after = state + WEIGHTS @ changes
    return Step(start, size, state, after, changes, dense_weights, error, retake=choice)
