"""Snapshots with chosen numerics: refine the cheaper method until they integrate to the curve.

They are solved apart from the rates, on a mesh of their own. So the curve does not depend on them,
and checks them.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RISING, UNSETTLED
from fpsphere.runtime.comm import world
from fpsphere.runtime.pool import cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.wer.adaptive import solve_adaptive
from fpsphere.wer.budget import memory_refusal
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.snapshots.attempt import Attempt, Method
from fpsphere.wer.snapshots.paths import ByPaths
from fpsphere.wer.snapshots.volumes import ByVolumes
from fpsphere.wer.solution import Solution
from fpsphere.wer.solver import Cost

TOLERANCE = 0.01
"""No tolerance below this applies to snapshots, as no picture would show the gain."""
DEEPEST = 1e-30
"""The cells that fail are followed even if they are rarer than the floor, down to this."""
KNOWN = 0.1
"""A rate below the floor still checks the snapshots, if its relative error is less than this."""
MOST_SOLVES = 8
"""A misfit that this many solves have left is not the mesh's."""


class _Misfit(NamedTuple):
    """The sum that is farthest from the curve. `size` is a multiple of what is allowed."""

    size: float
    rate: str = ""
    tau: float = 0.0
    found: float = 0.0
    expected: float = 0.0


def with_snapshots(
    solution: Solution, problem: Problem, numerics: Numerics, watch: Watch, workers: int | None
) -> Solution:
    """Return the `solution` of the problem's rates, with its snapshots."""
    began = time.time()
    numerics = replace(numerics, tolerance=max(numerics.tolerance, TOLERANCE))
    curve = _Curve(solution.estimates, problem, numerics, watch, workers)
    deep = replace(numerics, floor=curve.floor or min(DEEPEST, numerics.floor))
    # Over the whole sphere, the finite volumes are right only as deep as the curve can confirm.
    confirmed = replace(numerics, floor=curve.floor or numerics.floor)
    methods: list[Method] = [ByVolumes(problem, deep if problem.axisymmetric else confirmed)]
    if problem.suits_paths:
        methods.append(ByPaths(problem, deep, cores_for(workers)))

    def progress(done: float) -> None:
        watch.report("snapshots", done)
        watch.tick_again()

    best: Attempt | None = None
    misfit = _Misfit(np.inf)
    nominal = 0.0
    for count in range(MOST_SOLVES):
        spent = world().max(time.time() - began)
        # The solves so far show how this machine compares with the nominal one.
        left = (numerics.time_budget - spent) * min(nominal / spent if nominal > 1 else 1, 1)
        fitting = [method for method in methods if _fits(method.cost(), left, numerics)]
        method = min(fitting or methods, key=lambda method: method.cost().seconds)
        if count and not fitting:  # No budget refuses the first solve.
            break
        if best and misfit.size <= 1 and method.cost().seconds >= best.worth:
            break
        if isinstance(method, ByPaths):  # Its results are better than any of the finite volumes.
            methods = [method]
        nominal += method.cost().seconds
        if attempt := method.solve(progress):
            # Ranks on different processors could differ in rounding, and must branch alike.
            own = world().gather(curve.misfit(attempt))[0]
            if own.size <= max(misfit.size, 1):
                best, misfit = attempt, own
    return _joined(solution, best, misfit, numerics, curve.doubts)


def _fits(cost: Cost, seconds: float, numerics: Numerics) -> bool:
    return cost.seconds <= seconds and not memory_refusal(cost, numerics)


