"""The stationary state under a constant drive, and the slowest decay towards it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.numerics import Numerics
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import HEMISPHERES
from fpsphere.solve.arnoldi import KrylovSpace
from fpsphere.solve.linear import Backend
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History
from fpsphere.wer.volumes import formulation
from fpsphere.wer.volumes.evolution import Evolution, Outputs
from fpsphere.wer.volumes.solver import FiniteVolumes

QUANTITIES = ("decay rate", "starting share", "other share", "mean")
DECAY_SCALE, MEAN_SHIFT = 1e200, 2.0
"""The decay rate is multiplied by the first, so that the floor of the shares does not apply to it.
The second is added to ⟨m·pole⟩, so that a relative tolerance does."""
LATE = 1e25
"""The solve lasts this many τ. What is left of the exchange after that is taken from its rates."""
BEYOND_DECAY = 1e5
"""A correlation is integrated over this many decay times of the tilt out of the plane."""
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
        probes = [run.hemisphere("wer"), run.hemisphere("p_switch"), _heights(run)]
        start, other, mean = run.comm.sum(np.array(probes) @ (run.system.mass * run.stationary))
        found = np.array([[0, 0, 0, 0], [DECAY_SCALE * run.decay, start, other, MEAN_SHIFT + mean]])
        return found, np.zeros_like(found)


@dataclass(frozen=True, eq=False)
class CorrelationSolver(FiniteVolumes):
    """As `StationarySolver`, but its decay rate is 1/∫C dτ, with C the autocorrelation of m·pole.

    It serves an in-plane cell with almost no barrier, which circles through both hemispheres before
    its tilt out of the plane has relaxed. No single mode then describes the exchange, and the
    eigenvalues that take part in it are too ill-conditioned to be found.
    """

    @classmethod
    def of(cls, model: Model, numerics: Numerics) -> "CorrelationSolver":
        problem = Problem(model, np.array([0, LATE]))
        return cls(problem, numerics.unpinned(), QUANTITIES, formulation.for_density(problem))

    @property
    def _grades(self) -> bool:
        return False

    def _evolution(self, history: History, requirement: Requirement, backend: Backend) -> Evolution:
        """The run only sets the system up, and takes no step."""
        problem = replace(self.problem, times=np.array([0, 1.0]))
        outputs = Outputs(("wer",), problem.times, requirement.tolerance, requirement.floor)
        return _AtStart(problem, self._discretisation(history), outputs, backend)

    def _results(self, run: Evolution) -> tuple[Array, Array]:
        """With a shift γ far beyond all decay times, (M + γK)⁻¹M leaves the stationary density.
        From a density of no mass, γ times that operator gives the integral over all time."""
        model, system, total = self.problem.model, run.system, run.comm.sum
        shift = BEYOND_DECAY / tilt_decay(model)
        inverse = system.factorise(model.drive(), shift).inverse
        density = run.state.density
        for _ in range(3):
            density = inverse(system.mass * density)
        masses = system.mass * density / total(system.mass @ density)
        heights = _heights(run)
        mean = total(heights @ masses)
        offsets = heights - mean
        integral = shift * total((system.mass * offsets) @ inverse(offsets * masses))
        decay = total(offsets**2 @ masses) / integral
        if not decay > 0:
            raise Unstable
        start, other = total(np.array([run.hemisphere(name) for name in HEMISPHERES]) @ masses)
        found = np.array([[0, 0, 0, 0], [DECAY_SCALE * decay, start, other, MEAN_SHIFT + mean]])
        return found, np.zeros_like(found)


class _AtStart(Evolution):
    def advance(self) -> Iterator[float]:
        yield 1.0


def tilt_decay(model: Model) -> float:
    """Return the rate at which m relaxes along a strong hard axis."""
    return model.hard_field + 2 * model.diffusion


def _heights(run: Evolution) -> Array:
    pole = np.array(run.problem.model.pole)
    return np.append(run.grid.averages(lambda m: np.tensordot(pole, m, 1)), 0)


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
