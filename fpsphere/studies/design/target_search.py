"""Where to look for a target: along the time, the drive, or any key. `root.py` then closes in."""

from dataclasses import replace

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.search.bisection import last_true
from fpsphere.studies.design.columns import is_rising
from fpsphere.studies.design.falling import EXTENSIONS, crossing, still_falls
from fpsphere.studies.design.root import DEPTH, Root, Sample, Search
from fpsphere.studies.effect import check_acts
from fpsphere.studies.parameters import Parameter, drive_keys, driving_current
from fpsphere.studies.pulse import Pulse
from fpsphere.studies.rates import Request, Solver

ROWS = 400
"""A search along the pulse solves for this many rows at once."""
SCAN = 1.2 ** np.arange(-6, 13)
"""These multiples of the case's current are tried: from a third to nine times."""
STRIDES = 0.1 * 1.7 ** np.arange(10)
"""Each round looks this far from a key's value, as the logarithm of a factor, up to about 1e5."""
STILL = 1e-5
"""A rate that two rounds change by less than this share does not depend on the key."""


def shaped_pulse(case: Case, source: str | None) -> Pulse | None:
    """Return the case's pulse, if it falls again. Otherwise any time is a pulse width.

    That is the pulse of the `source`, or else of the first drive that has one.
    """
    keys = [Key(table, "current") for table in drive_keys(case)]
    keys = [driving_current(case, source).key] if source else [*keys, Key("field", "h")]
    pulses = [Pulse.of_drive(case, key) for key in keys]
    found = next((pulse for pulse in pulses if not pulse.is_held), None)
    signals = reduction(case).problem.model.signals
    if found is None and any(abs(s.values[-1]) < max(map(abs, s.values)) / 2 for s in signals):
        raise InputError(
            f"--find pulse: {keys[0]} holds its level while another drive falls again. Name that "
            "one with --source, or leave --source out."
        )
    return found


def _in_time(case: Case, rate: str, level: float, solver: Solver) -> Search:
    """One solve gives a sample at each of any number of times."""

    def solve(values: list[float], tolerance: float) -> dict[float, Sample]:
        times = np.union1d(0, np.maximum(values, 0))
        (found,) = solver.rates([Request(case, rate, times, tolerance, level / 10)], "time")
        rows = zip(times.tolist(), found.values, found.errors, strict=True)
        return {
            x: Sample(value, error, tolerance, found) for x, value, error in rows if x in values
        }

    return Search(solve, level, reduction(case).numerics.tolerance)


def _along_key(
    case: Case, key: Parameter, rate: str, level: float, solver: Solver, origin: float
) -> Search:
    """Each sample is the rate at the end of a solve of its own."""

    def solve(values: list[float], tolerance: float) -> dict[float, Sample]:
        cases = {value: cell for value in values if (cell := _cell(case, key, value))}
        requests = [
            Request(cell, rate, np.array([0, reduction(cell).end]), tolerance, level * DEPTH)
            for cell in cases.values()
        ]
        solved = zip(cases, solver.rates(requests, str(key.key)), strict=True)
        return {x: Sample(r.values[-1], r.errors[-1], tolerance, r) for x, r in solved}

    return Search(solve, level, reduction(case).numerics.tolerance, origin)


def _cell(case: Case, key: Parameter, value: float) -> Case | None:
    """Return the case with this value of the key, or None if it cannot have that."""
    try:
        return case.replace({str(key.key): key.written(value), "time.every": None})
    except InputError:
        return None


def over_lifetime(case: Case, rate: str, level: float, solver: Solver) -> Root:
    """Find the time at which a rising rate reaches `level`, by decades."""
    search = _in_time(case, rate, level, solver)
    end = reduction(case).end
    spans = [(min(end, 1e3) / 1e3, end), (end, 1e6 * end), (end, limits.DURATION)]
    for first, last in spans:
        search.look([0, *np.geomspace(first, min(last, limits.DURATION), 60)], search.rough)
        if search.samples[0].value >= level:
            return search.result(0.0, 0.0)
        if search.bracket():
            break
    return search.root()


def over_pulse(case: Case, rate: str, level: float, solver: Solver) -> Root:
    """Find the first time at which a falling rate reaches `level`."""
    search = _in_time(case, rate, level, solver)
    end = reduction(case).end
    for extension in range(EXTENSIONS + 1):
        times = np.linspace(0, end * 3**extension, ROWS + 1)
        search.samples.clear()
        search.look(times, search.tolerance)
        last = search.samples[times[-1]]
        falling = still_falls(last.solve)
        if search.bracket() or not (falling or last.value > 0.9):
            break
    root = _first_crossing(search)
    if root.value > end:
        root.rates.warnings.append(
            f"This pulse is longer than the case's end of {end:.4g} tau; the drive's last value "
            "was held."
        )
    if np.isnan(root.value) and falling:
        root.rates.warnings.append(
            f"The rate still falls at tau = {times[-1]:.4g}, where the search ended. Raise "
            "time.end to look further."
        )
    return root


