"""Path integration as a solver: its cost, its levels of refinement, and its error estimate.

The error of a solve goes as the square of its step h, with the mesh tied to the step. So two levels
give Richardson's extrapolation, which is done on the logarithm y of a rate:

    x = y(h) + (y(h) − y(H)) / (H²/h² − 1).

Three levels give two such values. The finer is the result, and their difference its error.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.pathint.interpolation import interpolated
from fpsphere.pathint.schedule import Schedule, parts
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import SETTLED
from fpsphere.runtime.comm import Comm, world
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import Cost, History, Progress, Solver
from fpsphere.wer.unsettled import unsettled_warning

if TYPE_CHECKING:
    from fpsphere.pathint.propagation import Propagation

LEVELS = 3
"""The levels that one error estimate takes."""
SECONDS_A_COLUMN = 40e-9
"""The nominal time to apply one stored column of the matrix, on two cores."""
BYTES_A_COLUMN, BYTES_A_NODE = 750, 150
FIRST_SHARE = 0.6
"""The first three levels may take this share of the time. The rest is for a fourth."""
BEYOND = 3
"""A solve goes this many steps past its last row, to interpolate there from both sides."""
BACKGROUND = 1e-5
"""This share of the neglected probability is added to every rate, so that it has a logarithm."""
UNPROVEN = 0.05
"""The error is at least this share of the extrapolation's own correction. Two extrapolations can
agree by chance, where their difference changes sign from one row to the next."""
QUADRATURE = 0.1
"""The error is at least this share of the tolerance. The quadrature's error does not fall with the
level, as the nodes keep their distance in σ; so no difference of levels shows it."""


@dataclass(frozen=True, eq=False)
class PathIntegral(Solver):
    """It reaches the rows whose first levels fit within `limit` nominal seconds.

    Its history's `state` has the next `level`, and the count of `rows` that the levels before it
    covered. Under MPI every rank does the whole solve.
    """

    method = PATH_INTEGRAL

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
    def _rest(self) -> Schedule | None:
        """The steps of the relaxation, if a rate is read after it."""
        if not (self.problem.relax and set(self.quantities) & set(SETTLED)):
            return None
        return Schedule.of(self.problem.model.at_rest(), self.problem.relax)

    def label(self, history: History) -> str:
        return f"{', '.join(self.quantities)} by path integration, solve {len(history.levels) + 1}"

    def missing(self, history: History, requirement: Requirement) -> Array:
        rows = super().missing(history, requirement)
        first = sum(self._seconds(level, self.problem.times[rows]) for level in range(LEVELS))
        return rows[first <= FIRST_SHARE * self.limit]

    def cost(self, history: History, requirement: Requirement) -> Cost:
        row = self.missing(history, requirement)[-1]
        level = self._level(history, row)
        last = max(level, LEVELS - 1)
        seconds = sum(self._seconds(k, self.problem.times[row]) for k in range(level, last + 1))
        share = history.state.get("share", 1.0)
        columns = share * self.schedule.columns(last)
        columns = max(columns, self._rest.nodes(last) if self._rest else 0)
        memory = BYTES_A_COLUMN * columns + BYTES_A_NODE * self.schedule.nodes(last)
        return Cost(share * float(seconds), memory)

    def _level(self, history: History, row: int) -> int:
        """Refinement starts anew for a row that the levels so far did not reach."""
        return int(history.state["level"]) if row < history.state.get("rows", 0) else 0

    def _seconds(self, level: int, until: Array | float) -> Array:
        work = self.schedule.work(level, until)
        if self._rest:
            work = work + self._rest.work(level, self._rest.end, everywhere=True)
        return SECONDS_A_COLUMN * work

    def refined(self, history: History, requirement: Requirement, progress: Progress) -> History:
        from fpsphere.pathint.kernel import Threads
        from fpsphere.pathint.propagation import Propagation

        row = self.missing(history, requirement)[-1]
        level = self._level(history, row)
        times = self.schedule.times(level, self.problem.times[row], BEYOND)
        began = time.perf_counter()
        with Threads(self.threads) as threads:
            run = Propagation(
                self.schedule, self._rest, level, times, self.quantities, self.numerics, threads
            )
            for done in run.advance():
                progress(done)
        seconds = world().max(time.perf_counter() - began)

        rows = np.searchsorted(self.problem.times, times[-1] * (1 + 1e-9))
        rows = min(rows, history.state["rows"]) if level else rows
        history = self._with(history, run, level, int(rows))
        cost = SECONDS_A_COLUMN * run.work
        history.state["share"] = cost / float(self._seconds(level, self.problem.times[row]))
        history.levels = [*history.levels, self._report(run) | {"seconds": seconds, "cost": cost}]
        if rows == len(self.problem.times) and "wer" in self.quantities:
            wer = max(history.values[-1, self.quantities.index("wer")], self.numerics.floor)
            history.unsettled = unsettled_warning(self.problem, *run.final(), wer, Comm())
        # Ranks on different processors could differ in rounding, and must take the same branches.
        return world().gather(history)[0]

    def _with(self, history: History, run: "Propagation", level: int, rows: int) -> History:
        """Return the history with the first `rows` estimated again from this `run`."""
        times = self.problem.times[:rows]
        background = BACKGROUND * self.numerics.neglected
        solves = np.full_like(history.solves, np.nan)
        if level:
            solves[1:] = history.solves[:2]
        values, errors = history.values.copy(), history.errors.copy()
        after = np.clip(np.searchsorted(run.times, times), 1, len(run.times) - 1)
        for column, samples in enumerate(run.values.T + background):
            solves[0, :rows, column], between = interpolated(run.times, np.log(samples), times)
            logarithm, spread = _extrapolated(solves[:, :rows, column], level)
            spread += 2 * between + QUADRATURE * self.numerics.tolerance * np.minimum(
                abs(logarithm), 1
            )
            value = np.exp(np.minimum(logarithm, 0))
            error = value * np.expm1(np.minimum(spread, 100))
            # No polynomial can be trusted beside a value that is lost in the background. The
            # larger of the two values around the row then bounds it.
            low, high = np.sort([samples[after - 1], samples[after]], axis=0)
            bounded = (low < 2 * background) & (between > 0) | (high < self.numerics.neglected)
            value = np.where(bounded, 0, value)
            error = np.minimum(np.where(bounded, high, error) + run.dropped[after] + background, 1)
            if level < LEVELS - 1:
                error = np.maximum(error, np.maximum(value, self.numerics.floor))
            taken = np.flatnonzero((error <= errors[:rows, column]) | (level >= LEVELS - 1))
            values[taken, column], errors[taken, column] = value[taken], error[taken]
        state = {"level": level + 1, "rows": rows}
        history = replace(history, values=values, errors=errors, solves=solves, state=state)
        self._set_start(history)
        return history

    def _report(self, run: "Propagation") -> dict[str, object]:
        return {
            "method": self.method,
            "quantities": list(self.quantities),
            "mesh": [int(np.diff(run.nodes.first).max()), len(run.nodes.theta)],
            "steps": len(run.times) - 1,
            "longest_step": float(np.diff(run.times).max()),
            "mass_error": run.mass_error,
            "factorisations": 0,
            "linear_solves": 0,
        }


def _extrapolated(logarithms: Array, level: int) -> tuple[Array, Array]:
    """From the last three levels, the finest first, return the limit and its error."""
    if level < LEVELS - 1:
        return logarithms[0], np.zeros(logarithms.shape[1])
    gains = np.array([(parts(k) / parts(k - 1)) ** 2 - 1 for k in (level, level - 1)])
    corrections = -np.diff(logarithms, axis=0) / gains[:, None]
    fine, coarse = logarithms[:2] + corrections
    return fine, np.maximum(abs(fine - coarse), UNPROVEN * abs(corrections[0]))
