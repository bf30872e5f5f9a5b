"""Finite volumes as a solver: solve on ever finer meshes, until the last solves agree.

Each mesh is finer than the one before in every cell, and is graded for the rows that still miss the
tolerance. A later solve also replaces every other row in which its time steps were accurate.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError, ThirdWell, Unstable
from fpsphere.fvm import schemes
from fpsphere.grid import Grid
from fpsphere.numerics import FINITE_VOLUME, HIGH_ORDER, Numerics
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import COMPLEMENT
from fpsphere.runtime.comm import world
from fpsphere.solve.backend import open_backend
from fpsphere.solve.linear import Backend
from fpsphere.solve.march import ChosenSteps
from fpsphere.wer.budget import ROUNDING
from fpsphere.wer.estimate import meets
from fpsphere.wer.requirement import BULK, Requirement
from fpsphere.wer.solver import Cost, History, Progress, Solver
from fpsphere.wer.volumes import diagnostics, formulation, meshes
from fpsphere.wer.volumes.convergence import Convergence, inherited
from fpsphere.wer.volumes.evolution import STEP_SHARE, Discretisation, Evolution, Outputs
from fpsphere.wer.volumes.formulation import Formulation
from fpsphere.wer.volumes.sensitivity import SAMPLES, error_map
from fpsphere.wer.volumes.system import memory_needed

LARGEST_UNSTABLE = 100_000
"""An unstable solve is tried again on a finer mesh, up to this many cells."""
WEIGHTED_TRIES = 3
"""After this many solves, an unstable one is put down to the weight, which is then dropped."""
THIRD_WELL_MESHES = 3
"""A third well is taken to be real once this many meshes in a row have shown it."""
LONGEST_LINE = 30_000
"""On this many cells in θ alone, the high-order scheme has no error left but that of rounding."""
EASY_START, HARD_START, VARYING_START = 0.7, 3.0, 7.0
"""The nominal seconds to a first answer, and the factor on them under a varying drive. The start
is hard where small rates are wanted and the peak of the switched cells cannot be absorbed."""
USUAL_CELLS = 1600
"""Those hold for a first mesh of up to this many cells."""
LOOSE, FURTHER_IN_WRITE, FURTHER_IN_READ = 0.1, 0.7, 3.5
"""The first answer meets about this tolerance. Each decade below it takes so many times as long
again. A read takes more, as the layer at its separatrix converges slowly. So does an in-plane cell,
whose precession rings for long."""
SMALL_RATE = 1e-6
"""The noise that an unresolved peak spreads over the sphere is about this large."""
COST_POWER = 1.4
"""The time of a solve grows as this power of its cells."""
FEW_CELLS = 6000
"""Up to this many cells, the time of a write grows only as they do, as it needs ever fewer steps
while its mesh is being graded."""


def nominal_seconds(level: dict[str, Any]) -> float:
    """Return the nominal time of a solve, from its report.

    The coefficients are fitted to 220 solves of random devices, nine in ten of them to a factor of
    1.6. A line of cells is factorised in the time of a few solves.
    """
    size = level["mesh"][0] * level["mesh"][1] / 1e4
    factorising = 0.003 * size if level["mesh"][0] == 1 else 0.14 * size**1.8
    solving = 0.005 * size**1.5 + 8e-5
    work = factorising * level["factorisations"] + solving * level["linear_solves"]
    return float(0.03 + 0.12 * size + work)


@dataclass(frozen=True, eq=False)
class FiniteVolumes(Solver):
    """Its history's `state` has the edges of the `last` mesh and of the `next`, if that is known.

    It also says whether the density is still `weighted`.
    """

    method = FINITE_VOLUME
    free_solves = 2

    formulation: Formulation

    @classmethod
    def of_rates(
        cls, problem: Problem, numerics: Numerics, rates: tuple[str, ...]
    ) -> "FiniteVolumes":
        return cls(problem, numerics, rates, formulation.for_rate(problem, rates[0], numerics))

    @property
    def _convergence(self) -> Convergence:
        order = schemes.ORDERS[self.numerics.scheme]
        if terms := self.problem.model.terms:
            order = min(order, terms.order or order)
        return Convergence(order if self.problem.boundary.whole_sphere else min(order, 2))

    @property
    def _grades(self) -> bool:
        """Whether meshes are graded. A line of cells costs less than grading it would."""
        return not self.problem.axisymmetric

    def _next_mesh(self, history: History) -> meshes.Edges:
        if "next" in history.state:
            return history.state["next"]  # type: ignore[no-any-return]
        if "last" in history.state:
            growth = self._convergence.confirming_growth
            return meshes.enlarged(self.formulation, history.state["last"], growth)
        return meshes.first(self.formulation, self.numerics.floor)

    def last_grid(self, history: History) -> Grid:
        frame = self.formulation.orientation.frame()
        phi, theta = history.state["last"]
        return Grid(phi, theta, self.problem.boundary, frame, world().rank, world().size)

    def prepare(self) -> None:
        import fpsphere.fvm.terms  # noqa: F401

    def label(self, history: History) -> str:
        n_phi, n_theta = meshes.shape(self._next_mesh(history))
        return f"{', '.join(self.quantities)} on {n_phi} × {n_theta} cells"

    def cost(self, history: History, requirement: Requirement) -> Cost:
        n_phi, n_theta = meshes.shape(self._next_mesh(history))
        if not history.levels:
            return self._first_cost(n_phi * n_theta, requirement.tolerance)
        last = history.levels[-1]
        growth = (n_phi * n_theta / np.prod(last["mesh"])) ** COST_POWER
        seconds = last["cost"] * growth
        is_write = self._further == FURTHER_IN_WRITE
        if is_write and len(history.levels) > 1 and n_phi * n_theta <= FEW_CELLS:
            # The last solve may have had to repeat a step, so the one before is looked at too.
            growth = n_phi * n_theta / np.prod(last["mesh"])
            a_cell = min(own["cost"] / np.prod(own["mesh"]) for own in history.levels[-2:])
            seconds = a_cell * n_phi * n_theta
        # One more solve will not do where an error is over the tolerance by more than it gains.
        lenient = replace(requirement, tolerance=requirement.tolerance * self._convergence.gain)
        if self.unmet(history, lenient).any():
            seconds *= 1 + growth
        memory = memory_needed(n_phi * n_theta, self.numerics.scheme, n_phi == 1)
        return Cost(seconds, memory / world().size)

    def _first_cost(self, cells: int, tolerance: float) -> Cost:
        problem = self.problem
        resolved = self.formulation.absorption.region or held_damping(problem)
        seconds = EASY_START if resolved or self.numerics.floor >= SMALL_RATE else HARD_START
        seconds *= max(cells / USUAL_CELLS, 1) ** COST_POWER
        if not all(segment.constant for segment in problem.model.segments(problem.end)):
            seconds *= VARYING_START
        further = self._further * max(np.log10(LOOSE / tolerance), 0)
        return Cost(seconds, 0.0, further * seconds)

    @property
    def _further(self) -> float:
        is_flat = self.problem.model.hard_field >= formulation.FLAT_FIELD
        return FURTHER_IN_READ if is_flat or held_damping(self.problem) else FURTHER_IN_WRITE

    def refined(self, history: History, requirement: Requirement, progress: Progress) -> History:
        edges = self._next_mesh(history)
        weighted = history.state.get("weighted", self.numerics.scheme == HIGH_ORDER)
        third_wells = history.state.get("third_wells", 0)
        history = replace(history, state={"last": edges, "weighted": weighted})
        began = time.perf_counter()
        with open_backend(self.numerics.backend, self.numerics.petsc_options) as backend:
            run = self._evolution(history, requirement, backend)
            try:
                for done in run.advance():
                    progress(done)
                history = self._with(history, run, requirement)
                following = self._mesh_after(history, run, requirement)
            except Unstable as failure:
                history.state["third_wells"] = (third_wells + 1) * isinstance(failure, ThirdWell)
                if history.state["third_wells"] >= THIRD_WELL_MESHES:
                    return self._with_third_well(history, failure)
                if run.grid.cells > LARGEST_UNSTABLE:
                    raise SolverError(
                        f"no mesh of up to {LARGEST_UNSTABLE:,} cells keeps this case stable."
                    ) from None
                following = meshes.enlarged(self.formulation, edges, self._convergence.growth)
                history.state["weighted"] = weighted and len(history.levels) < WEIGHTED_TRIES
            level = {
                "method": self.method,
                "quantities": list(self.quantities),
                "mesh": list(meshes.shape(edges)),
                "seconds": backend.comm.max(time.perf_counter() - began),
                **diagnostics.figures(run),
            }
            history.levels = [*history.levels, level | {"cost": nominal_seconds(level)}]
            history.warnings = backend.warnings()
        if following:
            history.state["next"] = following
            n_phi, n_theta = meshes.shape(following)
            if n_phi == 1 and n_theta > LONGEST_LINE and self.numerics.scheme == HIGH_ORDER:
                history.stopped = ROUNDING
        return history

    def solved_once(self, history: History, requirement: Requirement, steps: ChosenSteps) -> Array:
        """Return the values [row, quantity] on the history's last mesh, with these `steps`."""
        with open_backend(self.numerics.backend, self.numerics.petsc_options) as backend:
            run = self._evolution(history, requirement, backend)
            run.discretisation = replace(run.discretisation, steps=steps)
            for _ in run.advance():
                pass
            return self._results(run)[0]

    def _with_third_well(self, history: History, failure: Unstable) -> History:
        raise InputError(str(failure)) from None

    def _evolution(self, history: History, requirement: Requirement, backend: Backend) -> Evolution:
        """Set up the next solve. It ends at the last row that misses the tolerance."""
        rows = self.missing(history, requirement)
        times = self.problem.times[: max(rows[-1], 1) + 1]
        samples = SAMPLES * times[-1] if self._grades else np.empty(0)
        # The first solve only shows where cells are needed, and leaves all tails to the later ones.
        least = abs(history.values[rows]).min() / 2 if history.levels else 1
        name = self.quantities[0]
        serves = requirement.serves_complement(name) and COMPLEMENT[name] not in self.quantities
        outputs = Outputs(
            self._rates,
            self.problem.times[rows],
            requirement.tolerance,
            requirement.floor,
            least=least,
            complement_floor=BULK if serves else 0.0,
        )
        problem = replace(self.problem, times=times, snapshots=samples)
        return Evolution(problem, self._discretisation(history, least), outputs, backend)

    def _discretisation(self, history: History, least: float = 0.0) -> Discretisation:
        grid = self.last_grid(history)
        weight = self.formulation.weight if history.state["weighted"] else None
        steps = ChosenSteps(len(history.levels))
        scheme = self.numerics.scheme
        return Discretisation(
            self.formulation, grid, scheme, steps, weight.on(grid, least) if weight else None
        )

    @property
    def _rates(self) -> tuple[str, ...]:
        """The rates that the time steps must keep accurate."""
        return self.quantities

    def _results(self, run: Evolution) -> tuple[Array, Array]:
        """Return the values [row, quantity] of a solve, and what its steps know of their errors."""
        columns = [run.rates.index(name) for name in self.quantities]
        return np.array(run.state.values)[:, columns], np.array(run.state.step_errors)[:, columns]

    def _scales(self, values: Array, requirement: Requirement) -> Array:
        return np.column_stack(list(map(requirement.scale, self.quantities, values.T)))

    def _with(self, history: History, run: Evolution, requirement: Requirement) -> History:
        """Return the history with the rows of this solve, and with their errors estimated again."""
        tolerance = requirement.tolerance
        floor = requirement.floor
        found, step_errors = self._results(run)
        inaccurate = step_errors > STEP_SHARE * tolerance * np.maximum(abs(found), floor)
        accurate = np.flatnonzero(~inaccurate.any(axis=1))
        rows = np.union1d(self.missing(history, requirement), accurate)

        solves = history.solves.copy()
        solves[:, rows] = [found[rows], *history.solves[:2, rows]]
        values = np.nan_to_num(solves[0])
        # An oscillation below the steps' tolerance can be missing from every solve alike.
        unseen = STEP_SHARE * tolerance * (abs(self._scales(found[rows], requirement)) + floor)
        errors = history.errors.copy()
        errors[rows] = self._convergence.error(solves[:, rows]) + unseen
        changes = np.zeros_like(errors)
        changes[rows] = np.nan_to_num(abs(solves[0, rows] - solves[1, rows]))
        errors = np.maximum(errors, inherited(changes * (values > floor), values.clip(floor)))

        history = replace(history, values=values, errors=errors, solves=solves)
        self._set_start(history)
        if run.problem.end == self.problem.times[-1]:
            history.unsettled = diagnostics.unsettled(run)
        return history

    def _mesh_after(
        self, history: History, run: Evolution, requirement: Requirement
    ) -> meshes.Edges | None:
        """Return the next mesh, or None where no row needs one."""
        rows = self.missing(history, requirement)
        if not len(rows):
            return None
        convergence = self._convergence
        enlarged = partial(meshes.enlarged, self.formulation, history.state["last"])
        rows = rows[rows < len(run.state.values)]  # Later rows may have inherited an error.
        if not (self._grades and len(rows)):
            return enlarged(convergence.growth)
        last, before, _ = history.solves[:, rows]
        unmet = self.unmet(history, requirement)[rows]
        scales = self._scales(last, requirement)
        expected = convergence.expected(last, before)
        if meets(scales, expected, requirement.tolerance, requirement.floor)[unmet].all():
            return enlarged(convergence.confirming_growth)
        # The mesh is graded for the rate with the most rows missing, and then the smallest values.
        worst = np.lexsort([abs(last).min(axis=0), -unmet.sum(axis=0)])[0]
        errors = error_map(run, self._rates[worst], rows[unmet[:, worst]])
        return meshes.graded(self.formulation, errors, convergence)
