"""Do the error bars hold where a solve saves work? Seeded random cells, against another method.

Usage: shortcuts.py [FIRST LAST [KIND ...]], for those seeds of each kind.

An axial cell is judged by its line of finite volumes, which is all but exact; path integration
knows nothing of the symmetry. Any other is judged by the method that the run may not use, at a
finer tolerance. A ramp's judge is the birth-death chain, and a p-bit's are trajectories
and Kramers' problem in its plane.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from common import against_target, finish  # isort: skip

import numpy as np
from devices import Draws, junction_cell
from planar_disc import correlation_time

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.errors import Impossible
from fpsphere.wer.check.chain import chain_rates

PATHS, VOLUMES = "path-integral", "finite-volume"
RATES = ("wer", "p_switch", "wer_settled")
FIGURES = {"escape": "escape_rate", "relaxation": "relaxation_time_tau"}
BUDGET = 40


def _across(draw: Draws, most: float, axial: float = 0.0) -> list[str]:
    size, turn = draw.between(0.2, 1) * most, draw.between(0, 2 * np.pi)
    return [f"{h:.6g} Hk" for h in (size * np.cos(turn), size * np.sin(turn), axial)]


def _rows(draw: Draws, end: float) -> dict[str, Any]:
    rows = {"spacing": "log"} if draw.rng.random() < 0.5 else {"every": f"{end / 40} tau"}
    return {"end": f"{end} tau", **rows}


def axial_hold(draw: Draws) -> dict[str, Any]:
    """A read of either sign, or a rest, for up to ten years; a third begin with an edge."""
    end, current = draw.spread(30, 1e17), draw.between(-0.6, 0.3) * (draw.rng.random() < 0.7)
    signal = [(0, 0), (draw.spread(0.1, 3), current)] if draw.rng.random() < 0.3 else current
    return {
        "device": {"alpha": draw.spread(0.015, 0.5), "delta": draw.spread(15, 150)},
        "stt": {"current": draw.written(signal, "Ic"), "asymmetry": draw.between(1, 1.5)},
        "field": {"h": [0, 0, f"{draw.between(-0.3, 0.3)} Hk"]},
        "time": _rows(draw, end),
        "numerics": {"floor": float(draw.rng.choice([1e-9, 1e-12, 1e-25]))},
    }


def hold(draw: Draws) -> dict[str, Any]:
    """A read in a field, a half-selected SOT cell or an in-plane cell; a third with a rest."""
    device: dict[str, Any] = {"alpha": draw.spread(0.01, 0.3), "delta": draw.between(25, 70)}
    tables = {"device": device, "field": {"h": _across(draw, 0.25, draw.between(-0.1, 0.1))}}
    kind = draw.rng.integers(3)
    if kind == 0:
        tables["stt"] = {"current": f"{draw.between(-0.5, 0.1)} Ic", "asymmetry": 1.3}
    elif kind == 1:
        tables["sot"] = {"current": f"{draw.between(0.03, 0.2)} Ic"}
    else:
        hard = draw.spread(1, 20)
        device |= {"hard_axis": [1, 0, 0], "hard_field": f"{hard} Hk"}
        tables["stt"] = {"current": f"{-draw.between(0, 0.5) * (1 + hard / 2):.4f} Ic"}
    rest = {"relax": f"{draw.spread(1, 200)} tau"} if draw.rng.random() < 0.3 else {}
    end = draw.spread(20, 1e6)
    return tables | {"time": {"end": f"{end} tau", "every": f"{end / 20} tau", **rest}}


def heated(draw: Draws) -> dict[str, Any]:
    """A junction that heats itself; half are in a field across the axis."""
    tables = junction_cell(draw, "heated")
    tables["device"]["alpha"] = draw.spread(0.01, 0.1)
    tables["thermal"]["resistance"] = f"{draw.between(0.1, 1)} K/uW"
    if draw.rng.random() < 0.5:
        tables["field"] = {"h": _across(draw, 0.15)}
    return tables


def slow_edge(draw: Draws) -> dict[str, Any]:
    """A current or a field that rises for 10 to 100 τ, by STT on an axial cell or by SOT."""
    end = draw.spread(10, 100)
    tables: dict[str, Any] = {
        "device": {"alpha": draw.spread(0.03, 0.3), "delta": draw.between(25, 70)},
        "time": {"end": f"{end} tau", "every": f"{end / 50} tau"},
    }
    kind = draw.rng.integers(3)
    first, last = [(0.6, 1.2), (0.5, 0.9), (0.15, 0.25)][kind]
    ramp = [(0, -first * draw.between(0, 1)), (end, -last)]
    if kind == 0:
        return tables | {"stt": {"current": draw.written(ramp, "Ic")}}
    if kind == 1:
        return tables | {"field": {"h": [0, 0, draw.written(ramp, "Hk")]}}
    field = {"h": ["0.2 Hk", 0, 0]}
    return tables | {"sot": {"current": draw.written(ramp, "Ic")}, "field": field}


def first_rows(draw: Draws) -> dict[str, Any]:
    """An axial cell whose rows begin far within the first step."""
    end = draw.spread(0.05, 1)
    return {
        "device": {"alpha": draw.spread(0.02, 0.5), "delta": draw.between(2, 22)},
        "stt": {"current": f"{draw.between(-3, 1)} Ic", "asymmetry": draw.between(1, 1.5)},
        "time": {"end": f"{end} tau", "every": f"{end / draw.spread(200, 5000)} tau"},
    }


def ramp(draw: Draws) -> dict[str, Any]:
    """An axial sweep of the current or the field that is neither fast nor slow; half come back."""
    end, peak = draw.spread(150, 3e5), -draw.between(0.7, 1.3)
    signal = [(0, draw.between(-0.3, 0) * draw.rng.integers(2)), (end, peak)]
    if draw.rng.random() < 0.5:
        signal = [signal[0], (end / 3, peak), (end, -peak)]
    tables = {"device": {"alpha": 0.01, "delta": draw.spread(10, 400)}, "time": _rows(draw, end)}
    if draw.rng.random() < 0.5:
        return tables | {"field": {"h": [0, 0, draw.written(signal, "Hk")]}}
    return tables | {"stt": {"current": draw.written(signal, "Ic"), "asymmetry": 1.3}}


def faint(draw: Draws) -> dict[str, Any]:
    """A write or a read in so weak a field across the axis that the first mesh has 8 columns."""
    delta, current = draw.between(25, 80), -draw.between(0.3, 3)
    end = draw.between(8, 14) / max(-current - 0.5, 0.5)
    return {
        "device": {"alpha": draw.spread(0.01, 0.2), "delta": delta},
        "stt": {"current": f"{current} Ic", "asymmetry": draw.between(1, 1.5)},
        "field": {"h": _across(draw, 0.24 / delta)},
        "time": {"end": f"{end} tau", "every": f"{end / 25} tau"},
    }


def p_bit(draw: Draws) -> dict[str, Any]:
    """A disc that is magnetised in its plane, with a barrier below 1.5 kT."""
    device = {
        "alpha": draw.spread(0.005, 0.03),
        "ms": f"{draw.between(800, 1300)} emu/cm^3",
        "diameter": f"{draw.between(30, 60)} nm",
        "thickness": "2 nm",
        "hk": f"{draw.spread(3, 18)} Oe",
        "easy_axis": [1, 0, 0],
        "demag": "exact",
    }
    return {"device": device, "time": {"end": "1 ns", "spacing": "log"}}


def _of_p_bit(case: fpsphere.Case) -> dict[str, np.ndarray]:
    count = 300_000
    switched = 1 - fpsphere.trajectories(case, count, seed=1).table["wer"]
    model = reduction(case).problem.model
    relaxation = correlation_time(model.alpha, model.delta, model.hard_field)
    return {
        "p_switch": np.array([switched, np.sqrt(switched * (1 - switched) / count)]),
        "relaxation": relaxation * np.array([[1], [model.diffusion / model.hard_field]]),
    }


KINDS = {
    kind.__name__: kind
    for kind in (axial_hold, hold, heated, slow_edge, first_rows, ramp, faint, p_bit)
}


class Outcome(NamedTuple):
    judged: int
    covered: int
    worst: float
    converged: bool


def _points(result: fpsphere.Result) -> dict[str, np.ndarray]:
    """Return [value, error] by row for each rate, and for the escape rate."""
    table, summary = result.table, result.summary
    found = {n: np.array([table[n], table[f"{n}_error"]]) for n in RATES if n in table}
    for name, key in FIGURES.items():
        if summary.get(key):
            found[name] = np.array([[summary[key]], [summary[f"{key}_error"]]])
    return found


def _truth(kind: str, case: fpsphere.Case) -> dict[str, np.ndarray]:
    problem, numerics = reduction(case).problem, reduction(case).numerics
    if kind == "p_bit":
        return _of_p_bit(case)
    if kind == "ramp":
        found = chain_rates(problem, numerics, BUDGET, lambda: None)
        return {name: np.array([own.values, own.errors]) for name, own in found.items()}
    changes = {"tolerance": 2e-4 if problem.axisymmetric else 0.004, "time_budget": BUDGET}
    changes["method"] = PATHS if kind == "faint" else VOLUMES
    changes = {f"numerics.{key}": value for key, value in changes.items()}
    try:
        return _points(fpsphere.run(case.replace(changes), workers=1))
    except fpsphere.InputError:  # A coarse mesh can show a third well that is not there.
        return {}


def _drawn(kind: str, draw: Draws) -> fpsphere.Case:
    """A cell that cannot exist, as one that heats itself beyond its Curie point, is drawn anew."""
    while True:
        with suppress(Impossible):
            return fpsphere.Case(**KINDS[kind](draw))


def check(job: tuple[str, int]) -> Outcome:
    kind, seed = job
    case = _drawn(kind, Draws(seed))
    method = VOLUMES if kind in ("ramp", "faint") else PATHS
    began = time.perf_counter()
    own = case.replace({"numerics.method": method, "numerics.time_budget": BUDGET})
    result = fpsphere.run(own, workers=1)
    seconds = time.perf_counter() - began
    found = _points(result)
    judged, covered, worst = 0, 0, 0.0
    for name, (true, doubt) in _truth(kind, case).items():
        if name not in found:
            continue
        values, errors = found[name]
        floor = 0 if name in FIGURES else reduction(case).numerics.floor
        seen = (
            ((true < 0.9) | (name in FIGURES))
            & (doubt < 0.02 * true)
            & (np.maximum(true, values) > floor)
        )
        apart = np.maximum(abs(values - true) - 2 * doubt, 0)
        judged += seen.sum()
        covered += (apart <= 2 * errors)[seen].sum()
        claimed = seen & (name in FIGURES or result.table["doubtful"] == 0)
        worst = max(worst, (apart[claimed] / true[claimed]).max(initial=0))
    missed = "" if result.converged else "missed its tolerance"
    figures = f"{seconds:5.1f} s  covered {covered}/{judged}  worst {worst:.2%}"
    print(f"{kind:10} {seed:3} {figures}  {missed}", flush=True)
    return Outcome(judged, covered, worst, bool(result.converged))


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (100, 111)
    for name in sys.argv[3:] or KINDS:
        with ProcessPoolExecutor() as pool:
            outcomes = list(pool.map(check, [(name, seed) for seed in range(first, last + 1)]))
        judged, covered, worst, converged = np.array(outcomes).T
        print(f"{name}: {judged.sum():.0f} points; {converged.sum():.0f} cells converged.")
        against_target(
            "per cent within twice the error bar", 100 * covered.sum() / judged.sum(), 99
        )
        against_target(
            "worst error of a row that is not doubtful, in per cent", 100 * worst.max(), most=1
        )
    finish()
