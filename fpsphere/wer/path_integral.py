"""Path integration as a solver: what a level of refinement costs, and what it gives."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.pathint.extrapolation import LEVELS, Curve, extrapolated, probits
from fpsphere.pathint.schedule import Schedule
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import COMPLEMENT, HEMISPHERES, SETTLED
from fpsphere.runtime.comm import Comm, world
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import Cost, History, Progress, Solver
from fpsphere.wer.unsettled import unsettled_warning

if TYPE_CHECKING:
    from fpsphere.pathint.propagation import Propagation

SECONDS_A_COLUMN = 40e-9
"""The nominal time to apply one stored column of the matrix, on two cores."""
LOADING = 0.4
"""The nominal time to load the compiled code."""
BYTES_A_COLUMN, BYTES_A_NODE = 750, 150
FIRST_SHARE = 0.6
"""The first three levels may take this share of the time. The rest is for a fourth."""
REPORTS, REPORTED_WORK = 8, 2e6
"""A solve reports its progress this many times, and also after this much work, which takes a tenth
of a second. Each report makes the ranks wait for each other."""
BEYOND = 4
"""A solve goes this many steps past its last row, to interpolate there from both sides."""
BACKGROUND = 1e-5
"""This share of the neglected probability is added to every rate, so that it has a probit."""
QUADRATURE = 0.1
"""The error is at least this share of the tolerance. The quadrature's error does not fall with the
level, as the nodes keep their distance in σ; so no difference of levels shows it."""


class _Solve(NamedTuple):
    level: int
    row: int
    rates: tuple[str, ...]
    rest: Schedule | None


@dataclass(frozen=True, eq=False)
class PathIntegral(Solver):
    """It reaches the rows whose first levels fit within `limit` nominal seconds.

    Its history's `state` has the next `level`, the `curves` of the last levels, the count of `rows`
    that they cover, and the `share` of the predicted work that the last one took. Under MPI every
    rank does the whole solve.
    """

    method = PATH_INTEGRAL
    levels_needed: ClassVar[int] = LEVELS
    """The first error estimate takes this many levels."""

    schedule: Schedule
    threads: int
    limit: float

    @classmethod
    def of(
        cls, problem: Problem, numerics: Numerics, rates: tuple[str, ...], threads: int
    ) -> "PathIntegral":
        schedule = Schedule.of(problem.model, float(problem.times[-1]))
        return cls(problem, numerics, rates, schedule, threads, numerics.time_budget)

    def for_rates(self, rates: tuple[str, ...]) -> "PathIntegral":
        return replace(self, quantities=rates)

    @cached_property
    def rest(self) -> Schedule | None:
        """The steps of the relaxation, if a rate is read after it."""
        if not (self.problem.relax and set(self.quantities) & set(SETTLED)):
            return None
        return Schedule.of(self.problem.model.at_rest(), self.problem.relax)

    def label(self, history: History) -> str:
        return f"{', '.join(self.quantities)} by path integration, solve {len(history.levels) + 1}"

    def unmet(self, history: History, requirement: Requirement) -> Array:
        unmet = super().unmet(history, requirement)
        for column, name in enumerate(self.quantities):
            rest = self.rest if name in SETTLED else None
            levels = range(self.levels_needed)
            first = sum(self._seconds(level, self.problem.times, rest) for level in levels)
            unmet[:, column] &= first <= FIRST_SHARE * self.limit
        return unmet

    def _next(self, history: History, requirement: Requirement) -> "_Solve":
        """A solve ends at the last missing row. It has no relaxation if no settled rate misses."""
        unmet = self.unmet(history, requirement)
        row = np.flatnonzero(unmet.any(axis=1))[-1]
        settles = unmet[:, [name in SETTLED for name in self.quantities]].any()
        rates = tuple(
            dict.fromkeys(
                [*HEMISPHERES, *(n for n in self.quantities if settles or n not in SETTLED)]
            )
        )
        # Refinement starts anew where the levels so far did not cover what is missing now.
        state = history.state
        needed = set(rates) & set(self.quantities)
        covered = history.levels and row < state["rows"] and needed <= set(state["curves"])
        level = state["level"] if covered else 0
        return _Solve(level, int(row), rates, self.rest if settles else None)

    def cost(self, history: History, requirement: Requirement) -> Cost:
        solve = self._next(history, requirement)
        levels = range(solve.level, max(solve.level + 1, self.levels_needed))
        share = history.state.get("share", 1.0)
        until = self.problem.times[solve.row]
        seconds = share * sum(self._seconds(level, until, solve.rest) for level in levels)
        columns = share * self.schedule.columns(levels[-1])
        columns = max(columns, solve.rest.nodes(levels[-1]) if solve.rest else 0)
        memory = BYTES_A_COLUMN * columns + BYTES_A_NODE * self.schedule.nodes(levels[-1])
        return Cost(float(seconds) + (0 if history.levels else LOADING), memory)

    def seconds_of(self, level: int) -> float:
        """Predict the nominal time of one level, for all rows and all rates."""
        return float(self._seconds(level, self.schedule.end, self.rest))

    def _seconds(self, level: int, until: Array | float, rest: Schedule | None) -> Array:
        """Predict the nominal time of a solve, as if all nodes that might hold mass did."""
        work = self.schedule.work(level, until)
        if rest:
            work = work + rest.work(level, rest.end, everywhere=True)
        return SECONDS_A_COLUMN * work

    def refined(self, history: History, requirement: Requirement, progress: Progress) -> History:
        from fpsphere.pathint.kernel import Threads
        from fpsphere.pathint.propagation import Propagation

        level, row, rates, rest = self._next(history, requirement)
        until = self.problem.times[row]
        times = self.schedule.times(level, until, BEYOND)
        began = time.perf_counter()
        with Threads(self.threads) as threads:
            run = Propagation(self.schedule, rest, level, times, rates, self.numerics, threads)
            reported = (0.0, 0.0)
            for done in run.advance():
                if done > reported[0] + 1 / REPORTS or run.work > reported[1] + REPORTED_WORK:
                    reported = (done, run.work)
                    progress(done)
        seconds = world().max(time.perf_counter() - began)

        curves = {name: [self._curve(run, name)] for name in self.quantities if name in rates}
        for name, own in curves.items() if level else ():
            own += [Curve(*curve) for curve in history.state["curves"][name][: LEVELS - 1]]
        cost = SECONDS_A_COLUMN * run.work
        state = {
            "level": level + 1,
            "rows": row + 1,
            "curves": curves,
            "share": cost / float(self._seconds(level, until, rest)),
        }
        history = replace(
            history,
            values=history.values.copy(),
            errors=history.errors.copy(),
            state=state,
            levels=[*history.levels, self._report(run) | {"seconds": seconds, "cost": cost}],
        )
        for name, own in curves.items():
            column = self.quantities.index(name)
            values, errors = self._estimate(run, name, own, level, self.problem.times[: row + 1])
            taken = np.flatnonzero((errors <= history.errors[: row + 1, column]) | (level > 1))
            history.values[taken, column] = values[taken]
            history.errors[taken, column] = errors[taken]
        self._set_start(history)
        if until == self.problem.times[-1]:
            wer = max(run.values[-1, rates.index("wer")], self.numerics.floor)
            history.unsettled = unsettled_warning(self.problem, *run.final(), wer, Comm())
        # Ranks on different processors could differ in rounding, and must take the same branches.
        return world().gather(history)[0]

    def curve(self, schedule: Schedule, rest: Schedule | None, level: int, until: float) -> Curve:
        """Solve one level for the first rate, on any schedules, up to the time `until`."""
        from fpsphere.pathint.kernel import Threads
        from fpsphere.pathint.propagation import Propagation

        name = self.quantities[0]
        rates = tuple(dict.fromkeys([*HEMISPHERES, name]))
        times = schedule.times(level, until, BEYOND)
        with Threads(self.threads) as threads:
            run = Propagation(schedule, rest, level, times, rates, self.numerics, threads)
            for _ in run.advance():
                pass
        return world().gather(self._curve(run, name))[0]

    def _curve(self, run: "Propagation", name: str) -> Curve:
        found = dict(zip(run.rates, run.values.T, strict=True))
        # Where only the rate is solved, the rounding of its mass hides a smaller complement.
        hidden = np.maximum(1 - found[name], 10 * run.mass_error)
        background = BACKGROUND * self.numerics.neglected
        return Curve(
            run.times, probits(found[name], found.get(COMPLEMENT[name], hidden), background)
        )

    def _estimate(
        self, run: "Propagation", name: str, curves: list[Curve], level: int, rows: Array
    ) -> tuple[Array, Array]:
        """Return the values and the errors of one rate at the times `rows`."""
        numerics = self.numerics
        values, errors = self._limit(curves, level, rows)
        errors += 20 * run.mass_error * values

        # No polynomial can be trusted beside a value that is lost in the background. The larger of
        # the two values around the row then bounds it.
        background = BACKGROUND * numerics.neglected
        samples = run.values[:, run.rates.index(name)]
        after = np.clip(np.searchsorted(run.times, rows * (1 - 1e-9)), 1, len(run.times) - 1)
        between = ~np.isclose(rows, run.times[after], rtol=1e-9, atol=0) & (rows > 0)
        low, high = np.sort([samples[after - 1], samples[after]], axis=0)
        bounded = (low < background) & between
        errors = np.where(bounded, np.maximum(high, values), errors) + run.dropped[after]
        values = np.where(bounded, 0, values)

        if len(curves) < self.levels_needed:
            errors = np.maximum(errors, np.maximum(values, numerics.floor))
        return values, np.minimum(errors + background, 1)

    def _limit(self, curves: list[Curve], level: int, rows: Array) -> tuple[Array, Array]:
        """Return the values at the times `rows`, and the errors of the steps and the quadrature."""
        values, errors = extrapolated(curves, level, rows)
        errors += QUADRATURE * self.numerics.tolerance * np.minimum(values, 1 - values)
        return values, errors

    def _report(self, run: "Propagation") -> dict[str, object]:
        return {
            "method": self.method,
            "quantities": [name for name in self.quantities if name in run.rates],
            "mesh": [int(np.diff(run.nodes.first).max()), len(run.nodes.theta)],
            "steps": len(run.times) - 1,
            "longest_step": float(np.diff(run.times).max()),
            "mass_error": run.mass_error,
            "factorisations": 0,
            "linear_solves": 0,
        }
