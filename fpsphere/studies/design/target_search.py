"""Where to look for a target: along the time, the pulse width, the drive, or any key."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np

from fpsphere import limits
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.search.bisection import last_true
from fpsphere.search.minimum import bounded_minimum
from fpsphere.search.root import outwards
from fpsphere.studies.design.columns import is_rising
from fpsphere.studies.design.falling import DEPTH, EXTENSIONS, still_falls
from fpsphere.studies.design.finding import Answer, TargetSearch, TimeResponse
from fpsphere.studies.effect import check_acts
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.pulse import Pulse
from fpsphere.studies.rates import Request, Solver
from fpsphere.studies.response import Response, at_end

ROWS = 400
"""A solve along the time has this many rows, so that two of them are mostly a narrow bracket."""
DRIVES = 1.2 ** np.arange(-6, 13)
"""These multiples of the case's drive are scanned: from a third to nine times."""
DIP_PRECISION = 0.01
"""The bottom of a dip is located to this share of its place, where a smooth rate is flat."""
FIRST_STEP, FARTHEST = 0.07, 1e5
"""A key first moves by this share, as a rate can be steep, and at most by this factor."""
AWAY = 0.3
"""One side of a key is given up once ln(rate) has moved this far away from the target."""
STILL = 1e-5
"""A rate that moves by less than this share over two steps each way is independent of the key."""


def over_lifetime(case: Case, rate: str, level: float, solver: Solver) -> Answer:
    """Find the time at which a rising rate reaches `level`, by decades."""
    search = TargetSearch(TimeResponse(Request(case, rate, floor=level / 10), solver), level)
    end = reduction(case).end
    for first, last in (min(end, 1e3) / 1e3, end), (end, 1e6 * end), (end, limits.DURATION):
        search.look([0, *np.geomspace(first, min(last, limits.DURATION), 60)])
        if search.excess(0) >= 0:
            return search.finding_at(0.0)
        if pair := search.bracket():  # More rows cost little, and narrow it in one solve.
            search.look(np.linspace(*pair, 9), fine=True)
        if search.root():
            break
    return search.finding()


def over_pulse(case: Case, rate: str, level: float, solver: Solver) -> Answer:
    """Find the first time at which a falling rate reaches `level`."""
    response = TimeResponse(Request(case, rate, floor=level / 10), solver)
    end = reduction(case).end
    for longest in end * 3.0 ** np.arange(EXTENSIONS + 1):
        search = TargetSearch(response, level)
        search.look(np.linspace(0, longest, ROWS + 1), fine=True)
        if search.excess(0) <= 0:
            return search.finding_at(0.0)
        rates = response.rates(longest)
        has_not_begun = rates.values[-1] > 0.9
        if search.bracket() or not (still_falls(rates) or has_not_begun):
            break
    found = search.finding()
    if found.value > end:
        return found.warned(
            f"This pulse is longer than the case's end of {end:.4g} tau; the drive's last value "
            "was held."
        )
    if np.isnan(found.value) and still_falls(rates):
        return found.warned(
            f"The rate still falls at tau = {longest:.4g}, where the search ended. Raise "
            "time.end to look further."
        )
    return found


def over_plateau(case: Case, pulse: Pulse, rate: str, level: float, solver: Solver) -> Answer:
    """Find the full width at half height at which a pulse with edges reaches `level`."""
    shortest = max(pulse.shortest, 1e-3 * pulse.width)
    response = _response(partial(pulse.stretched, case), rate, level, solver, "pulse width")
    search = TargetSearch(response, level, shortest)
    widths = [shortest, max(pulse.width, 1.5 * shortest)]
    search.look(widths)
    if search.refusals:
        raise InputError(search.refusals[min(search.refusals)])
    rising = is_rising(case, rate)
    if (search.excess(shortest) >= 0) == rising:
        return search.finding_at(shortest).warned(
            "The edges alone reach it, so this is the shortest such pulse."
        )
    # A rising rate is about proportional to the width, and a falling one is exponential in it.
    factor, longest = (100, limits.DURATION / 2) if rising else (2, pulse.width * 3**EXTENSIONS)
    while widths[-1] < longest:
        widths.append(min(factor * widths[-1], longest))
    search.scan(widths)
    if not rising:
        _search_dips(search, widths, find_lowest=False)
    return search.finding()


def over_current(case: Case, drive: Parameter, rate: str, level: float, solver: Solver) -> Answer:
    """Find the least drive that reaches `level`. The rate may not be monotonic, so scan up."""
    response = _response(partial(with_value, case, drive), rate, level, solver, str(drive.key))
    search = TargetSearch(response, level, width=solver.width)
    drives = (drive.value * DRIVES).tolist()
    weakest = drives[0]
    search.look([weakest])
    if weakest in search.samples and search.excess(weakest) <= 0:
        search.scan([weakest / 2, 0.0])
        return search.finding() if search.root() else search.finding_at(0.0)
    search.scan(drives[1:])
    _search_dips(search, drives, find_lowest=True)
    return search.finding()


