"""A solve with chosen numerics: a ladder for each rate, and one answer from them all.

The rising tail of `p_switch` and the falling tail of `wer` need different meshes, so each has its
own. The ladders share nothing, and can climb on different cores. One ladder serves all rates where
the mesh is a line, and in a read, where they all come from the same slow leak.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.terms import SphereMesh
from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.problem import COMPLEMENT, RISING, SETTLED, Problem
from fpsphere.runtime.comm import world
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.solve.backend import open_backend
from fpsphere.solve.march import ChosenSteps
from fpsphere.wer import estimate, legacy
from fpsphere.wer.energy import ENERGY, EnergyLadder
from fpsphere.wer.escape import ESCAPE, EscapeLadder, escape_notes
from fpsphere.wer.evolution import Evolution
from fpsphere.wer.form import Form
from fpsphere.wer.ladder import Climb, Ladder
from fpsphere.wer.ladder_report import ladder_report
from fpsphere.wer.solution import Solution

WORTH_SAVING = 2.0
"""A solve of more seconds than these is saved as soon as it is done."""
FIGURES: dict[str, Callable[[Problem, Numerics, float], Ladder]] = {
    ESCAPE: EscapeLadder.of,
    ENERGY: EnergyLadder.of,
}


def solve_automatic(
    problem: Problem,
    numerics: Numerics,
    watch: Watch,
    workers: int | None = 1,
    figures: Sequence[str] = (),
    drained: bool = True,
) -> Solution:
    """The solution's grid is the main rate's. Unless `drained`, it resolves the far well too."""
    saved = legacy.automatic(watch.resumed() or {}, len(problem.times))
    began = time.time() - saved.get("seconds", 0)
    eased = Form.eased(problem, numerics.neglected)
    shared = problem.axisymmetric or eased.damping
    groups = [list(numerics.rates)] if shared else [[r] for r in numerics.rates]
    forms = [eased.for_rate(rates[0], numerics) for rates in groups]
    if len(problem.snapshots) or not drained:
        forms[0] = Form.eased(problem)
    ladders = {r[0]: Ladder(form, numerics, began) for r, form in zip(groups, forms, strict=True)}
    ladders |= {name: FIGURES[name](problem, numerics, began) for name in figures}
    climbs = {r[0]: ladders[r[0]].bottom(r) for r in [*groups, *([name] for name in figures)]}
    climbs |= {climb["rates"][0]: Climb(**climb) for climb in saved.get("climbs", [])}
    job = _Job(ladders, climbs, watch, saved.get("accepted", {}))
    job.climb(1 if problem.axisymmetric else workers)
    for name in set(RISING) & set(ladders):
        value, error = (part[name] for part in job.combined())
        if not estimate.meets(value, error, numerics.tolerance, numerics.floor).all():
            climbs[name] = ladders[name].reopened(climbs[name])
    job.climb(1)

    found = {name: _figure(climbs.pop(name)) for name in figures}
    top = climbs[numerics.rates[0]]
    mesh = SphereMesh(top.phi, top.theta, problem.boundary, forms[0].frame())
    values, errors = job.combined()
    missed = {
        name: ~estimate.meets(values[name], errors[name], numerics.tolerance, numerics.floor)
        for name in values
    }
    if ENERGY in found:
        missed[ENERGY] = ~estimate.meets(
            found[ENERGY][0], found[ENERGY][1], numerics.tolerance, 1e-200
        )
    doubtful = np.any(list(missed.values()), axis=0)
    for name in values:
        values[name], errors[name] = estimate.presentable(values[name], errors[name])
    report = ladder_report(problem, numerics, list(climbs.values()), mesh.grid, missed)
    report["notes"] += escape_notes(found.get(ESCAPE), numerics.tolerance)
    snapshots = job.snapshots(mesh) if len(problem.snapshots) else []
    converged = not doubtful.any()
    return Solution(values, errors, doubtful, converged, report, mesh.grid, snapshots, found)


def solve_figures(
    problem: Problem, numerics: Numerics, watch: Watch, figures: Sequence[str]
) -> dict[str, Array]:
    """The figures alone, with chosen numerics whatever the case has pinned."""
    free = replace(numerics, scheme=HIGH_ORDER, mesh=None, dt=None, theta=None)
    ladders = {name: FIGURES[name](problem, free, time.time()) for name in figures}
    climbs = {name: ladder.bottom([name]) for name, ladder in ladders.items()}
    if ladders:
        _Job(ladders, climbs, Watch(watch.report), {}).climb(1)
    return {name: _figure(climb) for name, climb in climbs.items()}


def _figure(climb: Climb) -> Array:
    return np.array([climb.values[:, 0], climb.errors[:, 0]])


def _climbed(task: tuple[Ladder, Climb]) -> Climb:
    return task[0].climbed(task[1])


class _Job:
    """`ladders` and `climbs` are by their first rate, the main one first.

    A checkpoint holds the climbs, so a stop costs at most the solves under way. `accepted` holds
    [values, errors] by rate from a checkpoint of format 1.
    """

    def __init__(
        self,
        ladders: dict[str, Ladder],
        climbs: dict[str, Climb],
        watch: Watch,
        accepted: dict[str, Array],
    ) -> None:
        self.ladders, self.climbs, self.watch, self.accepted = ladders, climbs, watch, accepted
        self.main = next(iter(ladders.values()))

    def climb(self, workers: int | None) -> None:
        with Pool(_climbed, workers, self.watch) as pool:
            if pool.forks and sum(not climb.done for climb in self.climbs.values()) > 1:
                self._climb_in(pool)
        for name, ladder in self.ladders.items():
            while not (climb := self.climbs[name]).done:
                self._keep(ladder.climbed(climb, partial(self._watched, _label(climb))))
                self._tick()

    def _climb_in(self, pool: Pool[tuple[Ladder, Climb], Climb]) -> None:
        tasks = [(self.ladders[name], c) for name, c in self.climbs.items() if not c.done]
        for climb in pool.chained(tasks, self._tick):
            if isinstance(climb, Failure):
                raise climb.error()
            self._keep(climb)
            if not climb.done:
                tasks.append((self.ladders[climb.rates[0]], climb))
            climbs = list(self.climbs.values())
            labels = "; ".join(_label(c) for c in climbs if not c.done)
            self.watch.report(labels, float(np.mean([c.done for c in climbs])))

    def _keep(self, climb: Climb) -> None:
        self.climbs[climb.rates[0]] = climb
        if climb.rungs and climb.rungs[-1]["seconds"] > WORTH_SAVING:
            self.watch.hurry()
        name, value, error = climb.rates[0], climb.values[-1, 0], climb.errors[-1, 0]
        others = [c.rates[0] for c in self.climbs.values() if not c.done]
        if (
            climb.done
            and others
            and name in COMPLEMENT
            and (value < 0.5 or COMPLEMENT[name] not in others)
        ):
            value, error = map(float, estimate.presentable(value, error))
            self.watch.found(name, value, error, others)

    def _watched(self, label: str, done: float) -> None:
        self.watch.report(label, done)
        self._tick()

    def _tick(self) -> None:
        def state() -> Saved:
            climbs: list[Any] = [asdict(climb) for climb in self.climbs.values()]
            seconds = world().max(time.time() - self.main.began)
            return Saved({"climbs": climbs, "seconds": seconds, "accepted": self.accepted})

        self.watch.tick(state)

    def combined(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Of two rates that add up to 1, each row is taken from the one with the smaller error."""
        numerics, own = self.main.numerics, {}
        for climb in (c for name, c in self.climbs.items() if name not in FIGURES):
            for k, name in enumerate(climb.rates):
                own[name] = found = np.array([climb.values[:, k], climb.errors[:, k]])
                if name not in SETTLED:
                    found[0, 0] = name == "wer"
                if name in self.accepted:  # they stand in where a budget has cut the ladder short
                    kept = self.accepted[name]
                    met = estimate.meets(found[0], found[1], numerics.tolerance, numerics.floor)
                    own[name] = np.where(~met & (kept[1] < found[1]), kept, found)
        values, errors = {}, {}
        for name, (value, error) in own.items():
            other, other_error = own.get(COMPLEMENT[name], (1 - value, error))
            better = other_error < error
            values[name] = np.where(better, 1 - other, value)
            errors[name] = np.where(better, other_error, error)
        return values, errors

    def snapshots(self, mesh: SphereMesh) -> list[Array]:
        """From one more solve, on the main rate's last mesh."""
        numerics, form = replace(self.main.numerics, rates=("wer",)), self.main.form
        with open_backend(numerics.backend, numerics.petsc_options) as backend:
            run = Evolution(form, mesh, numerics, ChosenSteps(), backend, wanted=slice(0))
            for done in run.advance():
                self._watched("snapshots", done)
        return run.state.snapshots


def _label(climb: Climb) -> str:
    return f"{', '.join(climb.rates)} on {climb.shape[0]} × {climb.shape[1]} cells"
