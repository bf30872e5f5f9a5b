"""Seeded random cells with [requirements], and the plain cases that those requirements are about.

The plain cases are built from the manual. They share no code with `report`, so that a fault in the
sign-off cannot hide in them.
"""

from collections.abc import Callable
from copy import deepcopy
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from devices import Draws

import fpsphere

Tables = dict[str, Any]

KINDS = (
    *("round", "oval", "sot", "wide", "heated", "gated"),
    *("reduced", "oval", "precessional", "wide", "heated", "varied"),
)
"""Each kind is drawn in a stray field and then without one, so the cycle is 24 seeds long. The
kinds whose scans are dear come once. `reduced` is a round STT cell without SI units, `gated` is an
SOT cell with a VCMA gate, and `precessional` is written by VCMA alone."""
RATES = ("wer", "read_disturb", "retention", "half_select", "reflow")
REST = 5
"""The manual's rest after a pulse, in τ, for a case without `time.relax`."""
ROUGH = 0.2
"""The tolerance of a plain solve. Most come out far better, and a scan refines its highest."""
LOWEST = 1e-12
"""The floor of the solves that place the limits. Most rates are drawn to be above it."""
HEADROOM = {True: (-0.6, 2.4), False: (-0.6, 4.0)}
"""The decades from a rate up to its limit, with and without a stray field. About two thirds of the
verdicts are then met, and a cell without a field often stands one that is big enough for a ridge.
"""
SHORTEST_HOLD = 1e4
"""The least time of retention, in τ. From there on, a wide cell's rates use both its wells."""


class Rate(NamedTuple):
    value: float
    error: float


class Corner(NamedTuple):
    """A plain case of one requirement, at one temperature and state, without the stray field."""

    where: str
    tables: Tables
    rate: str

    def case(self, stray: Any, floor: float, tolerance: float = ROUGH) -> Tables:
        """Return the tables with a stray field, which is in A/m, or in Hk for a reduced device."""
        unit = "A/m" if "ms" in self.tables["device"] else "Hk"
        total = np.add(self.tables["field"]["h"], stray)
        return self.tables | {
            "field": {"h": [f"{h:.8g} {unit}" for h in total]},
            "numerics": {"rates": [self.rate], "floor": floor, "tolerance": tolerance},
        }


def solve(tables: Tables) -> Rate:
    """Return the case's one rate at its end, or the mean of that rate over an array."""
    case, column = fpsphere.Case(**tables), tables["numerics"]["rates"][0]
    if "variation" in tables:
        # An array's columns have the plain rate's name, even if it is the settled one.
        column = f"{column.removesuffix('_settled')}_mean"
        table = fpsphere.variation(case, workers=1).table
    else:
        table = fpsphere.run(case, workers=1).table
    return Rate(float(table[column][-1]), float(table[f"{column}_error"][-1]))


def scales(tables: Tables) -> dict[str, Any]:
    """Return the derived quantities of the nominal cell, at the case's own temperature."""
    cell = {name: tables[name] for name in tables if name not in ("requirements", "variation")}
    # The shortest waveform spares `info` the dwell times, which are most of its cost.
    cell["field"] = {"magnitude": [[0, 0], ["1 tau", "1e-6 Hk"]]}
    return fpsphere.info(fpsphere.Case(**cell))["derived"]


