"""One rate of one cell, as the studies ask for it, and a pool that remembers its answers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.numerics import Numerics
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RATES, RISING
from fpsphere.physics.symmetry import signature
from fpsphere.runtime.comm import alone
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import PartOf, Saved, Watch
from fpsphere.wer.adaptive import solve_figures
from fpsphere.wer.frozen import Frozen, FrozenExchange, freeze, freeze_exchange
from fpsphere.wer.job import solve
from fpsphere.wer.two_state import solve as two_state
from fpsphere.wer.two_state.equation import Shares, integrate
from fpsphere.wer.two_state.exchange import NO_TWO_STATES, steady_exchange
from fpsphere.wer.two_state.spans import LAG
from fpsphere.wer.volumes.energy import ENERGY, SEEN

EXCHANGE = "exchange"
"""A request for this gives ln k out of the starting state and back, in 1/s if τ_d is known."""
OF_CELLS = (*RATES, ENERGY)
"""These columns are of a single cell, and take one solve each."""
ROUGH = 0.3
"""A rough solve has this tolerance. It is about the loosest that saves any work."""


@dataclass(frozen=True, eq=False)
class Request:
    """A column of `case`, maybe at other `times`, in τ from 0, or with another tolerance or floor.

    `both_ends` asks for 1 − rate to the tolerance as well. `two_state` takes the rate from the
    two-state equation, which serves a long and constant drive. A `rough` request may be answered by
    the coarsest solve alone, whose error can exceed its value. With `frozen`, the numerics are
    those of a nearby request.
    """

    case: Case
    rate: str
    times: Array | None = None
    tolerance: float | None = None
    floor: float | None = None
    both_ends: bool = False
    two_state: bool = False
    rough: bool = False
    frozen: Frozen | FrozenExchange | None = None

    def roughly(self) -> "Request":
        """A line of cells is no cheaper at a looser tolerance, so it is solved once, and finely."""
        if self.frozen or (self.rate in OF_CELLS and reduction(self.case).problem.axisymmetric):
            return self
        return replace(self, tolerance=max(self.accuracy[0], ROUGH), rough=True)

    @cached_property
    def digest(self) -> str:
        times = None if self.times is None else self.times.tolist()
        # A checkpoint of an earlier release is found by the digest of the fields that it had.
        fields = [self.case, self.rate, self.times, self.tolerance, self.floor, self.both_ends]
        fields += [True] if self.two_state else []
        fields += ["rough"] if self.rough else []
        fields += [self.frozen.key] if self.frozen else []
        return hashed([*fields, times])

    @cached_property
    def cache_key(self) -> str:
        """A digest of what is asked, but not of how well. A rotation of the device leaves it."""
        reduced = reduction(self.case)
        problem = reduced.problem
        is_plain = problem.boundary.whole_sphere and not reduced.numerics.pinned
        if self.frozen or not (is_plain and self.rate in OF_CELLS):
            return replace(self, tolerance=None, floor=None, rough=False).digest
        times = problem.times if self.times is None else self.times
        asked = (self.rate, self.both_ends, self.two_state, times.tolist())
        scales = (reduced.scales.tau_d, reduced.track)
        return hashed([asked, scales, signature(problem.model), problem.relax, reduced.numerics])

    @property
    def accuracy(self) -> tuple[float, float]:
        """The tolerance and the floor."""
        numerics = reduction(self.case).numerics
        return self.tolerance or numerics.tolerance, self.floor or numerics.floor

    def solved(self) -> "Rates":
        return cell_rates(self)


def hashed(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class Rates:
    """Pinned numerics give NaN errors. `is_smooth` says that frozen numerics gave the values."""

    values: Array
    errors: Array
    converged: bool
    warnings: list[str]
    is_smooth: bool = False


def stored_rate(case: Case, rising: bool = False) -> str:
    """The rate that a memory sees: the settled one with `relax`, unless the case names others."""
    reduced = reduction(case)
    named = [name for name in reduced.numerics.rates if (name in RISING) == rising]
    usual = "p_switch" if rising else "wer"
    if reduced.problem.relax:
        usual += "_settled"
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


def posed(request: Request) -> tuple[Problem, Numerics]:
    """Return what a solver is given for a request."""
    reduced = reduction(request.case)
    times = reduced.problem.times if request.times is None else request.times
    tolerance, floor = request.accuracy
    numerics = replace(reduced.numerics, tolerance=tolerance, floor=floor, rough=request.rough)
    problem = replace(reduced.problem, times=times, snapshots=np.empty(0))
    return problem, replace(numerics, rates=(request.rate,))


def frozen_numerics(request: Request) -> Frozen | FrozenExchange | None:
    """Solve a request, and return its numerics. Only those of one cell's rate can be frozen."""
    problem, numerics = posed(request)
    with alone():
        if request.rate == EXCHANGE or request.two_state:
            return freeze_exchange(problem.model, numerics)
        return freeze(problem, numerics) if request.rate in RATES else None


