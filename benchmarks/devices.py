"""Seeded random devices, over the range that the error bars are claimed for."""

from typing import Any

import numpy as np

import fpsphere

KINDS = (
    *("stt", "sot", "tilted", "in-plane", "read", "pulse", "both", "axial"),
    *("sot-write", "sot-pulse", "sot-plane", "edges"),
)
"""A third are SOT cells. `sot-write` is damped enough to write reliably, `pulse` rises and falls,
and `edges` only rises."""


class Draws:
    """Seeded random numbers of four digits."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        return float(f"{self.rng.uniform(low, high):.4g}")

    def spread(self, low: float, high: float) -> float:
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.4g}")

    @staticmethod
    def written(signal: Any, unit: str) -> Any:
        """Return a level, or a list of times in τ and levels, as a case holds it."""
        if isinstance(signal, list):
            return [[f"{tau} tau", f"{level} {unit}"] for tau, level in signal]
        return f"{signal} {unit}"


def random_device(seed: int) -> dict[str, Any]:
    """The tables of a case. The kinds take turns; all else is drawn."""
    draw, kind = Draws(seed), KINDS[seed % len(KINDS)]
    rng, between, spread = draw.rng, draw.between, draw.spread

    def tilted(limit: float) -> list[float]:
        polar, azimuth = np.radians(between(5, limit)), between(0, 2 * np.pi)
        return [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]

    def pulse(level: float, end: float) -> list[list[Any]]:
        rise, width = between(0.02, 0.06) * end, between(0.5, 0.7) * end
        points = [(0, 0), (rise, level), (width, level), (width + rise, 0)]
        return [[f"{tau} tau", f"{current} Ic"] for tau, current in points]

    field = rng.normal(size=3)
    field *= between(0, 0.3) / np.linalg.norm(field)
    device: dict[str, Any] = {"alpha": spread(0.005, 0.1), "delta": between(20, 100)}
    current = -between(1.5, 3.5)
    stt: dict[str, Any] = {"asymmetry": between(1, 1.5), "field_like": between(0, 0.03)}
    tables: dict[str, Any] = {"device": device, "stt": stt}
    end, relax = between(10, 20) / (-current - 0.5), {}
    if kind in ("sot", "sot-pulse"):
        del tables["stt"]
        strength = between(0.05, 0.6)
        device["alpha"] = spread(0.01, 0.1)
        end, relax = between(0.2, 0.5) / strength, {"relax": "6 tau"}
        tables["sot"] = {"current": f"{-strength} Ic", "field_like_ratio": between(0, 0.5)}
        if kind == "sot-pulse":
            tables["sot"]["current"] = pulse(-strength, end)
    elif kind == "sot-write":
        del tables["stt"]
        device |= {"alpha": between(0.1, 0.2), "delta": between(80, 120)}
        field = np.array([-between(0.22, 0.3), 0, 0])
        threshold = 0.5 + field[0] / np.sqrt(2)
        tables["sot"] = {"current": f"{between(1.1, 1.2) * threshold:.4f} Ic"}
        end, relax = between(8, 14), {"relax": "15 tau"}
    elif kind == "sot-plane":
        del tables["stt"]
        hard, device["alpha"] = spread(2, 30), spread(0.01, 0.05)
        device |= {"easy_axis": [0, 1, 0], "hard_axis": [0, 0, 1], "hard_field": f"{hard} Hk"}
        tables["sot"] = {"current": f"{current * device['alpha'] * (1 + hard / 2):.4f} Ic"}
        end /= 1 + hard / 2
    elif kind == "tilted":
        stt["direction"] = tilted(30)
        device |= {"hard_axis": [0, 1, 0], "hard_field": f"{between(0, 0.3)} Hk"}
    elif kind == "in-plane":
        hard = spread(1, 40)
        device |= {"easy_axis": [1, 0, 0], "hard_axis": [0, 0, 1], "hard_field": f"{hard} Hk"}
        stt["direction"] = np.roll(tilted(15), 1)
        current, end = current * (1 + hard / 2), end / (1 + hard / 2)
    elif kind == "read":
        current, end = -between(0.1, 0.6), spread(5, 100)
        device["delta"] = between(25, 80)
    elif kind == "both":
        tables["sot"] = {"current": f"{-spread(0.02, 0.3)} Ic"}
        relax = {"relax": "5 tau"}
    elif kind == "pulse":
        device["alpha"] = spread(0.02, 0.3)
    elif kind == "axial":
        field[:2] = 0
    stt["current"] = pulse(current, end) if kind == "pulse" else f"{current} Ic"
    if kind == "edges":
        stt["current"] = pulse(current, end)[:2]
    tables["field"] = {"h": [f"{h:.4f} Hk" for h in field]}
    tables["time"] = {
        "end": f"{end} tau",
        "every": f"{end / rng.choice([10, 25, 200])} tau",
        **relax,
    }
    return tables


def junction_cell(draw: Draws, kind: str) -> dict[str, Any]:
    """The tables of an axial cell in SI units that is `heated`, has `vcma` or is `wide`.

    A second word in the `kind` asks for a slow `ramp` or a `hold`, in the place of a pulse.
    """
    feature, _, drive = kind.partition(" ")
    diameter = draw.between(45, 100) if feature == "wide" else draw.between(25, 40)
    ms, thickness = draw.between(900, 1300), draw.between(1.2, 1.8)
    # This interface leaves about the drawn K_eff, as N_z − N_x is near 1 − 4 thickness/diameter.
    shape = 2e-7 * np.pi * (1e3 * ms) ** 2 * (1 - 4 * thickness / diameter)
    device = {
        "ms": f"{ms} kA/m",
        "alpha": draw.spread(0.007, 0.05),
        "thickness": f"{thickness} nm",
        "diameter": f"{diameter} nm",
        "demag": "exact",
        "ki": f"{1e-6 * thickness * (draw.between(1.2e5, 2.4e5) + shape):.4f} mJ/m^2",
    }
    tables: dict[str, Any] = {"device": device, "stt": {"current": 0, "polarization": 0.6}}
    bias = draw.between(-0.1, 0.1)
    if feature == "wide":
        device["exchange"] = f"{draw.between(8, 20)} pJ/m"
        tables["stt"]["asymmetry"] = draw.between(1, 1.5)
    else:
        tables["stt"]["asymmetry"] = "tmr"
        tables["junction"] = {
            "ra": f"{draw.between(4, 15)} ohm um^2",
            "tmr": f"{draw.between(80, 200)} %",
            "v_half": f"{draw.between(0.4, 0.8)} V",
        }
    if feature == "heated":
        tables["thermal"] = {
            "resistance": f"{draw.between(0.1, 0.5)} K/uW",
            "time_constant": f"{draw.spread(0.3, 5)} ns",
            "curie_temperature": f"{draw.between(1000, 1400)} K",
        }
    if feature == "vcma":
        coefficient = draw.between(-60, 60)
        tables["junction"] |= {"vcma": f"{coefficient} fJ/(V*m)", "barrier_thickness": "1 nm"}

    end, field, current = draw.between(4, 12), bias, -draw.between(0.4, 2.5)
    by_field = feature == "wide" and draw.rng.random() < 0.5
    if drive == "ramp":
        end = draw.spread(1e7, 1e12)
        field, current = bias, [(0, 0), (end, -draw.between(0.6, 1))]
        if by_field:
            field, current = current, 0
    elif drive == "hold":
        end, field, current = draw.spread(1e6, 1e16), -draw.between(0.3, 0.6), 0
        tables["numerics"] = {"floor": 1e-25}
    elif by_field:
        field, current = [(0, bias), (0, current)], 0
    elif draw.rng.random() < 0.5:
        current = [(0, 0), (end / 20, current), (0.7 * end, current), (0.75 * end, 0)]
    tables["stt"]["current"] = draw.written(current, "Ic")
    tables["field"] = {"h": [0, 0, draw.written(field, "Hk")]}
    tables["time"] = {"end": f"{end} tau", "every": f"{end / 25} tau"}
    return tables


def random_cell(seed: int) -> fpsphere.Case:
    """Even seeds rest for 1e17 τ. Odd ones are read, hard enough for the harmonics to see it."""
    rng = np.random.default_rng(1000 + seed)
    field = rng.normal(size=3)
    field *= rng.uniform(0, 0.3) / np.linalg.norm(field)
    device = {
        "alpha": np.exp(rng.uniform(np.log(0.005), np.log(0.3))),
        "delta": rng.uniform(40, 120),
    }
    device |= {"hard_axis": [0, 1, 0], "hard_field": f"{rng.uniform(0, 0.3) * (seed % 3 == 0)} Hk"}
    read = {"current": f"{-rng.uniform(0.3, 0.6)} Ic"} if seed % 2 else None
    end = 40 if read else 1e17
    return fpsphere.Case(
        device=device,
        stt=read,
        field={"h": [f"{h} Hk" for h in field]},
        time={"end": f"{end} tau", "every": f"{end / 4} tau"},
        numerics={"rates": ["p_switch"], "time_budget": 100},
    )
