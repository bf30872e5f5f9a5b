"""Accuracy control: solve for a rate on ever finer meshes, until the last solves agree.

Each mesh is finer than the one below in every cell, and is graded for the rows that still miss the
tolerance. No value is final: a later solve replaces every row that it has right in time.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import SolverError, Unstable
from fpsphere.fvm import schemes
from fpsphere.fvm.terms import SphereMesh
from fpsphere.grid import SphereFunction
from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.problem import COMPLEMENT, RATES, RISING, SETTLED
from fpsphere.solve.backend import open_backend
from fpsphere.solve.linear import Backend
from fpsphere.solve.march import ChosenSteps
from fpsphere.wer import estimate, findings, meshes
from fpsphere.wer.budget import TIME, Budget
from fpsphere.wer.evolution import STEP_SHARE, Evolution
from fpsphere.wer.form import Form
from fpsphere.wer.sensitivity import SAMPLES, error_map

LARGEST_UNSTABLE = 100_000
"""A mesh of more cells than this is not unstable for want of more."""
SETTLING, STALLED = 3, 0.25
"""After so many solves, a ladder has stalled if this share of the missing rows did not halve their
error. The error is then in time, and the later solves are careful."""
PLUNGE = 30.0
"""They are careful at once where a rate outruns the fastest leak by this factor. Ringing swings it
by less."""
BODY = 0.02
"""Above this, a rising rate is left to the ladder of its complement, whose meshes are finer."""
NEIGHBOURS = 2
"""A row is right in time if so many on each side are too. Ringing hides from a single one."""
SLOW_GAIN = 0.9
"""A solve that leaves this share of the missing rows is not worth repeating for its own sake."""


@dataclass
class Climb:
    """A ladder so far. `solves` holds each value [solve, time, rate] of its last three solves.

    `phi` and `theta` are the next mesh, or the last one once the ladder is `done`. `stopped` is the
    limit of `budget.py` that ended it early, if any. While it `leaves` rows to the ladder of
    its complement, it does not look after them.
    """

    rates: list[str]
    phi: Array
    theta: Array
    solves: Array
    errors: Array
    weighted: bool = False
    careful: bool = False
    leaves: bool = True
    done: bool = False
    stopped: str = ""
    rungs: list[dict[str, Any]] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def values(self) -> Array:
        return np.nan_to_num(self.solves[0])

    @property
    def shape(self) -> list[int]:
        return [len(self.phi) - 1, len(self.theta) - 1]


@dataclass(frozen=True, eq=False)
class Ladder:
    """The rules for one problem. `began` is the job's start on the clock `time.time`."""

    form: Form
    numerics: Numerics
    began: float

    @property
    def refinement(self) -> estimate.Refinement:
        order = schemes.ORDERS[self.numerics.scheme]
        return estimate.Refinement(
            order if self.form.problem.boundary.whole_sphere else min(order, 2)
        )

    @property
    def grades(self) -> bool:
        """A line of cells costs less than grading it would."""
        return not self.form.problem.axisymmetric

    def bottom(self, rates: list[str]) -> Climb:
        solves = np.full((3, len(self.form.problem.times), len(rates)), np.nan)
        weighted = self.numerics.scheme == HIGH_ORDER and self.form.weight is not None
        return Climb(
            rates,
            *meshes.first(self.form, self.numerics.floor),
            solves,
            np.ones(solves.shape[1:]),
            weighted,
        )

    def _is_paired(self, climb: Climb) -> bool:
        """Whether another ladder has the complement of this one's rate."""
        other = COMPLEMENT.get(climb.rates[0])
        return other in self.numerics.rates and other not in climb.rates

    def _sizes(self, climb: Climb, values: Array) -> Array:
        """What the tolerance is a share of: for a rate that serves its complement, the smaller."""
        if not self._is_paired(climb) or climb.rates[0] in RISING:
            return values
        return np.where(
            values > 1 - BODY / 2, values, np.minimum(values, np.maximum(1 - values, BODY))
        )

    def unmet(self, climb: Climb) -> Array:
        """Whether each [row, rate] needs another solve."""
        numerics, values, errors = self.numerics, climb.values, climb.errors
        met = estimate.meets(self._sizes(climb, values), errors, numerics.tolerance, numerics.floor)
        if self._is_paired(climb) and climb.rates[0] in RISING and climb.leaves:
            noise = -min(values.min(), 0)  # it can lift a small rate into the body
            return ~(met | (values > BODY + 2 * noise))
        both = [COMPLEMENT.get(name) in climb.rates for name in climb.rates]
        return ~(met | (both & (values - 2 * errors > 0.5)))

    def reopened(self, climb: Climb) -> Climb:
        """For the rows that were left to a complement which then did not give them."""
        again = replace(climb, leaves=False)
        if climb.stopped or not climb.leaves or not len(self.missing(again)):
            return climb
        phi, theta = meshes.enlarged(
            self.form, (climb.phi, climb.theta), self.refinement.confirming
        )
        return replace(again, phi=phi, theta=theta, done=False)

    def missing(self, climb: Climb) -> Array:
        return np.flatnonzero(self.unmet(climb).any(axis=1))

    def climbed(self, climb: Climb, watch: Callable[[float], None] = lambda done: None) -> Climb:
        """One solve further. `watch` is called now and then, with the share that is done."""
        climb, began, numerics = replace(climb), time.perf_counter(), self.numerics
        with open_backend(numerics.backend, numerics.petsc_options) as backend:
            run, budget = (
                self._evolution(climb, backend),
                Budget(numerics, self.began, backend.comm),
            )
            missed = len(self.missing(climb))
            try:
                for done in run.advance():
                    watch(done)
                    if len(climb.rungs) > 1 and budget.is_overrun:
                        return replace(climb, done=True, stopped=TIME)
                self._take(climb, run)
                edges = self._above(climb, run)
            except Unstable:
                if run.grid.cells > LARGEST_UNSTABLE:
                    raise SolverError(
                        f"no mesh of up to {LARGEST_UNSTABLE:,} cells keeps this case stable."
                    ) from None
                edges = meshes.enlarged(self.form, (climb.phi, climb.theta), self.refinement.growth)
                climb.weighted &= len(climb.rungs) < SETTLING
            seconds = backend.comm.max(time.perf_counter() - began)
            rung = {"quantities": climb.rates, "mesh": climb.shape, "seconds": seconds}
            climb.rungs = [*climb.rungs, rung | findings.figures(run)]
            climb.warnings = backend.warnings()
            if edges and len(climb.rungs) > 1:  # one solve alone has no error bar
                shape = (len(edges[0]) - 1, len(edges[1]) - 1)
                solves = self._solves_to_go(climb, missed)
                climb.stopped = budget.refusal(seconds, run.grid.cells, shape, solves)
            if edges and not climb.stopped:
                climb.phi, climb.theta = edges
            climb.done = not edges or bool(climb.stopped)
        return climb

    def _solves_to_go(self, climb: Climb, missed: int) -> int:
        """The fewest that are of use. A negative rate is noise, and is in the next two bars."""
        noise = -climb.values.min() / self.refinement.gain**1.5 > self.numerics.floor
        stuck = len(climb.rungs) > SETTLING and len(self.missing(climb)) >= SLOW_GAIN * missed
        return 3 if noise and stuck else 1

    def _evolution(self, climb: Climb, backend: Backend) -> Evolution:
        problem, rows = self.form.problem, self.missing(climb)
        times = problem.times[: max(rows[-1], 1) + 1]
        samples = SAMPLES * times[-1] if self.grades else np.empty(0)
        form = replace(self.form, problem=replace(problem, times=times, snapshots=samples))
        mesh = SphereMesh(climb.phi, climb.theta, problem.boundary, form.frame())
        numerics = replace(self.numerics, rates=self._solved(climb))
        steps = ChosenSteps(len(climb.rungs), swept=bool(self.form.swept and climb.rungs))
        near_one = BODY * (self._is_paired(climb) and climb.rates[0] not in RISING)
        # The first solve only shows where cells are needed, and leaves all tails to the later ones.
        least = abs(climb.values[rows]).min() / 2 if climb.rungs else 1
        weight = self._weight(climb, mesh, least)
        return Evolution(
            form,
            mesh,
            numerics,
            steps,
            backend,
            weight,
            rows,
            False,
            climb.careful,
            least,
            near_one,
        )

    def _weight(self, climb: Climb, mesh: SphereMesh, least: float = 0.0) -> SphereFunction | None:
        weight = self.form.weight
        return weight.on(mesh.grid, least) if weight and climb.weighted else None

    def _solved(self, climb: Climb) -> tuple[str, ...]:
        return tuple(climb.rates)

    def _found(self, climb: Climb, run: Evolution) -> tuple[Array, Array]:
        """The values [row, rate] of a solve, and what its steps know of their errors."""
        columns = [run.rates.index(name) for name in climb.rates]
        return np.array(run.state.values)[:, columns], np.array(run.state.step_errors)[:, columns]

    def _take(self, climb: Climb, run: Evolution) -> None:
        numerics, (values, in_time) = self.numerics, self._found(climb, run)
        allowed = STEP_SHARE * numerics.tolerance * np.maximum(abs(values), numerics.floor)
        missed, before = self.missing(climb), climb.errors
        wrong = np.pad((in_time > allowed).any(axis=1), NEIGHBOURS)
        near = np.convolve(wrong, np.ones(2 * NEIGHBOURS + 1), "valid")
        rows = np.union1d(missed, np.flatnonzero(near == 0))
        climb.solves, climb.errors = climb.solves.copy(), climb.errors.copy()
        climb.solves[:, rows] = [values[rows], *climb.solves[:2, rows]]
        # Ringing below the steps' tolerance can be missing from every solve alike.
        unseen = (
            STEP_SHARE * numerics.tolerance * abs(self._sizes(climb, values[rows]))
            + numerics.neglected
        )
        climb.errors[rows] = self.refinement.error(climb.solves[:, rows]) + unseen
        changes = np.zeros_like(before)
        changes[rows] = np.nan_to_num(abs(climb.solves[0, rows] - climb.solves[1, rows]))
        sizes = np.maximum(climb.values, numerics.floor)
        inherited = estimate.carried(changes * (sizes > numerics.floor), sizes)
        climb.errors = np.maximum(climb.errors, inherited)
        climb.errors[0, [name not in SETTLED for name in climb.rates]] = 0
        if climb.rungs and run.system.rings and not run.form.trap:
            missed = np.intersect1d(missed, self.missing(climb))
            stalled = (climb.errors > before / 2)[missed].sum() > STALLED * len(missed)
            climb.careful |= bool(stalled) and len(climb.rungs) >= SETTLING
            climb.careful |= climb.rates[0] in RATES and any(_plunges(run, v) for v in values.T)
        if run.problem.end == self.form.problem.times[-1]:
            climb.unsettled = findings.unsettled_warning(run)

    def _above(self, climb: Climb, run: Evolution) -> meshes.Edges | None:
        rows = self.missing(climb)
        if not len(rows):
            return None
        rows = rows[rows < len(run.state.values)]  # later ones may have inherited an error
        edges, (last, before, _) = (climb.phi, climb.theta), climb.solves[:, rows]
        if not (self.grades and len(rows)):
            return meshes.enlarged(self.form, edges, self.refinement.growth)
        unmet, expected = self.unmet(climb)[rows], self.refinement.expected(last, before)
        limits = self.numerics.tolerance, self.numerics.floor
        if estimate.meets(self._sizes(climb, last), expected, *limits)[unmet].all():
            return meshes.enlarged(self.form, edges, self.refinement.confirming)
        # The rate that is graded for has the most rows missing, and then the smallest values.
        worst = np.lexsort([abs(last).min(axis=0), -unmet.sum(axis=0)])[0]
        errors = error_map(run, self._solved(climb)[worst], rows[unmet[:, worst]])
        return meshes.refined(self.form, errors, self.refinement)


def _plunges(run: Evolution, values: Array) -> bool:
    """Whether a rate falls faster than any leak, as the drive sweeps the peak away from it."""
    problem, floor = run.problem, run.numerics.floor
    seen = values.clip(max(-values.min(), floor))
    excess = np.log(seen) + problem.model.fastest_leak(problem.end) * problem.times
    return bool((np.maximum.accumulate(excess) - excess).max() > np.log(PLUNGE))
