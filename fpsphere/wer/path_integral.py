"""Path integration as a solver: what a level of refinement costs, and what it gives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.pathint import extrapolation
from fpsphere.pathint.extrapolation import LEVELS, Curve, extrapolated
from fpsphere.pathint.schedule import Schedule
from fpsphere.pathint.sharing import allowed_error
from fpsphere.physics.barrier import barrier_height
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import HEMISPHERES, SETTLED
from fpsphere.runtime.comm import Comm, world
from fpsphere.wer import choices
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.hold import PATIENCE, Hold
from fpsphere.wer.path_level import Level, Order
from fpsphere.wer.path_rates import QUADRATURE, completed, curve_of, escape_estimate, escapes_with
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import Cost, History, Progress, Solver
from fpsphere.wer.unsettled import unsettled_warning
from fpsphere.wer.volumes.escape import ESCAPE, NO_RATE
from fpsphere.wer.volumes.solver import EASY_START

SECONDS_A_COLUMN = 32e-9
"""The nominal time to apply one stored column of the matrix: between one core's and that of two."""
LOADING = 0.15
"""The nominal time to load the compiled code."""
BYTES_A_COLUMN, BYTES_A_NODE = 750, 150
FIRST_SHARE = 0.6
"""The levels that are expected may take this share of the time. The rest is for one more."""
RELAXED, STRAIGHT = 2.5, 300.0
"""A relaxation is steady after about the first multiple of `Schedule.settling`, and can be
continued up to the second."""
FEW_LEAVE = 10.0
"""Under 1 % of the cells leave a well in one such time if its barrier is over this many kT."""
FEW_SWITCHED = 1e-3
"""A cell is expected to hold if another method has found that no more than this share switches."""


class _Solve(NamedTuple):
    level: int
    row: int
    rates: tuple[str, ...]
    rest: Schedule | None


