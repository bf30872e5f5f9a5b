"""The escape rate by path integration, whose cost and accuracy hardly depend on the barrier."""

from dataclasses import dataclass, replace

from fpsphere.numerics import PATH_INTEGRAL
from fpsphere.pathint.extrapolation import expected_levels
from fpsphere.pathint.schedule import Schedule
from fpsphere.runtime.comm import world
from fpsphere.wer.hold import PATIENCE, Hold
from fpsphere.wer.path_integral import (
    LOADING,
    SECONDS_A_COLUMN,
    memory_of,
)
from fpsphere.wer.path_level import Level, Order
from fpsphere.wer.path_rates import escape_estimate, escapes_with
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import Cost, History, Progress, Solver
from fpsphere.wer.volumes.escape import ESCAPE

UNSTEADY = "no steady flux"


@dataclass(frozen=True, eq=False)
class PathEscape(Solver):
    """Its rows are those of the `EscapeSolver` that it stands beside.

    Its history's `state` has the `escapes` of the last levels, and when the last was `steady`.
    """

    method = PATH_INTEGRAL

    schedule: Schedule
    hold: Hold
    threads: int

    @classmethod
    def beside(cls, volumes: Solver, threads: int) -> "PathEscape | None":
        """Return None unless the cell surely has two wells, as a flux would not show a third."""
        problem = volumes.problem
        hold = Hold.of(problem) if problem.suits_paths else None
        if not (hold and hold.has_slow_escape):
            return None
        schedule = Schedule.of(problem.model, problem.end)
        return cls(problem, volumes.numerics, (ESCAPE,), schedule, hold, threads)

    def label(self, history: History) -> str:
        return f"{ESCAPE} by path integration, solve {len(history.levels) + 1}"

    def cost(self, history: History, requirement: Requirement) -> Cost:
        level = len(history.levels)
        until = history.state.get("steady", self.hold.steady_at(self.schedule.settling))
        last = max(level + 1, expected_levels(self.schedule.first_step, requirement.tolerance))
        seconds = [SECONDS_A_COLUMN * self.schedule.work(k, until) for k in range(level, last)]
        loading = 0 if level else LOADING
        memory = memory_of(self.schedule, None, last - 1)
        return Cost(float(sum(seconds)) + loading, memory)

    def refined(self, history: History, requirement: Requirement, progress: Progress) -> History:
        level = len(history.levels)
        # The floor only sets which masses are dropped, and the order lowers that as far as needed.
        numerics = replace(self.numerics, floor=1.0)
        until = self.hold.steady_at(self.schedule.settling, PATIENCE)
        order = Order(
            schedule=self.schedule,
            level=level,
            until=until,
            numerics=numerics,
            threads=self.threads,
            hold=self.hold,
            escape_floor=requirement.floor,
        )
        solved = Level(order).solve(progress)
        report = {"method": self.method, "quantities": [ESCAPE], **solved.report()}
        report["cost"] = SECONDS_A_COLUMN * solved.work
        history = replace(history, levels=[*history.levels, report])
        if escapes := escapes_with(solved, history.state.get("escapes", [])):
            found = escape_estimate(escapes, level, numerics.tolerance)
            history.values, history.errors = found.values[:, None], found.errors[:, None]
            history.state = {"escapes": escapes, "steady": float(solved.run.times[-1])}
        else:
            history.stopped = UNSTEADY
        return world().gather(history)[0]
