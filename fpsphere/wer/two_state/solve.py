"""A drive with slow parts: the two-state equation through those, and the full one between them.

The full equation is linear. So a fast span is solved from each well, and its results are weighted
with the shares that the span before it has left there.
"""

from dataclasses import replace

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.physics.barrier import barrier_height, damping_left
from fpsphere.physics.model import ZERO, Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import HEMISPHERES
from fpsphere.physics.waveform import Waveform
from fpsphere.runtime.watch import Watch
from fpsphere.solve.work import total_work
from fpsphere.wer import choices, report
from fpsphere.wer.adaptive import solve_adaptive
from fpsphere.wer.budget import NEARLY, TIME
from fpsphere.wer.estimate import Estimate, meets
from fpsphere.wer.hold import NARROWER
from fpsphere.wer.scaled_volume import return_warnings, returns_over_another_barrier, scaled
from fpsphere.wer.solution import Solution
from fpsphere.wer.two_state import spans
from fpsphere.wer.two_state.equation import Shares
from fpsphere.wer.two_state.slow_span import Course, RateTable, SlowSpan
from fpsphere.wer.two_state.spans import Span

HANDOVER = 0.2
"""The full equation takes over where the lag's error first passes this share of the tolerance."""


def applies(problem: Problem, numerics: Numerics) -> bool:
    """Return whether the drive is solved in spans. One that must be, and cannot, is refused."""
    if problem.end < spans.SHORTEST_SLOW:
        return False
    needed = spans.last_change(problem) > limits.STEPPED
    obstacles = {
        "numerics.mesh or numerics.dt": numerics.pinned,
        "numerics.method": numerics.method == PATH_INTEGRAL,
        "[boundary]": not problem.boundary.whole_sphere,
        "terms": problem.model.terms is not None,
        "output.snapshots": len(problem.snapshots) > 0,
        "time.relax": not set(numerics.rates) <= set(HEMISPHERES),
    }
    for key in (key for key, present in obstacles.items() if present):
        if needed:
            raise InputError(
                f"{key}: needs the full equation, which follows a waveform for up to "
                f"{limits.STEPPED:.0e} tau. Leave it out for so slow a drive."
            )
        return False
    if is_too_slow(problem, numerics):
        return True
    is_long = any(span.slow for span in spans.spans(problem, numerics.tolerance, []))
    return is_long and returns_over_another_barrier(problem, numerics)


def is_too_slow(problem: Problem, numerics: Numerics) -> bool:
    """Return whether the drive changes too slowly for the full equation to follow at ease."""
    needed = spans.last_change(problem) > limits.STEPPED
    return needed or spans.has_slow_change(problem, numerics.tolerance)


def solve_in_spans(
    problem: Problem, numerics: Numerics, watch: Watch, workers: int | None
) -> Solution:
    table = RateTable(problem.model, watch, workers)
    job = _Job(problem, numerics, table, _Passing(watch, table), workers)
    if choices.are_replayed():
        job.run([(a * problem.end, b * problem.end) for a, b in choices.kept("handover")])
    else:
        handed_over = job.run([])
        choices.keep("handover", [(a / problem.end, b / problem.end) for a, b in handed_over])
        if handed_over:
            job.run(handed_over)

    found = {
        name: Estimate(job.values[HEMISPHERES.index(name)], job.errors, job.methods)
        for name in numerics.rates
    }
    missed = {name: ~e.meets(numerics.tolerance, numerics.floor) for name, e in found.items()}
    summary, grid = report.summary(problem, numerics, {}, found, {})
    limits = [TIME] if table.budget.has_ended(numerics, NEARLY) else []
    summary["warnings"] += report.shortfall(problem, numerics, limits, missed)
    summary |= {"rungs": job.levels, "rate_solves": len(table.known)}
    summary |= total_work([*job.levels, *table.levels])
    summary["slow_spans"] = [[span.start, span.end] for span in job.spans if span.slow]
    summary["warnings"] += job.warnings
    doubtful = np.any(list(missed.values()), axis=0)
    estimates = {name: estimate.presentable() for name, estimate in found.items()}
    return Solution(estimates, doubtful, not doubtful.any(), summary, grid)


def _with_narrow_start(problem: Problem, cell: Model, numerics: Numerics) -> Problem:
    """Start a fast span no wider than the density that the slow span before it has left.

    A solve starts from Boltzmann's density with no current. A current that holds the `cell` has
    made the true one narrower, and the tail of the wider one would cross the barrier. So the start
    gets a larger Δ, and noise is added to keep D. The span's lead lets the density settle from it.
    """
    model = problem.model
    levels = cell.first_levels
    damping = damping_left(cell.frozen(levels)[0], 1.0)
    barrier = barrier_height(model)
    if not (barrier and levels[3 : len(cell.signals)].any()):
        return problem
    factor = min(1 + NARROWER * (damping - 1), -np.log(numerics.neglected) / barrier)
    if factor <= 1:
        return problem
    noise = Waveform.constant(factor - 1).plus(factor, model.added_noise or ZERO)
    return replace(problem, model=replace(model, delta=factor * model.delta, added_noise=noise))


class _Passing(Watch):
    """The watch of a fast span. A checkpoint keeps the table of rates, and not that span."""

    def __init__(self, watch: Watch, table: RateTable) -> None:
        super().__init__(watch.report)
        self.tick = lambda state=None: table.tick()  # type: ignore[method-assign]


