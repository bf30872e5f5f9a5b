"""The line under a picture's title that names the device and its drive."""

from typing import Any


def caption(summary: dict[str, Any]) -> str:
    case = summary["case"]
    varied = {*summary.get("swept", ()), summary.get("key")}
    if summary.get("command") == "optimize":
        varied |= set(summary["parameters"])

    def given(key: str, bare: str = "") -> str:
        table, name = key.split(".")
        raw = case.get(table, {}).get(name)
        return "varied" if key in varied else _shown(raw, bare) if raw else ""

    def part(form: str, key: str, bare: str = "") -> str:
        return form.format(given(key, bare)) if given(key, bare) else ""

    size = given("device.diameter", "m") or " × ".join(
        filter(None, (given(f"device.{n}", "m") for n in ("length", "width")))
    )
    delta = "varied" if "device.delta" in varied else f"{summary['derived']['delta']:.3g}"
    kelvin = given("device.temperature", "K")
    if not kelvin and summary["derived"].get("volume"):
        usual = summary.get("resolved_case", {}).get("device", {}).get("temperature")
        kelvin = "varied" if "device.temperature" in varied else usual
    h = [
        ("varied" if f"field.h.{axis}" in varied else _shown(x, "A/m"))
        for axis, x in zip("xyz", case.get("field", {}).get("h", (0, 0, 0)), strict=True)
    ]
    effect = _junction_effect(summary)
    drive = [
        part(effect + " {}", "stt.current", "A"),
        part(effect + " {}", "stt.voltage", "V"),
        part("through {}", "junction.series_resistance", "Ω"),
        part("SOT {}", "sot.current", "A"),
        part("SOT {}", "sot.voltage", "V"),
        part("through {}", "sot.series_resistance", "Ω"),
    ]
    temperature = "a varied temperature" if kelvin == "varied" else kelvin
    parts = [
        f"{size} cell" if size and size != "varied" else "",
        f"Δ = {delta} at {temperature}" if kelvin else f"Δ = {delta}",
        part("α = {}", "device.alpha"),
        part("hard field {}", "device.hard_field", "A/m"),
        " ".join(filter(None, drive)) or "no current",
        f"H = ({', '.join(h)})" if set(h) != {"0"} else "",
        part("|H| = {}", "field.magnitude", "A/m"),
    ]
    return " · ".join(filter(None, parts))


def _junction_effect(summary: dict[str, Any]) -> str:
    """Return the name of what the junction's drive acts by.

    The summary of an earlier release does not say whether the junction is a gate. If it has VCMA at
    all, its drive is then called by a name that is right either way.
    """
    if "is_gate" in summary["derived"]:
        return "VCMA" if summary["derived"]["is_gate"] else "STT"
    has_vcma = any(key.startswith("vcma") for key in summary["case"].get("junction", {}))
    return "bias" if has_vcma else "STT"


def _shown(raw: Any, bare: str) -> str:
    if isinstance(raw, list):
        peak = max((value for _, value in raw), key=lambda value: abs(_number(value)[0]))
        return f"waveform to {_shown(peak, bare)}"
    number, unit = _number(raw)
    unit = (unit or bare).replace("uA", "µA").replace("ohm", "Ω").replace("degC", "°C")
    unit = unit.replace("^2", "²")
    return f"{number:.4g} {unit}".strip() if number else "0" if "C" not in unit else f"0 {unit}"


def _number(raw: Any) -> tuple[float, str]:
    text = str(raw).replace("−", "-").strip()
    for cut in range(len(text), 0, -1):
        try:
            return float(text[:cut]), text[cut:].strip()
        except ValueError:
            continue
    return 0.0, ""
