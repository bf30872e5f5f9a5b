"""The mean energy that a junction draws from its source.

It needs the far well, which the rates absorb, but none of their tails. So it has meshes of its own,
which stay coarse.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import gauss
from fpsphere.numerics import Numerics
from fpsphere.physics.junction import NODES, TO_POLYNOMIAL
from fpsphere.physics.problem import Problem
from fpsphere.solve.linear import Backend
from fpsphere.wer import choices
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History
from fpsphere.wer.volumes import formulation
from fpsphere.wer.volumes.evolution import Evolution, Outputs
from fpsphere.wer.volumes.solver import FiniteVolumes
from fpsphere.wer.volumes.system import fastest_time

ENERGY = "energy_J"
PER_OCTAVE = 12
"""The first solve keeps this many densities in each doubling of the time since a corner."""
SEEN = 0.1
"""This is the floor of the solves. A smaller share of the cells hardly changes the mean power."""


@dataclass(frozen=True, eq=False)
class EnergySolver(FiniteVolumes):
    """Its values are in volts × Ic × τ."""

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics) -> "EnergySolver":
        problem = replace(problem, relax=None, snapshots=np.empty(0))
        numerics = replace(numerics, floor=1e-250)
        return cls(problem, numerics, (ENERGY,), formulation.for_density(problem))

    @property
    def _grades(self) -> bool:
        return False

    def _evolution(self, history: History, requirement: Requirement, backend: Backend) -> Evolution:
        times = _moments(self.problem, round(PER_OCTAVE * 2 ** (len(history.levels) / 2)))
        problem = replace(self.problem, times=times, snapshots=times)
        outputs = Outputs(("wer",), times, requirement.tolerance, SEEN)
        return Evolution(problem, self._discretisation(history), outputs, backend)

    def _results(self, run: Evolution) -> tuple[Array, Array]:
        """The power is a polynomial in m·σ, so a few moments of the density give its mean."""
        model = self.problem.model
        rows = self.problem.times
        grid = run.grid
        assert model.junction is not None
        source = model.sources[0]
        c = grid.averages(lambda m: np.tensordot(source.direction, m, 1))
        shares = np.vander(np.append(c, -model.start_alignment), len(NODES)) @ TO_POLYNOMIAL.T
        means = run.comm.sum(np.array(run.state.snapshots) @ (run.system.mass[:, None] * shares))
        edges = np.unique([*rows, *run.problem.times, *np.clip(source.current.times, 0, rows[-1])])
        times, weights = gauss(edges[:-1], edges[1:], 2)
        levels, places = np.unique(source.current(times), return_inverse=True)
        powers = model.junction.bias(NODES, levels[:, None])[0] * model.junction.source_voltage(
            NODES, levels[:, None]
        )
        power = sum(
            np.interp(times, run.problem.times, mean) * at_node[places.reshape(times.shape)]
            for mean, at_node in zip(means.T, powers.T, strict=True)
        )
        drawn = np.interp(rows, edges, np.append(0, np.cumsum((power * weights).sum(axis=1))))
        return drawn[:, None], 0 * drawn[:, None]


def _moments(problem: Problem, per_octave: int) -> Array:
    """Return times that crowd after each corner of the drive, in runs of equal gaps."""
    first = per_octave * fastest_time(problem.model, problem.end)
    times = [np.zeros(1)]
    for number, segment in enumerate(problem.model.segments(problem.end)):
        length = segment.end - segment.start
        count = choices.fixed(f"octaves {number}", math.ceil(max(np.log2(length / first), 1)))
        octaves = np.append(0, length / 2.0 ** np.arange(count)[::-1])
        times += [
            segment.start + np.linspace(octaves[:-1], octaves[1:], per_octave + 1)[1:-1].ravel(),
            segment.start + octaves[1:-1],
            np.array([segment.end]),
        ]
    return np.unique(np.concatenate(times))