class _Job:
    """`values` has the share of each hemisphere by row, and `errors` their common error."""

    def __init__(
        self,
        problem: Problem,
        numerics: Numerics,
        table: RateTable,
        watch: Watch,
        workers: int | None,
    ) -> None:
        self._problem = problem
        self._numerics = numerics
        self._table = table
        self._watch = watch
        self._workers = workers
        self._asked = np.array([name in numerics.rates for name in HEMISPHERES])
        self.values = np.outer([1.0, 0.0], np.ones(len(problem.times)))
        self.errors = np.zeros(len(problem.times))
        self.methods = np.full(len(problem.times), FINITE_VOLUME)
        self.spans: list[Span] = []
        self.levels: list[dict[str, object]] = []
        self.warnings: list[str] = []

    def run(self, also_fast: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """Solve all spans. Return the intervals in which the full equation should take over."""
        times = self._problem.times
        self.spans = spans.spans(self._problem, self._numerics.tolerance, also_fast)
        state = Shares(np.array(1.0), np.array(0.0), np.array(0.0))
        handed_over = []
        choices.same("slow spans", [bool(span.slow) for span in self.spans])
        for number, span in enumerate(self.spans):
            rows = np.flatnonzero((times > span.start) & (times <= span.end * (1 + 1e-14)))
            wanted = np.append(np.minimum(times[rows], span.end), span.end)
            # Later spans need both shares, whichever is asked for.
            asked = self._asked | (span != self.spans[-1])
            with choices.scope(f"span {number}"):
                if span.slow:
                    grid = SlowSpan(self._problem.model, span, wanted)
                    course = grid.solve(state, self._table, self._numerics, asked)
                    handed_over += self._handover(course, wanted, asked)
                    found = course.at(wanted)
                else:
                    found = self._fast(span, state, wanted, rows, asked)
            self.values[:, rows] = found.start[:-1], found.other[:-1]
            self.errors[rows] = found.error[:-1]
            state = Shares(*(part[-1] for part in found))
        return handed_over

    def _handover(self, course: Course, rows: Array, asked: Array) -> list[tuple[float, float]]:
        """The lag's error grows as the barrier falls, and can take a row over the tolerance."""
        tolerance, floor = self._numerics.tolerance, self._numerics.floor
        found = course.at(rows)
        unmet = ~meets(np.array(found[:2])[asked], found.error, tolerance, floor).all(axis=0)
        lagging = ~meets(
            np.array(course.shares[:2])[asked], course.lag_error / HANDOVER, tolerance, floor
        ).all(axis=0)
        if not unmet.any():
            return []
        first, last = rows[unmet][[0, -1]]
        before = course.times < first
        if not lagging[course.times <= last].any():
            return []
        start = course.times[before & ~lagging].max(initial=course.times[0])
        return [(start, last)] if last - start < spans.LONGEST_FAST else []

    def _fast(self, span: Span, state: Shares, wanted: Array, rows: Array, asked: Array) -> Shares:
        """Return the shares at the times `wanted`, the last of which ends the span."""
        times, places = np.unique(np.append(0, wanted - span.start), return_inverse=True)
        model = self._problem.model.later(span.start)
        shares = np.zeros((2, len(wanted)))
        # The error of the shares so far passes on as far as the span remembers where a cell was.
        error = np.zeros(len(wanted))
        outcomes = []
        for way, (start, weight) in enumerate(
            zip((model, model.mirrored()), state[:2], strict=True)
        ):
            if choices.fixed(f"well {way} is empty", bool(weight <= self._numerics.neglected)):
                error += weight
                continue
            names = [n for n, own in zip(HEMISPHERES, asked[:: 1 - 2 * way], strict=True) if own]
            numerics = replace(
                self._table.budget.for_rest(self._numerics),
                rates=tuple(names),
                tolerance=self._numerics.tolerance * (0.6 if span.start else 1),
                floor=min(self._numerics.floor / float(weight) / 2, 0.1),
            )
            self.warnings += return_warnings(Problem(start, times), numerics)
            with choices.scope(f"well {way}"):
                problem = scaled(Problem(start, times))
                if span.start:
                    problem = _with_narrow_start(problem, start, numerics)
                solution = solve_adaptive(problem, numerics, self._watch, self._workers)
            own = solution.estimates
            both = [own.get(a) or own[b].complement() for a, b in (HEMISPHERES, HEMISPHERES[::-1])]
            outcome = np.array([estimate.values[places[1:]] for estimate in both[:: 1 - 2 * way]])
            outcomes.append(outcome)
            shares += weight * outcome
            error += weight * np.minimum(*(estimate.errors[places[1:]] for estimate in both))
            if weight >= 0.5:
                self.methods[rows] = both[0].methods[places[1:-1]]
            self.levels += solution.report["rungs"]
            self.warnings += report.without_shortfall(solution.report["warnings"])
        # Without a solve from the emptier well, its cells are taken to stay there.
        if len(outcomes) == 1:
            outcomes.append(np.array([[state.start <= 0.5], [state.start > 0.5]], float))
        remembered = abs(outcomes[0] - outcomes[1]).min(axis=0)
        return Shares(shares[0], shares[1], error + state.error * remembered)
