"""The circuit model of an SOT cell as text. SPICE and Verilog-A get the very same numbers.

While the track carries a current x, the model integrates Q_n = ∫|x|ⁿ dt for n = 1, 2, 3. Q_1 is the
pulse's charge, and Q_1 Q_3²/Q_2³ its level. That is exact for a square pulse, and for a trapezoid
to first order in its edges. The table gives the depth of such a pulse, and `verdict` follows
whether that reaches the instance's quantile. When the current ends, the verdict is held, m follows
it, and the integrals are cleared.
"""

from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.circuit.netlists import FILES, junction_current
from fpsphere.circuit.sot_calibration import SotCalibration
from fpsphere.circuit.sot_map import NEVER, SotMap, depth_of
from fpsphere.circuit.temperatures import Temperatures
from fpsphere.circuit.text import rendered
from fpsphere.physics.junction import Junction
from fpsphere.studies import drives

QUICK = 50.0
"""The verdict follows, and the integrals are cleared, at this rate in radians of precession."""
ON, OFF = (0.45, 0.55), (0.25, 0.35)
"""As shares of the table's least current: the verdict begins to follow between the first two, and
the integrals cease to be cleared between the others. So no verdict sees them half cleared."""
BENCH_READ = 0.05
"""The test bench's read, in volts."""


def _tables(maps: list[SotMap], temperatures: Temperatures, warm: str) -> list[dict[str, Any]]:
    """Return each temperature's share and rows. Depths count from `NEVER`, where no row reaches."""
    found = []
    for table, unit in zip(maps, np.eye(len(maps)), strict=True):
        rows = [
            {
                "hat": list(zip([0, *levels, 1e3], [0, *weights, 0], strict=True)),
                "points": list(zip(row.charges, row.depths - NEVER, strict=True)),
            }
            for levels, weights, row in table.hats()
            if row.depths.max() > NEVER
        ]
        found.append({"share": temperatures.text(list(unit), warm), "rows": rows})
    return found


def _signals(
    maps: dict[int, list[SotMap]], temperatures: Temperatures, ohms: float, name: Any
) -> dict[str, str]:
    """Return those that come before the table, in order. `name` gives the way to read one.

    `x` is the current over the threshold, and is positive where it writes the state "up". `clock`
    is the rate of precession, in 1/ns.
    """
    warm, x = name("warm"), name("x")
    forward = f"({maps[-1][0].sign:g})*V(a,b)"
    scales = [temperatures.text([1 / (ohms * m.amperes) for m in maps[s]], warm) for s in (-1, 1)]
    least = min(table.levels[0] for own in maps.values() for table in own)

    def ramp(shares: tuple[float, float]) -> str:
        low, high = least * np.array(shares)
        return f"max(0, min(1, (abs({x}) - {low:.8g})/{high - low:.8g}))"

    return {
        "x": f"{forward}*(({forward} > 0) ? {scales[0]} : {scales[1]})",
        "clock": temperatures.text([1e-9 / table.seconds for table in maps[1]], warm),
        "busy": ramp(ON),
        "clear": f"{QUICK:g}*(({x}*V(q1) < 0) ? 1 : 1 - {ramp(OFF)})",
        "level": "min(999, abs(V(q1))*V(q3)*V(q3)/pow(max(V(q2), 0.001), 3))",
        "charge": "abs(V(q1))",
    }


def _flows(tau_d: float, name: Any) -> dict[str, str]:
    """Return the rate of change of each state, in 1/ns."""
    x, clock, busy, clear, depth, z = map(name, ("x", "clock", "busy", "clear", "depth", "z"))
    passed = f"(({x} > 0) ? 0.5 : -0.5)*(1 + tanh(5*({depth} - needed)))"
    written = f"(({busy} < 0.5 && abs(V(verdict)) > 0.5) ? V(verdict) : {z})"
    return {
        "q1": f"{clock}*({x} - {clear}*V(q1))",
        "q2": f"{clock}*({x}*{x} - {clear}*V(q2))",
        "q3": f"{clock}*({x}*{x}*abs({x}) - {clear}*V(q3))",
        "verdict": f"{QUICK:g}*{clock}*{busy}*({passed} - V(verdict))",
        "moved": f"{2e-9 / tau_d:.8g}*((({written} > 0) ? 1 : -1) - {z})",
    }


