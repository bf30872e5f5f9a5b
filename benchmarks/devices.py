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


def random_device(seed: int) -> dict[str, Any]:
    """The tables of a case. The kinds take turns; all else is drawn."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def between(low: float, high: float) -> float:
        return float(f"{rng.uniform(low, high):.4g}")

    def spread(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")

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