class Cell:
    """The plain cases of a drawn cell. Its drives are constant, and its easy axis is z."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.needs = tables, tables["requirements"]
        self.derived = scales(tables)
        self.physical = "ms" in tables["device"]
        self.hk = self.derived["hk"] if self.physical else 1.0
        self.own_field = [self.field(h) for h in tables["field"]["h"]]
        self.stray = self.field(self.needs.get("field", "0 Hk"))
        self.temperatures = self.needs.get("temperatures", [None])

    def field(self, quantity: str) -> float:
        number, unit = quantity.split()
        return float(number) * {"Hk": self.hk, "A/m": 1.0}[unit]

    def fixed(self, quantity: str, table: str = "stt", factor: float = 1) -> str:
        """Return a multiple of a time or a drive in SI, so that no temperature changes it."""
        number, unit = quantity.split()
        scale = 1.0
        if self.physical and unit == "tau":
            scale, unit = self.derived["tau_d"], "s"
        elif self.physical and unit == "Ic":
            scale, unit = self.derived[f"ic_{table}"], "A"
        return f"{factor * scale * float(number) + 0.0:.10g} {unit}"

    def corners(
        self, name: str, temperatures: list[float] | None = None, read: float | None = None
    ) -> list[Corner]:
        """Return the cases of a requirement, perhaps at other temperatures or another read's size.

        Where `states_alike` holds, the "down" state is left out.
        """
        if name == "reflow":
            temperatures = [self.needs["reflow_temperature"]]
        found = []
        for kelvin, (start, label, tables, rate) in product(
            temperatures or self.temperatures, self._scenario(name, read)
        ):
            if start == "down" and self.states_alike(name):
                continue
            device = tables["device"] | {"start": start}
            device |= {"temperature": kelvin} if kelvin else {}
            where = ", ".join(filter(None, [kelvin and f"{kelvin:.0f} K", start, label]))
            found.append(Corner(where, tables | {"device": device}, rate))
        return found

    def states_alike(self, name: str) -> bool:
        """Whether half a turn about x maps the cases of one state on those of the other.

        The turn keeps the outline and a field along x, and maps the ball of stray fields on itself.
        It reverses σ, which is the write back if a current drives the cell and Λ = 1.
        """
        if any(self.own_field[1:]):
            return False
        if name == "wer":
            stt = self.tables.get("stt")
            return not stt or ("junction" not in self.tables and "asymmetry" not in stt)
        return name in ("retention", "reflow")

    def turns(self) -> float:
        """Return the order of the rotations about z that keep every case; a disc's is infinite."""
        if "sot" in self.tables or any(self.own_field[:2]):
            return 1
        return 2 if "length" in self.tables["device"] else np.inf

    def _scenario(self, name: str, read: float | None) -> list[tuple[str, str, Tables, str]]:
        """Return the starting state, a label, the tables and the rate of each case."""
        states, time = ("up", "down"), self.tables["time"]
        rest = time.get("relax", f"{REST} tau")
        back = {"stt": 1 if self._has_gate() else -1, "sot": -1}
        if name == "wer":
            settles = "relax" in time or self.turns() == 1
            rest, rate = (rest, "wer_settled") if settles else (None, "wer")
            return [
                (start, "", self._driven(signs, time["end"], rest), rate)
                for start, signs in zip(states, ({"stt": 1, "sot": 1}, back), strict=True)
            ]
        if name == "half_select":
            # The polarities are those of the write and the write back, so a gate has only one.
            drives = [(table, sign) for table in back for sign in sorted({1, back[table]})]
            return [
                (
                    start,
                    f"{sign:+d} {table} alone",
                    self._driven({"stt": 0, "sot": 0, table: sign}, time["end"], rest),
                    "p_switch_settled",
                )
                for start, (table, sign) in product(states, drives)
            ]
        if name == "read_disturb":
            tables = self._driven({}, self.needs["read_pulse"], rest)
            number, unit = self.fixed(self.needs["read"]).split()
            size = float(number) if read is None else np.copysign(read, float(number))
            key = "voltage" if unit == "V" else "current"
            tables["stt"] = tables.get("stt", {}) | {key: f"{size:.10g} {unit}"}
            tables.pop("sot", None)
            return [(start, "", tables, "p_switch_settled") for start in states]
        tables = self._driven({}, self.needs[f"{name}_time"], None)
        for table in ("stt", "sot", "junction"):
            tables.pop(table, None)
        if thermal := tables.pop("thermal", None):
            material = {
                k: v for k, v in thermal.items() if k not in ("resistance", "time_constant")
            }
            tables |= {"thermal": material} if material else {}
        return [(start, "", tables, "p_switch") for start in states]

    def _has_gate(self) -> bool:
        """Whether Ic × R_P across the junction would take all of H_K away."""
        volts = self.tables.get("junction", {}).get("vcma_voltage")
        return bool(volts) and self.derived["ic_stt"] * self.derived["r_p"] >= abs(volts)

    def _driven(self, signs: dict[str, int], end: str, rest: str | None) -> Tables:
        """Return the cell with each drive times its sign. A drive without one loses its key."""
        tables = deepcopy(self.tables)
        del tables["requirements"], tables["numerics"]
        for table, key in product(("stt", "sot"), ("current", "voltage")):
            drive = tables.get(table, {}).pop(key, None)
            if drive and table in signs:
                tables[table][key] = self.fixed(drive, table, signs[table])
        tables["field"] = {"h": self.own_field}
        tables["time"] = {"end": self.fixed(end), "every": self.fixed(end)}
        tables["time"] |= {"relax": self.fixed(rest)} if rest else {}
        return tables