def _surest(table: SotMap) -> tuple[float, float, float]:
    """Return the current, the width and the depth of the pulse that bears some error best."""
    best = (0.0, 0.0, -np.inf)
    for level, row in table.rows.items():
        charges = row.charges[-1] * np.linspace(0.1, 0.9, 17)
        near = [table.depths(level * a, charges * b) for a in (0.985, 1.015) for b in (0.9, 1.1)]
        depths = np.min(near, axis=0)
        k = int(np.argmax(depths >= depths.max() - 0.05))
        if depths[k] > best[2] + 0.01:
            best = (level * table.amperes, charges[k] / level * table.seconds, depths[k])
    return best


def _bench(
    maps: dict[int, SotMap], start: int, ohms: float, tau_d: float, least: float
) -> dict[str, Any]:
    """Return a write from each state and a read after each, as pulses on the five lines."""
    pulses: dict[str, list[tuple[float, float, float]]] = {
        line: [] for line in ("wbl", "sl", "rbl", "wwl", "rwl")
    }
    writes = {state: _surest(maps[state]) for state in (start, -start)}
    gate = 1.5 + ohms * max(current for current, _, _ in writes.values())
    rest = 10 * tau_d
    now = rest
    probes = []
    for state, (current, width, _) in writes.items():
        pulses["wwl"].append((now - rest / 2, width + rest, gate))
        pulses["wbl" if maps[state].sign > 0 else "sl"].append((now, width, current * ohms))
        now += width + 2 * rest
        pulses["rwl"].append((now - rest / 4, 1.5 * rest, gate))
        pulses["rbl"].append((now, rest, BENCH_READ))
        probes.append(now + rest / 2)
        now += 3 * rest
    # The bench has the rarest power of ten that both writes reach, within the covered range.
    depth = min(depth for _, _, depth in writes.values())
    reached = [q for q in (0.5, *10.0 ** -np.arange(1, 31)) if q >= least and depth_of(q) < depth]
    edge = min(width for _, width, _ in writes.values()) / 200
    timing = {"lines": pulses, "edge": edge, "probes": probes, "stop": now}
    # The transistors' resistance is then under 0.5 % of the track's.
    return timing | {"quantile": min(reached, default=0.5), "kp": 250 / ohms}


def _junction(case: Case) -> tuple[Junction, float]:
    """Return the junction, and m·σ of the state "up"."""
    problem = reduction(case).problem
    way = -1 if drives.starts_down(case) else 1
    if problem.model.junction:
        return problem.model.junction, way * problem.model.start_alignment
    assert problem.readout is not None
    readout = problem.readout
    return Junction(readout.resistance, 1.0, True, readout.tmr, readout.v_half), 1.0


def sot_netlists(
    form: str,
    case: Case,
    calibration: SotCalibration,
    temperatures: Temperatures,
    least: float,
    header: list[str],
) -> dict[str, str]:
    reduced = reduction(case)
    assert reduced.track is not None
    assert reduced.scales.tau_d is not None
    ohms, tau_d = reduced.track.resistance, reduced.scales.tau_d
    name = str if form == "verilog-a" else (lambda node: f"v({node})")
    maps = calibration.maps
    tables = {state: _tables(maps[state], temperatures, name("warm")) for state in (-1, 1)}
    junction, alignment = _junction(case)
    start = -1 if drives.starts_down(case) else 1
    benched = len(maps[1]) // 2
    values = {
        "header": header,
        "xyce": form == "xyce",
        "least": least,
        "start": start,
        "range": temperatures.for_template(),
        "celsius": temperatures.kelvins[benched] - 273.15 if temperatures.kelvins else None,
        "half_track": ohms / 2,
        "amperes": junction.amperes,
        "amps": junction_current(junction, "V(t,mid)", f"({alignment:.8g})*{name('z')}"),
        "needed": f"sqrt(-2*ln(quantile)) - sqrt(-2*ln(1 - quantile)) + {-NEVER:.8g}",
        "signals": _signals(maps, temperatures, ohms, name),
        # Most cells are written alike both ways, and then need one table.
        "tables": {"up": tables[-1]} | ({} if tables[1] == tables[-1] else {"down": tables[1]}),
        "flows": _flows(tau_d, name),
        **_bench({s: own[benched] for s, own in maps.items()}, start, ohms, tau_d, least),
    }
    return {file: rendered(f"sot-{file}", **values) for file in FILES[form]}