@dataclass(frozen=True, eq=False)
class PathIntegral(Solver):
    """It reaches the rows whose first levels fit within `limit` nominal seconds.

    Its history's `state` has the next `level`, the `curves` of the last levels, the count of `rows`
    that they cover, and the `share` of the predicted work that the last one took. After a solve
    that has waited for a steady flux, `steady` is the time of its last step, and `reach` the time
    up to which that gave the rows. With `escape`, it keeps those fluxes as `escapes`.

    Under MPI every rank does the whole solve.
    """

    method = PATH_INTEGRAL
    levels_needed: ClassVar[int] = 2
    """The first error estimate takes this many levels."""

    schedule: Schedule
    threads: int
    limit: float
    hold: Hold | None
    escape: bool = False

    @classmethod
    def of(
        cls, problem: Problem, numerics: Numerics, rates: tuple[str, ...], threads: int
    ) -> "PathIntegral":
        """Frozen numerics take every step as it is, and so make no choices that could jump."""
        schedule = Schedule.of(problem.model, float(problem.times[-1]))
        hold = None
        if choices.are_frozen():
            schedule = replace(schedule, is_fixed=True)
        else:
            schedule = replace(schedule, sharing_error=allowed_error(numerics.tolerance))
            hold = Hold.of(problem)
        return cls(problem, numerics, rates, schedule, threads, numerics.time_budget, hold)

    def for_rates(self, rates: tuple[str, ...]) -> "PathIntegral":
        return replace(self, quantities=rates)

    @cached_property
    def rest(self) -> Schedule | None:
        """The steps of the relaxation, if a rate is read after it."""
        if not (self.problem.relax and set(self.quantities) & set(SETTLED)):
            return None
        rest = Schedule.of(self.problem.model.at_rest(), self.problem.relax)
        return replace(rest, is_fixed=self.schedule.is_fixed)

    def label(self, history: History) -> str:
        return f"{', '.join(self.quantities)} by path integration, solve {len(history.levels) + 1}"

    def estimates(self, history: History) -> dict[str, Estimate]:
        found = super().estimates(history)
        if escapes := history.state.get("escapes"):
            level = history.state["level"] - 1
            found[ESCAPE] = escape_estimate(escapes, level, self.numerics.tolerance)
        return found

    def unmet(self, history: History, requirement: Requirement) -> Array:
        unmet = super().unmet(history, requirement)
        stepped = self._stepped(history, requirement)
        levels = range(self._expected_levels(requirement))
        for column, name in enumerate(self.quantities):
            rest = self.rest if name in SETTLED else None
            first = sum(self._seconds(level, stepped, rest) for level in levels)
            unmet[:, column] &= first <= FIRST_SHARE * self.limit
        return unmet

    def _expected_levels(self, requirement: Requirement) -> int:
        return extrapolation.expected_levels(self.schedule.first_step, requirement.tolerance)

    def _stepped(self, history: History, requirement: Requirement, patience: float = 1) -> Array:
        """Predict, for each row, the time up to which a solve for it takes steps."""
        times = self.problem.times
        state = history.state
        if self.hold is None:
            return times
        if "steady" in state:
            steady = self.hold.since + patience * (state["steady"] - self.hold.since)
            return np.where(times <= state["reach"], np.minimum(times, steady), times)
        holds = np.full(len(times), self.hold.damping > 0)
        if known := [found for found in requirement.known if "p_switch" in found]:
            holds |= abs(best("p_switch", known).values) < FEW_SWITCHED
        steady = self.hold.steady_at(self.schedule.settling, patience)
        return np.where(holds, np.minimum(times, steady), times)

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
        levels = range(solve.level, max(solve.level + 1, self._expected_levels(requirement)))
        share = history.state.get("share", 1.0)
        until = self._stepped(history, requirement)[solve.row]
        seconds = share * sum(self._seconds(level, until, solve.rest) for level in levels)
        memory = memory_of(self.schedule, solve.rest, levels[-1], share)
        spared = EASY_START if self.escape and not history.levels else 0.0
        return Cost(float(seconds) + (0 if history.levels else LOADING), memory, -spared)

    def seconds_of(self, level: int) -> float:
        """Predict the nominal time of all steps of one level, for all rates."""
        return float(self._seconds(level, self.schedule.end, self.rest))

    def _seconds(self, level: int, until: Array | float, rest: Schedule | None) -> Array:
        """Predict the nominal time of a solve, as if all nodes that might hold mass did."""
        work = self.schedule.work(level, until)
        if rest:
            work = work + rest.work(level, self._relaxed, everywhere=True)
        return SECONDS_A_COLUMN * work

    @cached_property
    def _relaxed(self) -> float:
        """Predict for how long the relaxation is stepped. It follows a straight line only while few
        cells leave either well, and while its rounding does not pass for a bend."""
        rest = self.rest
        assert rest is not None
        steady = RELAXED * rest.settling
        if rest.is_fixed or not steady < rest.end < STRAIGHT * rest.settling:
            return rest.end
        barrier = min(barrier_height(well) or 0 for well in (rest.model, rest.model.mirrored()))
        return steady if barrier > np.log(rest.end / rest.settling) + FEW_LEAVE else rest.end

    def refined(self, history: History, requirement: Requirement, progress: Progress) -> History:
        level, row, rates, rest = self._next(history, requirement)
        rows = self.problem.times[: row + 1]
        until = self._stepped(history, requirement, PATIENCE)[row]
        asked = tuple(name for name in self.quantities if name in rates)
        escape = self.escape and (level == 0 or "escapes" in history.state)
        order = Order(
            schedule=self.schedule,
            rest=rest,
            level=level,
            rates=rates,
            asked=asked,
            rows=rows,
            until=until,
            numerics=replace(self.numerics, tolerance=requirement.tolerance),
            threads=self.threads,
            # Rows that a steady flux has failed to give are stepped to.
            hold=self.hold if rows[-1] <= history.state.get("reach", np.inf) else None,
            escape_floor=NO_RATE if escape else None,
        )
        solved = Level(order).solve(progress)
        run = solved.run

        curves = {name: [curve_of(solved, name)] for name in asked}
        for name, own in curves.items() if level else ():
            own += [Curve(*curve) for curve in history.state["curves"][name][: LEVELS - 1]]
        reach = curves[asked[0]][0].times[-1] * (1 + 1e-9)
        rows = rows[rows <= reach]
        cost = SECONDS_A_COLUMN * solved.work
        state: dict[str, Any] = {k: v for k, v in history.state.items() if k in ("steady", "reach")}
        if run.times[-1] * (1 + 1e-9) < order.rows[-1]:
            state = {"steady": float(run.times[-1]), "reach": float(reach)}
        state |= {
            "level": level + 1,
            "rows": len(rows),
            "curves": curves,
            "share": cost / float(self._seconds(level, run.times[-1], rest)),
        }
        earlier = history.state.get("escapes", []) if level else []
        if escape and (escapes := escapes_with(solved, earlier)):
            state["escapes"] = escapes
        report = {"method": self.method, "quantities": list(asked), **solved.report(), "cost": cost}
        history = replace(
            history,
            values=history.values.copy(),
            errors=history.errors.copy(),
            state=state,
            levels=[*history.levels, report],
        )
        for name, own in curves.items():
            column = self.quantities.index(name)
            values, errors = self._estimate(solved, name, own, rows)
            taken = np.flatnonzero((errors <= history.errors[: len(rows), column]) | (level > 1))
            history.values[taken, column] = values[taken]
            history.errors[taken, column] = errors[taken]
        self._set_start(history)
        if run.times[-1] * (1 + 1e-9) >= self.problem.times[-1]:
            wer = max(run.values[-1, rates.index("wer")], self.numerics.floor)
            history.unsettled = unsettled_warning(self.problem, *run.final(), wer, Comm())
        # Ranks on different processors could differ in rounding, and must take the same branches.
        return world().gather(history)[0]

    def curve(self, schedule: Schedule, rest: Schedule | None, level: int, until: float) -> Curve:
        """Solve one level for the first rate, on any schedules, up to the time `until`."""
        name = self.quantities[0]
        rates = tuple(dict.fromkeys([*HEMISPHERES, name]))
        order = Order(
            schedule=schedule,
            rest=rest,
            level=level,
            rates=rates,
            until=until,
            numerics=self.numerics,
            threads=self.threads,
        )
        return world().gather(curve_of(Level(order).solve(lambda done: None), name))[0]

    def _estimate(
        self, solved: Level, name: str, curves: list[Curve], rows: Array
    ) -> tuple[Array, Array]:
        """Return the values and the errors of one rate at the times `rows`."""
        limit = self._limit(curves, solved.order.level, rows)
        values, errors = completed(solved, name, curves, rows, *limit)
        if len(curves) < self.levels_needed:
            errors = np.maximum(errors, np.maximum(values, self.numerics.floor))
        return values, np.minimum(errors, 1)

    def _limit(self, curves: list[Curve], level: int, rows: Array) -> tuple[Array, Array]:
        """Return the values at the times `rows`, and the errors of the steps and the quadrature."""
        values, errors = extrapolated(curves, level, rows)
        errors += QUADRATURE * self.numerics.tolerance * np.minimum(values, 1 - values)
        return values, errors


def memory_of(schedule: Schedule, rest: Schedule | None, level: int, share: float = 1.0) -> float:
    """Predict the bytes of a level, which takes that `share` of the predicted work."""
    columns = max(share * schedule.columns(level), rest.nodes(level) if rest else 0)
    return BYTES_A_COLUMN * columns + BYTES_A_NODE * schedule.nodes(level)