def freezing_rates(request: Request) -> tuple[Rates, Request]:
    """Return a request's rates, and the request with the numerics that gave them.

    Those are its own frozen ones if they still serve, and else new ones.
    """
    if request.frozen:
        rates = cell_rates(request)
        if rates.is_smooth or not request.frozen.is_smooth:
            return rates, request
    frozen = frozen_numerics(request)
    request = replace(request, frozen=frozen)
    if isinstance(frozen, Frozen):
        found = frozen.reference
        return Rates(found.values, found.errors, True, [], frozen.is_smooth), request
    return cell_rates(request), request


def cell_rates(request: Request) -> Rates:
    reduced = reduction(request.case)
    name = request.rate
    problem, numerics = posed(request)
    times = problem.times
    if isinstance(request.frozen, Frozen):
        found = request.frozen.solve(problem)
        meets = bool(found.meets(*request.accuracy).all())
        return Rates(found.values, found.errors, meets, [], found.is_smooth)
    if name == EXCHANGE or request.two_state:
        return _by_exchange(problem, numerics, request.frozen, reduced.scales.tau_d or 1)
    if name == ENERGY and not problem.model.junction:
        return Rates(*reduced.joules(times, None), True, [])
    if name == ENERGY:
        numerics = replace(numerics, rates=("wer",))
        if two_state.applies(problem, numerics) and two_state.is_too_slow(problem, numerics):
            raise InputError("energy_J: the two-state equation of a slow drive does not give it.")
        if problem.model.body:  # Which macrospin gives the energy depends on the bulk of `wer`.
            bulk = solve(problem, replace(numerics.unpinned(), floor=SEEN), figures=[ENERGY])
            figures, missed = bulk.figures, [] if bulk.converged else bulk.report["warnings"]
        else:
            figures, missed = solve_figures(problem, numerics, Watch(), [ENERGY])
        drawn = figures[ENERGY].values, figures[ENERGY].errors
        return Rates(*reduced.joules(times, drawn), not missed, missed)
    solution = solve(problem, numerics, both_ends=request.both_ends)
    converged = solution.converged is not False and not solution.too_coarse
    return Rates(
        solution.values[name], solution.errors[name], converged, solution.report["warnings"]
    )


