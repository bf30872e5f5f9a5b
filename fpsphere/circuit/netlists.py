"""The circuit model of an STT cell as text. SPICE and Verilog-A get the very same expressions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.circuit.calibration import Calibration
from fpsphere.circuit.compact import NEAR, RETURN, SHARPNESS, Compact
from fpsphere.circuit.temperatures import Temperatures, horner
from fpsphere.circuit.text import rendered
from fpsphere.physics.junction import Junction

BENCH_OVERDRIVE, BENCH_READ = 2.5, 0.2
"""The test bench's write and read currents, over the threshold."""
FILES = {
    "spice": ("cell.sp", "bench.sp"),
    "xyce": ("cell.sp", "bench.sp"),
    "verilog-a": ("cell.va", "bench.sim"),
}
"""The model and its test bench, by format. "spice" is the dialect of ngspice."""


def _constants(compacts: list[Compact], temperatures: Temperatures) -> dict[str, str]:
    """Those that follow from the parameter `quantile`, in order.

    The fit's term `p2w1` is that of the state P, the second power of the current's ratio, and the
    first power of the temperature.
    """
    found = {"scarce": "-0.5*ln(quantile)", "rarity": "ln(1 + ln(0.5/quantile))"}
    for state, name in ((1, "p"), (-1, "a")):
        for j, terms in enumerate(temperatures.terms([c.fits[state].terms for c in compacts])):
            for k, row in enumerate(terms):
                found[f"{name}{k}w{j}"] = horner([f"({term:.10g})" for term in row], "rarity")
    return found


def _signals(
    calibrations: list[Calibration], temperatures: Temperatures, voltage: str, name: Any
) -> dict[str, str]:
    """In order. `name` gives the way to read an earlier one, and `rate` is in 1/ns.

    `amps` is in the Ic of the first calibration, whatever the temperature.
    """
    compacts = [calibration.compact for calibration in calibrations]
    first = compacts[0]
    junction = first.junction
    (_, top, base, slope, *_) = first.model.sources[0].coefficients
    names = ("warm", "depth", "s", "z", "c", "amps", "torque", "near", "slow")
    warm, depth, s, z, c, amps, torque, near, slow = map(name, names)

    def tempered(of: Callable[[Compact], float]) -> str:
        return temperatures.text([of(compact) for compact in compacts], warm)

    per_ic = tempered(lambda own: junction.amperes / own.junction.amperes)

    def fitted(state: int, prefix: str) -> str:
        fit = first.fits[state]
        over = f"abs({amps})*{per_ic}/{tempered(lambda own: own.fits[state].threshold)}"
        ratio = f"max({fit.ratios[0]:.6g}, 1/max({over}, {1 / fit.ratios[1]:.8g}))"
        powers = range(len(temperatures.terms([own.fits[state].terms for own in compacts])))
        terms = [horner([f"{prefix}{k}w{j}" for j in powers], warm) for k in range(len(fit.terms))]
        return horner([f"({term})" for term in terms], ratio)

    speed = temperatures.text([1e-9 / calibration.tau_d for calibration in calibrations], warm)
    inward = f"(1 + {near}*{depth}/{RETURN:g})*min(1, {depth} - abs({s}))"
    return {
        "depth": f"scarce + {tempered(lambda own: np.log(own.spread) / 2)}",
        "s": f"start*{depth} + V(moved)",
        "z": f"tanh({s})",
        "c": f"{first.alignment:.8g}*{z}",
        "amps": junction_current(junction, voltage, c),
        "torque": (
            f"{first.alignment * top:.8g}*{amps}*{per_ic}/({base:.8g} + ({slope:.8g})*{c}) + "
            f"{tempered(lambda own: own.along)} + {z}*({tempered(lambda own: own.stiffness[0])} - "
            f"{tempered(lambda own: own.stiffness[1])}*{voltage} + "
            f"{tempered(lambda own: own.model.second_order)}*{z}*{z})"
        ),
        "near": f"0.5 + 0.5*tanh({SHARPNESS:g}*(abs({s}) - {NEAR:g}))",
        "slow": f"exp(({s} > 0) ? ({fitted(1, 'p')}) : ({fitted(-1, 'a')}))",
        "rate": (
            f"{speed}*{torque}*(({torque}*{s} < 0) ? 1/max(1 + ({slow} - 1)*{near}, 0.01) : "
            f"{inward})"
        ),
    }


def junction_current(junction: Junction, voltage: str, c: str) -> str:
    """Return `Junction.current` as an expression."""
    tmr = f"{junction.tmr:.8g}/(1 + {junction.v_half**-2:.8g}*{voltage}*{voltage})"
    return f"{voltage}*(1 + {c} + (1 - {c})/(1 + {tmr}))/{2 * junction.resistance:.8g}"


def _bench(calibration: Calibration, least: float) -> dict[str, Any]:
    """A write from each state and a read after each, for the rarest quantile that is covered."""
    compact, tau_d = calibration.compact, calibration.tau_d
    junction = compact.junction
    start = int(np.sign(compact.model.start_alignment))
    steps = [(0.0, 0.0)]
    pulses = []
    now = 1e-9
    probes = []
    for state in (start, -start):
        fit = compact.fits[state]
        current = fit.threshold * min(BENCH_OVERDRIVE, 1 / fit.ratios[0])
        # Enough for that current in either state, as the transistor's resistance is small.
        over_parallel = 1 + junction.tmr if state < 0 else 1
        voltage = -state * 1.1 * current * junction.resistance * over_parallel
        width = (
            1.5
            * tau_d
            * compact.times(
                state,
                np.array([least]),
                replace(junction, by_voltage=True, series=0.0, access=None),
                voltage / 1.1,
            )[0]
        )
        read = state * BENCH_READ * compact.fits[-state].threshold * junction.resistance
        for level, length in ((voltage, width), (read, 5 * tau_d)):
            steps += [
                (now, 0.0),
                (now + length / 100, level),
                (now + length, level),
                (now + 1.01 * length, 0.0),
            ]
            pulses.append((now, length, level))
            now += 1.01 * length + 5 * tau_d
            probes.append(now - tau_d)
    return {
        "steps": steps,
        "pulses": pulses,
        "probes": probes,
        "stop": now,
        "gate": 1.5 + max(abs(v) for _, v in steps),
        "kp": 20 * junction.amperes / junction.resistance,
    }


def netlists(
    form: str,
    calibrations: list[Calibration],
    temperatures: Temperatures,
    least: float,
    header: list[str],
) -> dict[str, str]:
    compacts = [calibration.compact for calibration in calibrations]
    benched = calibrations[len(calibrations) // 2]
    spice = form != "verilog-a"
    name = (lambda node: f"v({node})") if spice else str
    values = {
        "header": header,
        "xyce": form == "xyce",
        "least": least,
        "start": int(np.sign(compacts[0].model.start_alignment)),
        "amperes": compacts[0].junction.amperes,
        "range": temperatures.for_template(),
        "celsius": benched.kelvin - 273.15,
        "constants": _constants(compacts, temperatures),
        "signals": _signals(calibrations, temperatures, "v(t,b)" if spice else "V(t, b)", name),
        **_bench(benched, least),
    }
    return {file: rendered(file, **values) for file in FILES[form]}
