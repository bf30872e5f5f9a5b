"""The circuit model as text. SPICE and Verilog-A get the very same expressions."""

from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.handover.calibration import Calibration
from fpsphere.handover.compact import NEAR, RETURN, SHARPNESS, Compact
from fpsphere.handover.text import rendered

BENCH_OVERDRIVE, BENCH_READ = 2.5, 0.2
"""The test bench's write and read currents, over the threshold."""
FILES = {"spice": ("cell.sp", "bench.sp"), "verilog-a": ("cell.va", "bench.sim")}


def _horner(terms: list[str], x: str) -> str:
    return terms[0] if len(terms) == 1 else f"{terms[0]} + {x}*({_horner(terms[1:], x)})"


def _constants(compact: Compact) -> dict[str, str]:
    """Those that follow from the parameter `quantile`, in order."""
    found = {
        "depth": f"0.5*ln({compact.spread:.8g}/quantile)",
        "rarity": "ln(1 + ln(0.5/quantile))",
    }
    for state, name in ((1, "p"), (-1, "a")):
        for k, row in enumerate(compact.fits[state].terms):
            found[f"{name}{k}"] = _horner([f"({term:.10g})" for term in row], "rarity")
    return found


def _signals(compact: Compact, tau_d: float, voltage: str, name: Any) -> dict[str, str]:
    """In order. `name` gives the way to read an earlier one; `amps` is in Ic, `rate` in 1/ns."""
    junction = compact.junction
    (_, top, base, slope, *_) = compact.model.sources[0].coefficients
    s, z, c, amps, torque, near, slow = map(name, ("s", "z", "c", "amps", "torque", "near", "slow"))
    tmr = f"{junction.tmr:.8g}/(1 + {junction.v_half**-2:.8g}*{voltage}*{voltage})"

    def fitted(state: int, prefix: str) -> str:
        fit = compact.fits[state]
        ratio = (
            f"max({fit.ratios[0]:.6g}, {fit.threshold:.8g}/max(abs({amps}), "
            f"{fit.threshold / fit.ratios[1]:.8g}))"
        )
        return _horner([f"{prefix}{k}" for k in range(len(fit.terms))], ratio)

    inward = f"(1 + {near}*depth/{RETURN:g})*min(1, depth - abs({s}))"
    return {
        "z": f"tanh({s})",
        "c": f"{compact.alignment:.8g}*{z}",
        "amps": f"{voltage}*(1 + {c} + (1 - {c})/(1 + {tmr}))/{2 * junction.resistance:.8g}",
        "torque": (
            f"{compact.alignment * top:.8g}*{amps}/({base:.8g} + ({slope:.8g})*{c}) + "
            f"({compact.along:.8g}) + "
            f"{z}*({compact.stiffness[0]:.8g} - ({compact.stiffness[1]:.8g})*{voltage} + "
            f"({compact.model.second_order:.8g})*{z}*{z})"
        ),
        "near": f"0.5 + 0.5*tanh({SHARPNESS:g}*(abs({s}) - {NEAR:g}))",
        "slow": f"exp(({s} > 0) ? ({fitted(1, 'p')}) : ({fitted(-1, 'a')}))",
        "rate": (
            f"{1e-9 / tau_d:.8g}*{torque}*(({torque}*{s} < 0) ? 1/max(1 + ({slow} - "
            f"1)*{near}, 0.01) : {inward})"
        ),
    }


def _bench(calibration: Calibration, tau_d: float, least: float) -> dict[str, Any]:
    """A write from each state and a read after each, for the rarest quantile that is covered."""
    compact = calibration.compact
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
        voltage = -state * 1.1 * current * junction.resistance * (1 + junction.tmr * (state < 0))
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
    form: str, calibration: Calibration, tau_d: float, least: float, header: list[str]
) -> dict[str, str]:
    compact = calibration.compact
    spice = form == "spice"
    name = (lambda node: f"v({node})") if spice else str
    values = {
        "header": header,
        "least": least,
        "start": int(np.sign(compact.model.start_alignment)),
        "amperes": compact.junction.amperes,
        "constants": _constants(compact),
        "signals": _signals(compact, tau_d, "v(t,b)" if spice else "V(t, b)", name),
        **_bench(calibration, tau_d, least),
    }
    return {file: rendered(file, **values) for file in FILES[form]}