def _by_exchange(
    problem: Problem, numerics: Numerics, frozen: FrozenExchange | None, tau_d: float
) -> Rates:
    model = problem.model
    (name,) = numerics.rates
    if not model.is_steady:
        raise InputError("a dwell time needs a constant drive, and the case has a waveform.")
    replayed = frozen.solve(model) if frozen else None
    found = replayed.exchange if replayed else steady_exchange(model, numerics)
    is_smooth = bool(replayed and replayed.is_smooth)
    warnings = [] if found.converged else ["A dwell time missed the tolerance."]
    if name == EXCHANGE:
        if not found.has_two_states:
            warnings.append(NO_TWO_STATES)
        return Rates(found.logs - np.log(tau_d), found.errors, found.converged, warnings, is_smooth)
    count = len(problem.times)
    errors = found.errors + LAG / np.maximum(problem.times, LAG)[:, None]
    errors[0] = errors[1]
    start = Shares(np.array(1.0), np.array(0.0), np.array(0.0))
    shares = integrate(start, problem.times, np.tile(found.logs, (count, 1)), errors)
    values = shares.other if name in RISING else shares.start
    return Rates(values, shares.error, found.converged, warnings, is_smooth)


def _solved(request: Request) -> Rates:
    return request.solved()


class Solver(Pool[Request, Rates]):
    """No request is solved twice: not as its mirror image, and not again more roughly.

    The answers are the job's checkpoint: a resumed study asks its questions again, and gets at once
    to where it stopped.
    """

    def __init__(self, workers: int | None, watch: Watch) -> None:
        super().__init__(_solved, workers, watch)
        self._asked: dict[str, list[Request]] = {}
        self.known: dict[str, Any] = dict((watch.resumed() or {}).get("solved", {}))
        self._whole = watch
        self._done = len(self.known)
        self.watch = PartOf(watch, {}, None)
        self.watch.report = self._report

    def __enter__(self) -> "Solver":
        return self

    def rates(self, requests: Sequence[Request], label: str) -> list[Rates]:
        serving = [self._serving(request) for request in requests]
        digests = [request.digest for request in serving]
        todo = {d: r for d, r in zip(digests, serving, strict=True) if d not in self.known}
        if self.forks and len(todo) > 1:
            import fpsphere.fvm.terms  # noqa: F401  # Workers inherit it, and need not load it.
        names = list(todo)
        failures = []
        for k, found in self.completed(list(todo.values()), label, self._tick):
            if isinstance(found, Failure):
                failures.append(found)  # The others go on, so that no worker is left busy.
            else:
                self._keep(names[k], found)
        if failures:
            raise failures[0].error()
        return [self._answer(digest) for digest in digests]

    def _serving(self, request: Request) -> Request:
        """Return the first request that asked the same, and at least as accurately."""
        earlier = self._asked.setdefault(request.cache_key, [])
        for other in earlier:
            as_tight = all(a <= b for a, b in zip(other.accuracy, request.accuracy, strict=True))
            if as_tight and (request.rough or not other.rough):
                return other
        earlier.append(request)
        return request

    def _keep(self, digest: str, found: Rates) -> None:
        lists = found.values.tolist(), found.errors.tolist()
        self.known[digest] = [*lists, found.converged, found.warnings]
        if found.is_smooth:  # Only frozen requests have this fifth entry.
            self.known[digest].append(True)
        self.watch.hurry()

    def _answer(self, digest: str) -> Rates:
        values, errors, converged, warnings, *smooth = self.known[digest]
        arrays = np.array(values, float), np.array(errors, float)
        return Rates(*arrays, converged, list(warnings), any(smooth))

    def judged(self, report: dict[str, Any]) -> dict[str, Any]:
        """Return a summary's entries, with the doubt of any solve so far added to them."""
        missed = [own.warnings for own in map(self._answer, self.known) if not own.converged]
        if not missed:
            return report
        count = f"{len(missed)} of the {len(self.known)} solves missed the tolerance."
        warning = " ".join([count, *(["The first says:", missed[0][0]] if missed[0] else [])])
        return report | {"converged": False, "warnings": [*report.get("warnings", []), warning]}

    def _report(self, label: str, _: float | None) -> None:
        """One more solve has ended. A study does not know how many it needs, so it has no share."""
        self._done += 1
        self._whole.report(f"{label}, {self._done} solve{'s' if self._done > 1 else ''} done", None)

    def _tick(self) -> None:
        self._whole.tick(lambda: Saved({"solved": self.known}))
