"""The mean energy that a junction draws from its source, on a ladder of its own.

It needs the far well, which the rates drain, but none of their tails. So its meshes stay coarse.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.terms import SphereMesh
from fpsphere.grid import gauss
from fpsphere.numerics import Numerics
from fpsphere.physics.junction import NODES, TO_POLYNOMIAL
from fpsphere.physics.problem import Problem
from fpsphere.solve.linear import Backend
from fpsphere.solve.march import ChosenSteps
from fpsphere.wer.evolution import Evolution
from fpsphere.wer.form import Form
from fpsphere.wer.ladder import Climb, Ladder
from fpsphere.wer.system import fastest_time

ENERGY = "energy"
PER_OCTAVE = 12
"""The densities in each doubling of the time since a corner of the drive, on the first solve."""
SEEN = 0.1
"""The floor of the solves. A smaller share of the cells need not be right to the tolerance."""


@dataclass(frozen=True, eq=False)
class EnergyLadder(Ladder):
    """Its values are in volts × Ic × τ."""

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics, began: float) -> "EnergyLadder":
        form = Form.eased(replace(problem, relax=None, snapshots=np.empty(0)))
        return cls(form, replace(numerics, rates=(), floor=1e-250), began)

    @property
    def grades(self) -> bool:
        return False

    def _evolution(self, climb: Climb, backend: Backend) -> Evolution:
        problem, level = self.form.problem, len(climb.rungs)
        times = _moments(problem, round(PER_OCTAVE * 2 ** (level / 2)))
        form = replace(self.form, problem=replace(problem, times=times, snapshots=times))
        mesh = SphereMesh(climb.phi, climb.theta, problem.boundary, form.frame())
        numerics, steps = replace(self.numerics, rates=("wer",), floor=SEEN), ChosenSteps(level)
        weight = self._weight(climb, mesh)
        return Evolution(form, mesh, numerics, steps, backend, weight, exact=False)

    def _found(self, climb: Climb, run: Evolution) -> tuple[Array, Array]:
        """The power is a polynomial in m·σ, so a few moments of the density give its mean."""
        model, rows, grid = self.form.problem.model, self.form.problem.times, run.grid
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
    """Times that crowd after each corner of the drive, in runs of equal gaps."""
    first, times = per_octave * fastest_time(problem.model, problem.end), [np.zeros(1)]
    for stretch in problem.model.stretches(problem.end):
        length = stretch.end - stretch.start
        octaves = np.append(0, length / 2.0 ** np.arange(max(np.log2(length / first), 1))[::-1])
        times += [
            stretch.start + np.linspace(octaves[:-1], octaves[1:], per_octave + 1)[1:-1].ravel(),
            stretch.start + octaves[1:-1],
            np.array([stretch.end]),
        ]
    return np.unique(np.concatenate(times))