def kind_of(seed: int) -> str:
    return KINDS[seed // 2 % len(KINDS)]


def required_cell(seed: int) -> fpsphere.Case:
    """A case with [requirements]. The kinds take turns, and even seeds have a stray field."""
    return fpsphere.Case(**required_tables(seed))


def required_tables(seed: int, solver: Callable[[Tables], Rate] = solve) -> Tables:
    """The tables of `required_cell`. The `solver` makes the few solves that place the limits."""
    draw, kind, in_field = Draws(seed), kind_of(seed), seed % 2 == 0
    drawer = _tilted_cell if kind in ("sot", "gated", "precessional") else _stt_cell
    tables = drawer(draw, kind, in_field)
    # This is the report's tolerance. It leaves most of the 30 % that a scan may exceed it by.
    tables["numerics"] = {"tolerance": 0.05}
    needs = tables["requirements"]
    if "read" in needs:
        needs["read_pulse"] = f"{draw.between(1.5, 4)} tau"
    elif kind != "gated":
        needs["retention_time"] = f"{SHORTEST_HOLD:g} tau"
    if kind != "reduced":
        needs["temperatures"] = [draw.between(233, 280), draw.between(330, 370)]
    # A reflow is mild and short, as a cell that is cheap to scan would not stand a real one.
    if kind in ("round", "wide", "heated") and draw.rng.random() < 0.4:
        needs["reflow_temperature"] = draw.between(390, 430)
        needs["reflow_time"] = f"{SHORTEST_HOLD:g} tau"
    names = ["wer", *["half_select"] * (kind == "gated"), *["read_disturb"] * ("read" in needs)]
    names += [name for name in ("retention", "reflow") if f"{name}_time" in needs]

    cell = Cell(tables)
    for name in names:
        rate = _probed(cell, name, solver)
        if key := {"retention": "retention_time", "reflow": "reflow_time"}.get(name):
            # The chance of a loss is proportional to the time, while it is small.
            longer = max(float(f"{draw.spread(1e-10, 1e-5) / rate:.0e}"), 1)
            needs[key] = cell.fixed(needs[key], factor=longer)
            rate *= longer
        # Two digits keep the limit the same under small changes of the solver.
        limit = rate * 10 ** draw.between(*HEADROOM[in_field])
        needs[name] = min(float(f"{limit:.1e}"), 0.03)
    return tables


def _probed(cell: Cell, name: str, solver: Callable[[Tables], Rate]) -> float:
    """Return the highest rate in one likely field at each corner. It is no worst case."""
    rate = LOWEST
    # The corners that are likely the worst come first, which raises the floor for the others.
    for corner in cell.corners(name)[:: 1 if name == "wer" else -1]:
        up = 1 if corner.tables["device"]["start"] == "up" else -1
        polar = np.radians(35 if name == "wer" else 135)
        stray = cell.stray * np.array([-np.sin(polar), 0, up * np.cos(polar)])
        rate = max(rate, solver(corner.case(stray, float(f"{rate:.0e}"))).value)
    return rate


def _device(draw: Draws, kind: str, alpha: float, delta: float) -> Tables:
    """Return the tables of a perpendicular layer whose macrospin has about this Δ at 300 K."""
    if kind == "reduced":
        return {"device": {"alpha": alpha, "delta": delta}}
    size = draw.between(42, 52) if kind == "wide" else draw.between(24, 34)
    device = {
        "ms": f"{draw.between(900, 1200)} kA/m",
        "alpha": alpha,
        "thickness": f"{draw.between(1.2, 1.7)} nm",
        "demag": "exact",
    }
    if kind == "oval":
        device |= {"length": f"{size * draw.between(1.03, 1.3):.4g} nm", "width": f"{size} nm"}
    else:
        device["diameter"] = f"{size} nm"
    # Δ is linear in k_i, so two values of it give the one that is needed.
    low, high = (
        scales({"device": device | {"ki": ki}, "time": {"end": "1 tau"}})["delta"]
        for ki in (2e-3, 3e-3)
    )
    device["ki"] = f"{2 + (delta - low) / (high - low):.4f} mJ/m^2"
    tables: Tables = {"device": device}
    if draw.rng.random() < 0.5:
        tables["thermal"] = {"curie_temperature": f"{draw.between(1400, 1900)} K"}
    return tables


def _stt_cell(draw: Draws, kind: str, in_field: bool) -> Tables:
    between, chance = draw.between, draw.rng.random
    by_voltage = kind == "heated" or (kind == "round" and chance() < 0.5)
    reads = kind != "reduced" and chance() < (0.6 if kind == "heated" else 0.35)
    # A write has its ridge where the transverse field passes α I/Ic, which takes a low α. Reads,
    # self-heating and arrays are too dear to scan there, so those cells get a high one.
    damped = reads or kind in ("heated", "varied")
    alpha = between(0.15, 0.3) if damped else between(0.022, 0.04)
    delta = between(40, 50) if in_field else between(34, 44)
    # A wall takes about a quarter of a wide cell's barrier away.
    delta *= 1.25 if kind == "wide" else 1
    tables = _device(draw, kind, alpha, delta)
    drive, read = between(2, 2.5), between(0.2, 0.3) if in_field else between(0.3, 0.42)
    read *= draw.rng.choice([-1, 1])
    # The axial WER is about 2.5 Δ exp(−2 (I/Ic − 1) τ).
    end = np.log(2.5 * delta / draw.spread(1e-11, 1e-5)) / (2 * (drive - 1))
    tables["time"] = {"end": f"{end:.3g} tau"}
    if chance() < 0.25:
        tables["time"]["relax"] = f"{between(3, 6)} tau"
    bias = between(-0.04, 0.04) if kind != "oval" and chance() < 0.4 else 0
    tables["field"] = {"h": ["0 Hk", "0 Hk", f"{bias} Hk"]}
    tables["stt"] = {"current": f"{-drive} Ic"}
    needs = tables["requirements"] = {"field": f"{between(0.08, 0.13)} Hk"} if in_field else {}
    unit = "Ic"
    if by_voltage:
        derived, volts = scales(tables), between(0.2, 0.3)
        # The source reaches Ic at these volts, and a fifth of them falls outside the junction.
        ic = derived["ic_stt"]
        r_p, series = round(0.8 * volts / ic), round(0.2 * volts / ic)
        tables["stt"] = {"voltage": f"{-drive * volts:.4g} V", "asymmetry": "tmr"}
        tables["junction"] = {
            "resistance": r_p,
            "tmr": f"{between(60, 150)} %",
            "v_half": f"{between(0.5, 0.9)} V",
            "series_resistance": series,
        }
        read, unit = read * volts, "V"
        if kind == "round":
            # This VCMA is too weak to be a gate, so the write back has the other sign.
            tables["junction"]["vcma_voltage"] = round(between(20, 40) * volts, 2)
        else:
            # The write warms the cell by some tens of kelvins. It does so quickly, as a solve
            # is twelve times dearer while the temperature moves.
            tables.setdefault("thermal", {}).update(
                resistance=float(f"{between(20, 60) / ((drive * ic) ** 2 * r_p):.3g}"),
                time_constant=float(f"{between(0.01, 0.03) * derived['tau_d']:.3g}"),
            )
    if kind == "wide":
        tables["device"]["exchange"] = f"{between(8, 12)} pJ/m"
    if kind == "varied":
        key, sigma = ("diameter", between(2, 4)) if chance() < 0.5 else ("ki", between(0.3, 0.6))
        tables["variation"] = {f"device.{key}": {"sigma": f"{sigma} %"}}
    if reads:
        needs["read"] = f"{read:.3g} {unit}"
    return tables


def _tilted_cell(draw: Draws, kind: str, in_field: bool) -> Tables:
    """Return an SOT or VCMA cell. Its own field along x tilts the wells, so it needs a higher Δ."""
    between, chance = draw.between, draw.rng.random
    alpha = between(0.07, 0.1) if kind == "precessional" else between(0.2, 0.3)
    tables = _device(draw, kind, alpha, between(70, 85) if kind == "gated" else between(55, 70))
    track = {"track_width": "50 nm", "track_thickness": "4 nm"}
    gate = {"resistance": "100 Mohm", "vcma_voltage": 1.0}
    needs = tables["requirements"] = {"field": f"{between(0.01, 0.03)} Hk"} if in_field else {}
    # Retention is dear to scan in these cells, so those in a stray field have a read in its place.
    if kind == "sot":
        own = between(0.24, 0.3)
        # The threshold of a perpendicular layer is 1/2 − h_x/√2.
        current = between(1.15, 1.3) * (0.5 - own / np.sqrt(2))
        tables["sot"] = track | {"current": f"{current:.4f} Ic"}
        end = between(7, 10)
        if in_field:
            ic = scales(tables | {"stt": {"current": 0}, "time": {"end": "1 tau"}})["ic_stt"]
            tables["junction"] = {"resistance": "2 kohm", "tmr": "100 %"}
            needs["read"] = f"{between(0.15, 0.25) * ic:.3g} A"
    elif kind == "gated":
        own, left = between(0.15, 0.18), between(0.54, 0.6)
        current = between(1.15, 1.25) * (0.5 * left - own / np.sqrt(2))
        tables["sot"] = track | {"current": f"{current:.4f} Ic"}
        tables |= {"stt": {"voltage": f"{1 - left:.3f} V"}, "junction": gate}
        end = between(14, 20)
    else:
        own = between(0.28, 0.35)
        tables |= {"stt": {"voltage": "1 V"}, "junction": gate}
        # The pulse lasts half a turn about the field. H_K must not move far from its gate's.
        end = np.pi * alpha / own
        tables.pop("thermal", None)
        if in_field:
            needs["read"] = f"{between(0.1, 0.2)} V"
    tables["field"] = {"h": [f"{-own} Hk", "0 Hk", "0 Hk"]}
    tables["time"] = {"end": f"{end:.3g} tau"}
    if chance() < 0.5:
        tables["time"]["relax"] = f"{between(5, 8)} tau"
    return tables
