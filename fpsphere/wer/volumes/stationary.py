"""The stationary state under a constant drive, and the slowest decay towards it."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.solve.arnoldi import KrylovSpace
from fpsphere.solve.linear import Backend
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History
from fpsphere.wer.volumes import formulation
from fpsphere.wer.volumes.evolution import Evolution
from fpsphere.wer.volumes.solver import FiniteVolumes

QUANTITIES = ("decay rate", "starting share", "other share", "mean")
DECAY_SCALE, MEAN_SHIFT = 1e200, 2.0
"""The decay rate is multiplied by the first, so that the floor of the shares does not apply to it.
The second is added to ⟨m·pole⟩, so that a relative tolerance does."""
LATE = 1e25
"""The solve lasts this many τ. What is left of the exchange after that is taken from its rates."""
VECTORS = 24
"""A Krylov space of this size gives the second decay rate to about 1 %."""


@dataclass(frozen=True, eq=False)
class StationarySolver(FiniteVolumes):
    """Its last row has the `QUANTITIES`. Its history's `state` has the `next_decay` rate too."""

    @classmethod
    def of(cls, model: Model, numerics: Numerics) -> "StationarySolver":
        problem = Problem(model, np.array([0, LATE]))
        return cls(problem, numerics.unpinned(), QUANTITIES, formulation.for_density(problem))

    @property
    def _rates(self) -> tuple[str, ...]:
        return ("p_switch", "wer", "p_switch", "wer")

    def _evolution(self, history: History, requirement: Requirement, backend: Backend) -> Evolution:
        run = super()._evolution(history, requirement, backend)
        run.outputs = replace(run.outputs, rates=("wer", "p_switch"), needs_decay=True)
        return run

    def _with(self, history: History, run: Evolution, requirement: Requirement) -> History:
        history.state["next_decay"] = _next_decay(run)
        return super()._with(history, run, requirement)

    def _results(self, run: Evolution) -> tuple[Array, Array]:
        assert run.stationary is not None
        pole = np.array(self.problem.model.pole)
        heights = np.append(run.grid.averages(lambda m: np.tensordot(pole, m, 1)), 0)
        probes = [run.hemisphere("wer"), run.hemisphere("p_switch"), heights]
        start, other, mean = run.comm.sum(np.array(probes) @ (run.system.mass * run.stationary))
        found = np.array([[0, 0, 0, 0], [DECAY_SCALE * run.decay, start, other, MEAN_SHIFT + mean]])
        return found, np.zeros_like(found)


def _next_decay(run: Evolution) -> float:
    """Return |λ₂|, the size of the third eigenvalue from zero. The first is the stationary state's.

    It comes from Arnoldi's process, with the factorisation that the solve has left.
    """
    system = run.system
    assert system.factorisation is not None
    start = np.append(np.random.default_rng(0).normal(size=len(system.mass) - 1), 0)
    space = KrylovSpace(system, system.factorisation, start, VECTORS)
    space.grow(VECTORS)
    return float(np.sort(abs(space.decay_rates()))[2])