def _joined(
    solution: Solution, best: Attempt | None, misfit: _Misfit, numerics: Numerics, doubts: list[str]
) -> Solution:
    report = solution.report
    if best is None:
        report["warnings"].append("output.snapshots: none are written, as no mesh was stable.")
        report["snapshots"] = {"converged": False}
        return replace(solution, converged=False)
    converged = bool(misfit.size <= 1) and not doubts
    report["warnings"] += doubts
    mesh = [best.grid.n_phi, best.grid.n_theta]
    report["snapshots"] = {"method": best.method, "mesh": mesh, "floor": best.floor}
    report["snapshots"]["converged"] = converged
    if best.method == PATH_INTEGRAL and world().size > 1:
        report["notes"].append(
            "output.snapshots: each rank repeated their path integration, on one core. Without "
            "mpiexec it takes all cores."
        )
    if best.noise > numerics.floor:
        report["notes"].append(
            f"output.snapshots: densities below {best.noise:.0e} a steradian can be lost in the "
            "noise of the finite volumes. Such cells are shown as empty."
        )
    if misfit.size > 1:
        report["warnings"].append(
            f"output.snapshots: that at tau = {misfit.tau:.4g} gives {misfit.rate} as "
            f"{misfit.found:.3g}, where the curve has {misfit.expected:.3g}. Raise "
            "numerics.time_budget, or ask for less with numerics.floor."
        )
    grid = replace(best.grid, rank=world().rank, ranks=world().size)
    own = slice(grid.rows.start * grid.n_phi, grid.rows.stop * grid.n_phi)
    return replace(
        solution,
        converged=solution.converged and converged,
        grid=grid,
        snapshots=list(best.rho[:, own]),
        chances=list(best.chance[:, own]),
    )


class _Curve:
    """The rates that the snapshots must integrate to.

    `floor` is what their solve needs for the cells that fail, or None if the curve has lost those.
    """

    def __init__(
        self,
        rows: Mapping[str, Estimate],
        problem: Problem,
        numerics: Numerics,
        watch: Watch,
        workers: int | None,
    ) -> None:
        self._problem = problem
        self._numerics = numerics
        self.doubts: list[str] = []
        self._last = rows.get(problem.failing or "")
        self.floor = None if problem.failing else numerics.floor
        if self._last and self._last.errors[-1] < KNOWN * self._last.values[-1]:
            self.floor = min(numerics.floor, max(self._last.values[-1], DEEPEST))
        names = tuple(name for name in UNSETTLED if name in rows)
        times = problem.times
        self._rows = abs(problem.snapshots[:, None] - times).argmin(axis=1)
        if names and not np.allclose(times[self._rows], problem.snapshots, rtol=1e-9, atol=0):
            times = np.union1d(0.0, problem.snapshots)
            between = replace(problem, times=times, relax=None, snapshots=np.empty(0))
            watch = Watch(watch.report)
            solved = solve_adaptive(between, replace(numerics, rates=names), watch, workers)
            rows = solved.estimates
            if not solved.converged:
                self.doubts.append(
                    "output.snapshots: some lie between the rows, and the rates that check them "
                    "there missed the tolerance. Raise numerics.time_budget, or put them on rows."
                )
            self._rows = np.searchsorted(times, problem.snapshots)
        self._hemispheres = {name: rows[name] for name in names}

    def misfit(self, attempt: Attempt) -> _Misfit:
        """The hemispheres are compared at each snapshot's time. The sum of ρχ is the last row's."""
        masses = attempt.rho * attempt.grid.areas
        sums = {"wer": masses @ attempt.starting, "p_switch": masses @ (1 - attempt.starting)}
        sums["p_switch"] += attempt.absorbed
        checks = [
            (name, sums[name], estimate.values[self._rows], estimate.errors[self._rows])
            for name, estimate in self._hemispheres.items()
        ]
        if self._last:
            values, errors = (x[[-1] * len(masses)] for x in (self._last.values, self._last.errors))
            found = (masses * attempt.chance).sum(axis=1)
            if self._problem.failing in RISING:
                found += attempt.absorbed
            checks.append((f"the last {self._problem.failing}", found, values, errors))
        worst = _Misfit(0.0)
        for name, found, values, errors in checks:
            floor = self._numerics.floor if name in sums else attempt.floor
            allowed = self._numerics.tolerance * np.maximum(values, floor) + errors
            sizes = abs(found - values) / allowed
            k = int(sizes.argmax())
            worst = max(
                worst, _Misfit(sizes[k], name, self._problem.snapshots[k], found[k], values[k])
            )
        return worst
