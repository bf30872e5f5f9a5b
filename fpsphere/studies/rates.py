"""One rate of one cell, as the studies ask for it, and a pool that remembers its answers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.numerics import Numerics
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import COMPLEMENT, RATES, RISING
from fpsphere.physics.symmetry import signature
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import PartOf, Saved, Watch
from fpsphere.wer.adaptive import solve_figures
from fpsphere.wer.job import solve
from fpsphere.wer.two_state import solve as two_state
from fpsphere.wer.two_state.equation import Shares, integrate
from fpsphere.wer.two_state.exchange import steady_exchange
from fpsphere.wer.two_state.spans import LAG
from fpsphere.wer.volumes.energy import ENERGY

EXCHANGE = "exchange"
"""A request for this gives ln k out of the starting state and back, in 1/s if τ_d is known."""
SOLVES_AHEAD = 20
"""The progress bar of a study assumes this many solves beyond those that it has asked for."""


@dataclass(frozen=True, eq=False)
class Request:
    """A column of `case`, maybe at other `times`, in τ from 0, or with another tolerance or floor.

    `both_ends` asks for 1 − rate to the tolerance as well. `two_state` takes the rate from the
    two-state equation, which serves a long and constant drive.
    """

    case: Case
    rate: str
    times: Array | None = None
    tolerance: float | None = None
    floor: float | None = None
    both_ends: bool = False
    two_state: bool = False

    @property
    def digest(self) -> str:
        times = None if self.times is None else self.times.tolist()
        # A checkpoint of an earlier release is found by the digest of the fields that it had.
        fields = list(vars(self).values())[: None if self.two_state else -1]
        return _hashed([*fields, times])

    @property
    def essence(self) -> str:
        """A digest that two requests share if they differ by a rotation of the device alone."""
        reduced = reduction(self.case)
        problem = reduced.problem
        if self.rate not in (*RATES, ENERGY) or reduced.numerics.pinned:
            return self.digest
        if not problem.boundary.whole_sphere:
            return self.digest
        times = problem.times if self.times is None else self.times
        asked = (self.rate, self.tolerance, self.floor, self.both_ends, self.two_state)
        scales = (reduced.scales.tau_d, reduced.track)
        cell = (signature(problem.model), problem.relax, reduced.numerics)
        return _hashed([asked, scales, cell, times.tolist()])


def _hashed(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class Rates:
    """Pinned numerics give NaN errors."""

    values: Array
    errors: Array
    converged: bool
    warnings: list[str]


def stored_rate(case: Case, rising: bool = False) -> str:
    """The rate that a memory sees: the settled one with `relax`, unless the case names others."""
    reduced = reduction(case)
    named = [name for name in reduced.numerics.rates if (name in RISING) == rising]
    usual = ("p_switch" if rising else "wer") + "_settled" * bool(reduced.problem.relax)
    return usual if usual in named or not named else named[0]


def should_hold(case: Case) -> bool:
    """Whether it is a failure that the cell switches, as in a read or at rest.

    The first of `numerics.rates` decides; or else that a weak drive leaves it unswitched.
    """
    reduced = reduction(case)
    if reduced.numerics.rates:
        return reduced.numerics.rates[0] in RISING
    model = reduced.problem.model
    if not held_damping(reduced.problem):
        return False
    if not any(any(source.current.values) for source in model.sources):
        return True
    rough = Request(case, "wer", np.array([0, reduced.end]), 0.2, 0.01)
    return bool(cell_rates(rough).values[-1] > 0.5)


def cell_rates(request: Request) -> Rates:
    reduced = reduction(request.case)
    name = request.rate
    times = reduced.problem.times if request.times is None else request.times
    problem = replace(reduced.problem, times=times, snapshots=np.empty(0))
    numerics = replace(
        reduced.numerics,
        rates=(name, *[COMPLEMENT.get(name, "")] * request.both_ends),
        tolerance=request.tolerance or reduced.numerics.tolerance,
        floor=request.floor or reduced.numerics.floor,
    )
    if name == EXCHANGE or request.two_state:
        return _by_exchange(problem, numerics, name, reduced.scales.tau_d or 1)
    if name == ENERGY and not problem.model.junction:
        return Rates(*reduced.joules(times, None), True, [])
    if name == ENERGY:
        if two_state.applies(problem, replace(numerics, rates=())):
            raise InputError("energy_J: the two-state equation of a slow drive does not give it.")
        figures, missed = solve_figures(problem, numerics, Watch(), [ENERGY])
        drawn = figures[ENERGY].values, figures[ENERGY].errors
        return Rates(*reduced.joules(times, drawn), not missed, missed)
    solution = solve(problem, numerics)
    converged = solution.converged is not False and not solution.too_coarse
    return Rates(
        solution.values[name], solution.errors[name], converged, solution.report["warnings"]
    )


def _by_exchange(problem: Problem, numerics: Numerics, name: str, tau_d: float) -> Rates:
    model = problem.model
    if not model.is_steady:
        raise InputError("a dwell time needs a constant drive, and the case has a waveform.")
    found = steady_exchange(model, numerics)
    warnings = ["A dwell time missed the tolerance."] * (not found.converged)
    if name == EXCHANGE:
        return Rates(found.logs - np.log(tau_d), found.errors, found.converged, warnings)
    count = len(problem.times)
    errors = found.errors + LAG / np.maximum(problem.times, LAG)[:, None]
    errors[0] = errors[1]
    start = Shares(np.array(1.0), np.array(0.0), np.array(0.0))
    shares = integrate(start, problem.times, np.tile(found.logs, (count, 1)), errors)
    values = shares.other if name in RISING else shares.start
    return Rates(values, shares.error, found.converged, warnings)


class Solver(Pool[Request, Rates]):
    """No request is solved twice, and none whose mirror image has been.

    The answers are the job's checkpoint: a resumed study asks its questions again, and gets at once
    to where it stopped.
    """

    def __init__(self, workers: int | None, watch: Watch) -> None:
        super().__init__(cell_rates, workers, watch)
        self._digests: dict[str, str] = {}
        self.known: dict[str, Any] = dict((watch.resumed() or {}).get("solved", {}))
        self._whole = watch
        self._shown = 0.0
        self._pending = 0
        self.watch = PartOf(watch, {}, None)
        self.watch.report = self._report

    def __enter__(self) -> "Solver":
        return self

    def rates(self, requests: Sequence[Request], label: str) -> list[Rates]:
        # Each request is known by the digest of the first that had its essence.
        digests = [self._digests.setdefault(r.essence, r.digest) for r in requests]
        todo: dict[str, Request] = {}
        for digest, request in zip(digests, requests, strict=True):
            if digest not in self.known:
                todo.setdefault(digest, request)
        if self.forks and len(todo) > 1:  # The workers then inherit it, and do not each load it.
            import fpsphere.fvm.terms  # noqa: F401
        names = list(todo)
        self._pending = len(todo)
        for k, found in self.completed(list(todo.values()), label, self._tick):
            if isinstance(found, Failure):
                raise found.error()
            self._keep(names[k], found)
            self._pending -= 1
        return [self._answer(digest) for digest in digests]

    def _keep(self, digest: str, found: Rates) -> None:
        lists = found.values.tolist(), found.errors.tolist()
        self.known[digest] = [*lists, found.converged, found.warnings]
        self.watch.hurry()

    def _answer(self, digest: str) -> Rates:
        values, errors, converged, warnings = self.known[digest]
        return Rates(np.array(values, float), np.array(errors, float), converged, list(warnings))

    def judged(self, report: dict[str, Any]) -> dict[str, Any]:
        """Return a summary's entries, with the doubt of any solve so far added to them."""
        missed = [warnings for _, _, converged, warnings in self.known.values() if not converged]
        if not missed:
            return report
        count = f"{len(missed)} of the {len(self.known)} solves missed the tolerance."
        warning = " ".join([count, *(["The first says:", missed[0][0]] if missed[0] else [])])
        return report | {"converged": False, "warnings": [*report.get("warnings", []), warning]}

    def _report(self, label: str, _: float) -> None:
        """A study does not know how many solves it will need, but its progress never falls."""
        solved = len(self.known)
        self._shown = max(self._shown, solved / (solved + self._pending + SOLVES_AHEAD))
        self._whole.report(label, self._shown)

    def _tick(self) -> None:
        self._whole.tick(lambda: Saved({"solved": self.known}))
