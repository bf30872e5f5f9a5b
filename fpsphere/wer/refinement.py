"""The loop of the accuracy control: choose the cheapest solver, refine it, and look again."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.physics.rates import COMPLEMENT
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.wer.budget import TIME, Budget, Overrun
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History, Progress, Solver

WORTH_SAVING = 2.0
"""A solve that took more seconds than these is saved as soon as it is done."""


@dataclass(frozen=True, eq=False)
class Task:
    """A requirement, and the solvers that may meet it. Different tasks can run at the same time.

    No solver may spend more nominal seconds than the `allowance`.
    """

    solvers: tuple[Solver, ...]
    requirement: Requirement
    allowance: float = np.inf

    @property
    def quantities(self) -> list[str]:
        return list(dict.fromkeys(name for solver in self.solvers for name in solver.quantities))


@dataclass(frozen=True, eq=False)
class _Order:
    """One solve, with all that a worker process needs for it."""

    task: int
    solver: Solver
    history: History
    requirement: Requirement
    budget: Budget


def _carried_out(order: _Order, progress: Progress | None = None) -> tuple[int, str, History]:
    began = time.process_time()

    def checked(done: float) -> None:
        if progress:
            progress(done)
        order.budget.check(order.solver, order.history, time.process_time() - began)

    try:
        history = order.solver.refined(order.history, order.requirement, checked)
    except Overrun:
        history = replace(order.history, stopped=TIME)
    return order.task, order.solver.key, history


class Refinement:
    """Holds the history of every solver of a job, and works on tasks until they are done.

    A checkpoint holds the histories, so a stop costs at most the solves under way. `extra` is
    saved with them.
    """

    def __init__(
        self,
        watch: Watch,
        budget: Budget,
        histories: dict[str, History] | None = None,
        extra: dict[str, Any] | None = None,
    ) -> None:
        self._watch = watch
        self._budget = budget
        self._histories = histories or {}
        self._extra = extra or {}

    def history(self, solver: Solver) -> History:
        if solver.key not in self._histories:
            self._histories[solver.key] = solver.start()
        return self._histories[solver.key]

    def estimates(self, solvers: Sequence[Solver]) -> tuple[dict[str, Estimate], ...]:
        """Return those of each solver that has solved at all."""
        histories = [self.history(solver) for solver in solvers]
        return tuple(s.estimates(h) for s, h in zip(solvers, histories, strict=True) if h.levels)

    def run(self, tasks: Sequence[Task], workers: int | None = 1) -> None:
        """Refine until each task is met or stopped. `workers` processes share the tasks."""
        waiting = {k: order for k in range(len(tasks)) if (order := self._next(k, tasks[k]))}
        with Pool(_carried_out, workers, self._watch) as pool:
            if pool.forks and len(waiting) > 1:
                orders = list(waiting.values())
                for order in orders:
                    order.solver.prepare()
                for outcome in pool.chained(orders, self._tick):
                    if isinstance(outcome, Failure):
                        raise outcome.error()
                    self._keep(tasks, waiting, *outcome)
                    if outcome[0] in waiting:
                        orders.append(waiting[outcome[0]])
                    labels = "; ".join(o.solver.label(o.history) for o in waiting.values())
                    self._watch.report(labels, 1 - len(waiting) / len(tasks))
        while waiting:
            order = next(iter(waiting.values()))
            progress = partial(self.progress, order.solver.label(order.history))
            self._keep(tasks, waiting, *_carried_out(order, progress))
            self._tick()

    def _next(self, index: int, task: Task) -> _Order | None:
        """Return the next solve of the solver that is expected to finish at the least cost, among
        those that the budgets allow.

        The first quantity that misses is served first, as its solver may give the others too.
        """
        offers = []
        for solver in task.solvers:
            history = self.history(solver)
            others = self.estimates([other for other in task.solvers if other is not solver])
            requirement = replace(task.requirement, known=task.requirement.known + others)
            if history.stopped or not len(solver.missing(history, requirement)):
                continue
            unmet = solver.unmet(history, requirement).any(axis=0)
            rank = task.quantities.index(solver.quantities[int(unmet.argmax())])
            cost = solver.cost(history, requirement)
            spent = sum(level["cost"] for level in history.levels)
            if spent + cost.seconds <= task.allowance:
                order = _Order(index, solver, history, requirement, self._budget)
                offers.append((rank, cost, order))
        for _, cost, order in sorted(offers, key=lambda offer: (offer[0], offer[1].total)):
            order.history.refused = self._budget.refusal(order.solver, order.history, cost)
            if not order.history.refused:
                return order
        return None

    def _keep(
        self,
        tasks: Sequence[Task],
        waiting: dict[int, _Order],
        index: int,
        key: str,
        history: History,
    ) -> None:
        """Keep a new history, and put its task's next order, if any, among those `waiting`."""
        self._histories[key] = history
        if history.levels and history.levels[-1]["seconds"] > WORTH_SAVING:
            self._watch.hurry()
        if order := self._next(index, tasks[index]):
            waiting[index] = order
            return
        del waiting[index]
        others = [name for k in waiting for name in tasks[k].quantities]
        name = tasks[index].quantities[0]
        found = self.estimates(tasks[index].solvers)
        if others and found and name in COMPLEMENT and not tasks[index].requirement.rows:
            last = best(name, found).presentable()
            if last.values[-1] < 0.5 or COMPLEMENT[name] not in others:
                self._watch.found(name, float(last.values[-1]), float(last.errors[-1]), others)

    def progress(self, label: str, done: float) -> None:
        self._watch.report(label, done)
        self._tick()

    def _tick(self) -> None:
        def state() -> Saved:
            histories = {key: asdict(history) for key, history in self._histories.items()}
            return Saved({"histories": histories, "seconds": self._budget.spent, **self._extra})

        self._watch.tick(state)