def over_plateau(case: Case, pulse: Pulse, rate: str, level: float, solver: Solver) -> Root:
    """Find the full width at half height at which a pulse with edges reaches `level`."""

    def solve(widths: list[float], tolerance: float) -> dict[float, Sample]:
        cases = [pulse.stretched(case, width) for width in widths]
        requests = [
            Request(own, rate, np.array([0, reduction(own).end]), tolerance, level * DEPTH)
            for own in cases
        ]
        solved = zip(widths, solver.rates(requests, "pulse width"), strict=True)
        return {x: Sample(r.values[-1], r.errors[-1], tolerance, r) for x, r in solved}

    shortest = max(pulse.shortest, 1e-3 * pulse.width)
    search = Search(solve, level, reduction(case).numerics.tolerance, shortest)
    search.look([shortest, max(pulse.width, 1.5 * shortest)], search.rough)
    rising = is_rising(case, rate)
    if (search.above(shortest) >= 0) == rising:
        root = search.result(shortest, 0.0)
        root.rates.warnings.append("The edges alone reach it, so this is the shortest such pulse.")
        return root
    longest = limits.DURATION / 2 if rising else pulse.width * 3**EXTENSIONS
    while not search.bracket() and (last := max(search.samples)) < longest:
        search.look([min(last * (100 if rising else 2), longest)], search.rough)
    return search.root()


def over_current(case: Case, current: Parameter, rate: str, level: float, solver: Solver) -> Root:
    """Find the least drive that reaches `level`. The rate may not be monotonic, so scan up."""
    search = _along_key(case, current, rate, level, solver, 0.0)

    def least() -> Sample:
        return min(search.samples.values(), key=lambda sample: sample.value)

    for first in range(0, len(SCAN), solver.width):
        search.look(current.value * SCAN[first : first + solver.width], search.rough)
        if search.samples and least().value + np.nan_to_num(least().error) <= level:
            break
    while (weakest := min(search.samples, key=abs)) and search.above(weakest) <= 0:
        search.look([weakest / 2 if weakest / current.value > 1e-3 else 0.0], search.rough)
    for _ in range(4):  # A narrow window can hide between two currents of the scan.
        x = sorted(search.samples)
        k = int(np.argmin([search.samples[value].value for value in x]))
        if least().value > level:
            search.look(
                [(x[k] + x[j]) / 2 for j in (k - 1, k + 1) if 0 <= j < len(x)], search.rough
            )
    if least().value > level:
        search.look([min(search.samples, key=lambda x: search.samples[x].value)], search.tolerance)
    return _first_crossing(search)


def _first_crossing(search: Search) -> Root:
    """Return the root with its samples ordered from 0 outwards.

    Its error is infinite where the rate never falls below the level by more than its own error.
    """
    root = (
        search.result(0.0, 0.0) if 0 in search.samples and search.above(0) <= 0 else search.root()
    )
    order = abs(root.x).argsort()
    rates = replace(root.rates, values=root.rates.values[order], errors=root.rates.errors[order])
    unclear = np.isinf(crossing(root.x[order], rates, search.level)[1])
    return Root(root.value, np.inf if unclear else root.error, root.x[order], rates)


def over_key(case: Case, key: Parameter, rate: str, level: float, solver: Solver) -> Root:
    """Go out on both sides of the key's value, whichever way the rate runs.

    A side that leads clearly away from the target waits for the other.
    """
    check_acts("--find", [case.replace({"time.every": None})], key)
    start = key.value
    search = _along_key(case, key, rate, level, solver, start)
    search.look([start], search.rough)
    sides = [[start, *values] for values in _sides(case, key)]
    while not search.bracket():
        farthest = abs(search.above(start)) + 3 * search.rough
        hopeful = [s for s in sides if len(s) > 1 and abs(search.above(s[0])) < farthest]
        if not hopeful:
            break
        for side in hopeful:
            value = _possible(case, key, side[0], side[1])
            # At the end of what is possible, one more try goes nearer to that end.
            side[:] = [value, *(side[2:] if value == side[1] else side[1 : 1 + (len(side) > 3)])]
        search.look([side[0] for side in hopeful], search.rough)
        values = np.array([sample.value for sample in search.samples.values()])
        unsaturated = level * DEPTH < values[0] < 0.49
        if len(values) >= 5 and unsaturated and np.ptp(values) < STILL * values[0]:
            raise InputError(
                f"--find: {key.key} does not move {rate} in this case. Choose another key."
            )
    return search.root()


def _sides(case: Case, key: Parameter) -> list[Array]:
    """Return the values to try on each side. A key keeps its sign, unless it is zero."""
    if not key.value:
        return [sign * key.usual_size(case) * STRIDES / STRIDES[0] for sign in (1, -1)]
    down = key.value * np.exp(-STRIDES)
    return [key.value * np.exp(STRIDES), down if key.kind.low > 0 else np.append(down[:6], 0)]


def _possible(case: Case, key: Parameter, inner: float, outer: float) -> float:
    """Return `outer`, or a value short of the first on the way to it that no cell can have."""
    if _cell(case, key, outer):
        return outer
    edge = last_true(lambda value: _cell(case, key, float(value)) is not None, inner, outer, 12)
    return float(inner + 0.8 * (edge - inner))
