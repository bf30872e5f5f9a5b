"""Random cells, and tables of every layout that a laboratory could have measured on them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from axial_cell import MU0, Cell, demagnetising

import fpsphere

OE = 250 / np.pi
YEARS = 10 * 365.25 * 86400
Columns = dict[str, Any]


@dataclass
class Lab:
    """The true `case`, its `tables`, and the true values of the keys to free.

    `guess` replaces their random first guesses. `retention` is the true chance to lose the bit in
    ten years, if it is known.
    """

    case: dict[str, Any]
    tables: list[Columns]
    truth: dict[str, float]
    retention: float | None
    guess: dict[str, float] = field(default_factory=dict)


def _between(rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _cell(rng, deltas=(42, 85), offset: bool = False) -> Cell:
    hk = _between(rng, 1200, 5000) * OE
    hz = rng.choice([-1, 1]) * rng.uniform(0.02, 0.08) * hk if offset else 0.0
    delta, ic = _between(rng, *deltas), _between(rng, 15e-6, 120e-6)
    return Cell(_between(rng, 0.005, 0.03), delta, hk, ic, hz=hz)


def _lab(cell: Cell, tables: list[Columns], *free: str) -> Lab:
    values = {
        "device.alpha": cell.alpha,
        "device.delta": cell.delta,
        "device.hk": cell.hk,
        "stt.critical_current": cell.ic,
        "stt.asymmetry": cell.asymmetry,
        "field.h.z": cell.hz,
    }
    case = values | {"stt.current": -2 * cell.ic, "time.end": 10 * cell.tau_d}
    return Lab(case, tables, {key: values[key] for key in free}, float(cell.flipped(YEARS)))


def _columns(names: str, rows: list[tuple]) -> Columns:
    return dict(zip(names.split(","), map(list, zip(*rows, strict=True)), strict=True))


def _writes(cell: Cell, rng, start: int = 1, currents: int = 4) -> list[tuple]:
    """Return the current in µA, the width in ns and the WER of some pulses."""
    rows = []
    for i in np.linspace(rng.uniform(0.9, 1.1), rng.uniform(1.7, 2.3), currents):
        amperes = -start * i * cell.ic * (cell.asymmetry**2 if start < 0 else 1) ** -0.5
        widths = cell.tau_d * np.array([2.0, 4.0, 7.0]) * rng.uniform(0.9, 1.2)
        wers = cell.wer(amperes, widths, start)
        rows += [(amperes * 1e6, t * 1e9, w) for t, w in zip(widths, wers, strict=True)]
    return rows


def _counted(rows: list[tuple], rng) -> list[tuple]:
    trials = int(_between(rng, 1e3, 1e6))
    return [(*row[:-1], rng.binomial(trials, row[-1]), trials) for row in rows]


_DYNAMIC = ("device.alpha", "stt.critical_current")
_STATIC = ("device.delta", "device.hk")
_COUNTS = "current (uA),pulse width (ns),errors,trials"


def counts(rng) -> Lab:
    cell = _cell(rng)
    return _lab(
        cell, [_columns(_COUNTS, _counted(_writes(cell, rng), rng))], "device.delta", *_DYNAMIC
    )


def rates(rng) -> Lab:
    cell, scatter = _cell(rng), rng.uniform(0.05, 0.25)
    rows = [row for row in _writes(cell, rng, currents=6) if 1e-9 < row[2] < 0.3]
    rows = [(i, t, w * np.exp(scatter * rng.normal())) for i, t, w in rows]
    return _lab(cell, [_columns("I (uA),width (ns),WER", rows)], *_DYNAMIC)


def _sigmoids(cell: Cell, points: int) -> list[tuple]:
    """Return the current in µA, the width in ns and the chance to switch, at two widths."""
    rows = []
    for seconds in cell.tau_d * np.array([2.0, 12.0]):
        for amperes in cell.half_point(seconds) * np.linspace(0.8, 1.25, points):
            rows.append((amperes * 1e6, seconds * 1e9, 1 - cell.wer(amperes, [seconds])[0]))
    return rows


def probabilities(rng) -> Lab:
    cell, trials = _cell(rng), int(_between(rng, 100, 2000))
    rows = [(i, t, round(rng.binomial(trials, p) / trials, 3)) for i, t, p in _sigmoids(cell, 7)]
    return _lab(cell, [_columns("I (uA),t (ns),P_sw", rows)], *_DYNAMIC)


def shots(rng) -> Lab:
    cell, repeats = _cell(rng), int(_between(rng, 10, 200))
    rows = [(i, t, int(rng.random() < p)) for i, t, p in _sigmoids(cell, 5) * repeats]
    return _lab(cell, [_columns("current (uA),pulse width (ns),switched", rows)], *_DYNAMIC)


def half_points(rng) -> Lab:
    cell, scatter = _cell(rng), rng.uniform(0.003, 0.02)
    widths = cell.tau_d * np.geomspace(1.2, 25, 8)
    rows = [(t * 1e9, 1e6 * cell.half_point(t) * (1 + scatter * rng.normal())) for t in widths]
    return _lab(cell, [_columns("pulse width (ns),I50 (uA)", rows)], *_DYNAMIC)


def long_pulses(rng) -> Lab:
    cell, rows = _cell(rng), []
    for seconds in (1e-4, 1e-2, 1.0):
        middle = 1 - np.sqrt(np.log(seconds / cell.tau_d) / cell.delta)
        for amperes in -cell.ic * (middle + np.linspace(-0.05, 0.04, 6)):
            rows.append((amperes * 1e6, seconds * 1e3, float(cell.flipped(seconds, amperes))))
    rows = [(i, t, rng.binomial(200, p), 200) for i, t, p in rows]
    table = _columns("current (uA),pulse width (ms),switched,trials", rows)
    return _lab(cell, [table], "device.delta", "stt.critical_current")


def _sweeps(cell: Cell, rng, sign: int = -1, count: int = 0) -> dict[float, Any]:
    """Return the switching fields in Oe, by the sweep rates in Oe/s."""
    count = count or int(_between(rng, 40, 500))
    return {r: cell.switching_levels(sign * r * OE, count, rng) / OE for r in (50.0, 5000.0)}


def _events(cell: Cell, rng) -> list[tuple]:
    return [(rate, round(h)) for rate, fields in _sweeps(cell, rng).items() for h in fields]


def events(rng) -> Lab:
    cell = _cell(rng)
    return _lab(cell, [_columns("sweep rate (Oe/s),Hsw (Oe)", _events(cell, rng))], *_STATIC)


def current_sweeps(rng) -> Lab:
    cell = _cell(rng)
    rows = [
        (rate, level * 1e6)
        for rate in (0.1, 100.0)
        for level in cell.switching_levels(-rate * 1e-3, 150, rng, by_current=True)
    ]
    table = _columns("ramp rate (uA/ms),switching current (uA)", rows)
    return _lab(cell, [table], "device.delta", "stt.critical_current")


def _binned(cell: Cell, rng) -> list[tuple]:
    """Return the sweep rate, the edges of its bins, and their counts."""
    step = round(cell.hk / OE / 150)
    found = []
    for rate, fields in _sweeps(cell, rng).items():
        edges = step * np.arange(-fields.max() // step, -fields.min() // step + 2)
        found.append((rate, edges, np.histogram(-fields, edges)[0]))
    return found


def histogram(rng) -> Lab:
    cell = _cell(rng)
    rows = [
        (rate, -(low + high) / 2, count)
        for rate, edges, own in _binned(cell, rng)
        for low, high, count in zip(edges, edges[1:], own, strict=False)
    ]
    return _lab(cell, [_columns("sweep rate (Oe/s),field (Oe),count", rows)], *_STATIC)


def cumulative(rng) -> Lab:
    cell = _cell(rng)
    rows = [
        (rate, -edge, round(count / own.sum(), 5))
        for rate, edges, own in _binned(cell, rng)
        for edge, count in zip(edges[1:], own.cumsum(), strict=True)
    ]
    return _lab(cell, [_columns("sweep rate (Oe/s),field (Oe),P_sw", rows)], *_STATIC)


def branches(rng) -> Lab:
    cell = _cell(rng, offset=True)
    rising, falling = (_sweeps(cell, rng, sign, 100) for sign in (1, -1))
    rows = [
        (r, round(a), round(b)) for r in rising for a, b in zip(rising[r], falling[r], strict=True)
    ]
    table = _columns("sweep rate (Oe/s),Hc+ (Oe),Hc- (Oe)", rows)
    return _lab(cell, [table], *_STATIC, "field.h.z")


def loops(rng) -> Lab:
    cell = _cell(rng, offset=True)
    rising, falling = (_sweeps(cell, rng, sign, 20) for sign in (1, -1))
    step = round(cell.hk / OE / 100)
    down = step * np.arange(75, -75, -1)
    fields, states, gaps = [], [], []
    for rate in rising:
        for back, forth in zip(rising[rate], falling[rate], strict=True):
            fields += [*down, *-down]
            states += [*(down < forth), *(-down < back)]
            gaps += [step / rate] * 2 * len(down)
    ohms = 4000 * (1 + 1.2 * np.array(states)) + 60 * rng.normal(size=len(states))
    table = {"time (s)": np.cumsum(gaps), "H (Oe)": fields, "R (ohm)": ohms.round()}
    return _lab(cell, [table], *_STATIC, "field.h.z")


def _biases(rng) -> tuple[Cell, list[tuple]]:
    """Return a cell of low barrier, and its rates out of P and AP at some applied fields in Oe."""
    cell = _cell(rng, (14, 20), offset=True)
    fields = np.round((cell.hk * np.linspace(-0.06, 0.06, 4) - cell.hz) / OE)
    return cell, [(h, cell.rates(field=h * OE)) for h in fields]


def mean_dwells(rng) -> Lab:
    (cell, biases), count = _biases(rng), int(_between(rng, 20, 2000))
    rows = [(h, *(rng.gamma(count, 1 / count, 2) / own), count) for h, own in biases]
    table = _columns("Hz (Oe),dwell P (s),dwell AP (s),events", rows)
    return _lab(cell, [table], *_STATIC, "field.h.z")


def dwell_list(rng) -> Lab:
    (cell, biases), count = _biases(rng), int(_between(rng, 30, 300))
    rows = [
        (h, state, 1e3 * rng.exponential(1 / rate))
        for h, own in biases * count
        for state, rate in zip(("P", "AP"), own, strict=True)
    ]
    return _lab(cell, [_columns("Hz (Oe),state,duration (ms)", rows)], *_STATIC, "field.h.z")


def trace(rng) -> Lab:
    cell, biases = _biases(rng)
    step = rng.uniform(0.3, 1) / max(own.max() for _, own in biases)
    times = step * np.arange(8000)
    states = []
    for _, own in biases:
        flips = (rng.exponential(size=(8000, 2)) / own).ravel().cumsum()
        states += list(np.searchsorted(flips, times) % 2)
    table = {
        "time (ms)": np.tile(times * 1e3, len(biases)),
        "Hz (Oe)": np.repeat([h for h, _ in biases], len(times)),
        "resistance (kohm)": 5 + 4 * np.array(states) + rng.normal(0, 0.35, len(states)),
    }
    return _lab(cell, [table], *_STATIC, "field.h.z")


def _with_spread(lab: Lab, key: str, sigma: float) -> Lab:
    name = f"variation.{key}"
    return replace(lab, case=lab.case | {name: {"sigma": sigma}}, truth=lab.truth | {name: sigma})


def bake(rng) -> Lab:
    cell, sigma = _cell(rng, (40, 46)), rng.uniform(1, 3)
    seconds = np.geomspace(1e2, 3e6, 7)
    shares = cell.mean("delta", sigma, lambda own: own.flipped([*seconds, YEARS]))
    rows = [
        (t / 3600, rng.binomial(10**7, p), 10**7) for t, p in zip(seconds, shares, strict=False)
    ]
    lab = _lab(cell, [_columns("bake time (h),flipped,bits", rows)], "device.delta")
    return replace(_with_spread(lab, "device.delta", sigma), retention=shares[-1])


def array_counts(rng) -> Lab:
    cell = _cell(rng)
    sigma, widths = rng.uniform(0.03, 0.08) * cell.ic, cell.tau_d * np.array([3.0, 6.0, 12.0])
    rows = []
    for amperes in -cell.ic * np.array([1.1, 1.4, 1.8]):
        wers = cell.mean("ic", sigma, lambda own, amperes=amperes: own.wer(amperes, widths))
        rows += [
            (amperes * 1e6, t * 1e9, rng.binomial(10**6, w), 10**6)
            for t, w in zip(widths, wers, strict=True)
        ]
    lab = _lab(cell, [_columns(_COUNTS, rows)], *_DYNAMIC)
    return _with_spread(lab, "stt.critical_current", sigma)


def sweeps_and_counts(rng) -> Lab:
    cell = replace(_cell(rng), asymmetry=rng.uniform(1.05, 1.4))
    rows = [
        (way, *row)
        for way, start in (("P->AP", 1), ("AP->P", -1))
        for row in _writes(cell, rng, start, 3)
    ]
    tables = [
        _columns("sweep rate (Oe/s),Hsw (Oe)", _events(cell, rng)),
        _columns(f"write,{_COUNTS}", _counted(rows, rng)),
    ]
    return _lab(cell, tables, *_STATIC, *_DYNAMIC, "stt.asymmetry")


def stack(rng) -> Lab:
    """The guess of k_i is one that leaves H_K within a factor of two."""
    sizes = rng.uniform(30e-9, 45e-9), rng.uniform(1.3e-9, 1.9e-9)
    ms, hk = rng.uniform(9e5, 1.3e6), rng.uniform(2500, 4000) * OE

    def ki_for(ms: float, hk: float) -> float:
        return MU0 * ms * sizes[1] * (hk + ms * demagnetising(*sizes)) / 2

    truth = {
        "device.ms": ms,
        "device.ki": ki_for(ms, hk),
        "device.alpha": _between(rng, 0.005, 0.02),
        "stt.polarization": rng.uniform(0.45, 0.7),
        "thermal.curie_temperature": rng.uniform(850, 1200),
    }
    cells = {kelvin: Cell.of_stack(*truth.values(), kelvin, *sizes) for kelvin in (300.0, 350.0)}
    writes = [(k, *row) for k, cell in cells.items() for row in _writes(cell, rng, currents=3)]
    swept = [(k, *row) for k, cell in cells.items() for row in _events(cell, rng)]
    tables = [
        _columns(f"T (K),{_COUNTS}", _counted(writes, rng)),
        _columns("T (K),sweep rate (Oe/s),Hsw (Oe)", swept),
    ]
    case = truth | {"device.diameter": sizes[0], "device.thickness": sizes[1]}
    case |= {"device.demag": "sato-ishii", "stt.current": -2 * cells[300].ic, "time.end": 1e-8}
    guess = {"device.ms": ms * _between(rng, 0.75, 1.35)}
    guess["device.ki"] = ki_for(guess["device.ms"], hk * _between(rng, 0.5, 2))
    guess["thermal.curie_temperature"] = _between(rng, 700, 1900)
    return Lab(case, tables, truth, float(cells[300].flipped(YEARS)), guess)


def sot(rng) -> Lab:
    """This cell has no axial symmetry, so its counts are those of trajectories."""
    truth = {"sot.critical_current": _between(rng, 5e-4, 2e-3), "device.delta": rng.uniform(35, 60)}
    case = truth | {"device.alpha": rng.uniform(0.1, 0.3), "device.tau_d": 1e-10}
    case |= {"field.h": [f"{rng.uniform(0.15, 0.3):.3f} Hk", 0, 0], "time.end": 8e-10}
    case |= {"sot.current": -0.4 * truth["sot.critical_current"], "time.every": 2e-10}
    rows = []
    for amperes in -truth["sot.critical_current"] * np.linspace(0.2, 0.32, 4):
        for seconds in (4e-10, 1e-9):
            cell = as_case(case | {"sot.current": amperes, "time.end": seconds})
            counted = fpsphere.trajectories(cell, 2000, seed=int(rng.integers(2**31)))
            rows.append((amperes * 1e6, seconds * 1e9, counted.failures[-1], 2000))
    return Lab(case, [_columns(_COUNTS, rows)], truth, None)


def as_case(values: dict[str, Any]) -> fpsphere.Case:
    tables: dict[str, dict[str, Any]] = {}
    for dotted, value in values.items():
        table, _, name = dotted.partition(".")
        name, value = ("h", [0, 0, value]) if name == "h.z" else (name, value)
        tables.setdefault(table, {})[name] = value
    return fpsphere.Case(**tables)


KINDS = (
    *(counts, rates, probabilities, shots, half_points, long_pulses),
    *(events, current_sweeps, histogram, cumulative, branches, loops),
    *(mean_dwells, dwell_list, trace, bake, array_counts, sweeps_and_counts, stack, sot),
)


def lab_of(seed: int) -> tuple[Lab, dict[str, Any]]:
    """Return a laboratory, and a first guess at its free keys, each up to a factor of two off."""
    rng = np.random.default_rng(seed)
    lab = KINDS[seed % len(KINDS)](rng)
    guess = {key: value * _between(rng, 0.5, 2) for key, value in lab.truth.items()} | lab.guess
    return lab, {k: {"sigma": v} if k.startswith("variation") else v for k, v in guess.items()}