def _search_dips(search: TargetSearch, scanned: list[float], find_lowest: bool) -> None:
    """Look for a window between the points of a scan, before the first crossing that it found.

    A dip is a point that is no higher than its neighbours. It is taken to fall, between them, by no
    more than its depth below the higher one, and is searched if it would then reach the level. With
    `find_lowest`, so is one that would then be the lowest rate of a scan that failed.
    """
    points = [x for x in scanned if x in search.samples]
    excesses = [search.excess(x) for x in points]
    for k, x in enumerate(points):
        if excesses[k] <= 0:
            return
        near = slice(max(k - 1, 0), k + 2)
        if excesses[k] > min(excesses[near]):
            continue
        depth = max(excesses[near]) - excesses[k]
        error = search.samples[x].error
        goal = 0.0
        if find_lowest:
            goal = max(0, min(search.excess(y) + own.error for y, own in search.samples.items()))
        may_reach = depth > error and excesses[k] - error - depth < goal
        is_lowest = find_lowest and k == np.argmin(excesses)
        if (may_reach or is_lowest) and _descend(search, x, points[near]) <= 0:
            return


def _descend(search: TargetSearch, dip: float, near: list[float]) -> float:
    """Return the least excess around a dip, or the first that is below the level."""
    seen: list[float] = []

    def excess(x: float) -> float:
        if min(seen, default=np.inf) > 0:  # Once a window is found, its bottom is of no interest.
            search.look([x], fine=True)
            seen.append(search.excess(x) if x in search.samples else np.inf)
        return seen[-1]

    known = {x: search.excess(x) for x in near} | {dip: excess(dip)}
    bounds = min(near), max(near)
    return bounded_minimum(excess, known, bounds, np.inf, DIP_PRECISION * abs(dip)).value


def over_key(case: Case, key: Parameter, rate: str, level: float, solver: Solver) -> Answer:
    """Go out on both sides of the key's value, whichever way the rate runs."""
    check_acts("--find", [case.replace({"time.every": None})], key)
    start = key.value
    response = _response(partial(with_value, case, key), rate, level, solver, str(key.key))
    search = TargetSearch(response, level, start)
    search.look([start])

    def leads_away(x: float) -> bool:
        noise = search.samples[x].error + search.samples[start].error
        return abs(search.excess(x)) - abs(search.excess(start)) > max(AWAY, noise)

    sides = [_possible(response, start, values) for values in _sides(case, key)]
    while sides and not search.root():
        steps = {side: x for side in sides if (x := next(side, None)) is not None}
        search.look(steps.values())
        sides = [side for side, x in steps.items() if x in search.samples and not leads_away(x)]
        logs = [sample.log for sample in search.samples.values()]
        saturated = search.samples[start].is_bound or search.samples[start].log > np.log(0.49)
        if len(logs) >= 5 and not saturated and np.ptp(logs) < STILL:
            raise InputError(
                f"--find: {key.key} does not move {rate} in this case. Choose another key."
            )
    return search.finding()


def _sides(case: Case, key: Parameter) -> list[Iterable[float]]:
    """Return the values to try on each side. A key keeps its sign, unless it is zero."""
    logs = np.array(list(outwards(0, np.log(FARTHEST), FIRST_STEP)))
    if not key.value:
        return [sign * key.usual_size(case) * logs / FIRST_STEP for sign in (1, -1)]
    if key.kind.low > 0:
        return [key.value * np.exp(logs), key.value * np.exp(-logs)]
    return [key.value * np.exp(logs), outwards(key.value, 0.0, FIRST_STEP * abs(key.value))]


def _possible(response: Response[float], last: float, values: Iterable[float]) -> Iterator[float]:
    """Yield the values while a cell can have them, and then two that approach the edge of those."""

    def exists(value: float) -> bool:
        try:
            response.ask(float(value))
        except InputError:
            return False
        return True

    for value in map(float, values):
        if not exists(value):
            edge = float(last_true(exists, last, value, 12))
            yield from (edge + (last - edge) / 5**k for k in (1, 2))
            return
        yield value
        last = value


def with_value(case: Case, key: Parameter, value: float) -> Case:
    return case.replace({str(key.key): key.written(value), "time.every": None})


def _response(
    cell_at: Callable[[float], Case], rate: str, level: float, solver: Solver, label: str
) -> Response[float]:
    """Each sample is the rate at the end of a solve of its own."""
    return Response(cache(lambda x: at_end(cell_at(x), rate, level * DEPTH)), solver, label)
