"""The datasheet's verdicts, margins and least energy in words, for its page and the terminal."""

from typing import Any

import numpy as np

from fpsphere.plots.style import duration_text, interval_text
from fpsphere.plots.units import Unit, Units
from fpsphere.signoff.verdicts import MET, MISSED, NOT_JUDGED, UNDECIDED

NAMES = {
    "wer": "Write error rate",
    "read_disturb": "Read disturb",
    "retention": "Retention",
    "reflow": "Reflow",
    "half_select": "Half-select disturb",
    "words_lost": "Words lost",
    "max_voltage": "Voltage",
}
_MARGINS = {
    "read": "Largest read",
    "field": "Largest stray field",
    "temperature": "Highest temperature",
}
_NONE_PASSES = {
    "read": "even at a hundredth of the read",
    "field": "even without one",
    "temperature": "wherever any others are met",
}
_BINDS = {
    "none": "No limit binds: a stronger and a weaker drive both cost more.",
    "max_voltage": "The voltage limit binds: a stronger drive would cost less.",
    "fitted": "From this drive on, the fitted model has missed its measurements.",
    "drive": "It is at the end of the drives that this case allows, or that were tried.",
    "search": "The search did not settle, so it may miss the write error rate at some corner.",
}
_SHAPES = {"square": "", "shaped": " at half height", "waveform": " of its waveform"}
_PARTS = {"stt": "junction", "sot": "SOT track"}
Summary = dict[str, Any]


def _drive(size: float, summary: Summary) -> str:
    return Units.of(summary).of_drive("drive", summary["drive"]["unit"]).text(size)


def _voltage_unit(summary: Summary) -> Unit:
    by_voltage = summary["drive"] and summary["drive"]["unit"] == "V"
    return Units.of(summary).of_drive("drive", "V") if by_voltage else Unit("V")


def _duration(key: str, summary: Summary) -> str:
    """Return a time of [requirements] as it was written, unless that was without a unit."""
    written = summary["resolved_case"]["requirements"][key]
    has_unit = isinstance(written, str) and written[-1].isalpha()
    return written if has_unit else duration_text(summary["requirements"][key], summary)


def verdict_row(verdict: dict[str, Any], summary: Summary) -> dict[str, str]:
    name = verdict["name"]
    row = {"name": NAMES[name], "verdict": verdict["verdict"], "where": verdict["where"]}
    row |= {"limit": f"{verdict['limit']:g}", "caution": " ".join(verdict.get("cautions", []))}
    volts = _voltage_unit(summary)
    if name == "max_voltage":
        row["limit"] = volts.text(verdict["limit"])
    if verdict["verdict"] == NOT_JUDGED:
        return row | {"reason": verdict["reason"]}
    row |= {"under": _conditions(name, summary), "words": _of_words(verdict, summary)}
    row["interval"] = _interval(verdict, volts)
    if name == "max_voltage":
        margin = f"{round(volts.of(verdict['margin']), 9) + 0:+.4g} {volts.name}"
        return row | {"value": volts.text(verdict["value"]), "margin": margin}
    bound = verdict["bound"]
    error = f" ± {verdict['error']:.1g}" if verdict["error"] else ""
    value = f"below {_rounded_up(bound):.1g}" if bound else f"{verdict['value']:.3g}{error}"
    return row | {"value": value, "margin": _decades(verdict["margin"], bool(bound))}


def _interval(verdict: dict[str, Any], volts: Unit) -> str:
    if not verdict.get("dominant_key"):
        return ""
    is_voltage = verdict["name"] == "max_voltage"
    low, high = (
        volts.text(verdict[e]) if is_voltage else f"{verdict[e]:.2g}" for e in ("low", "high")
    )
    return f"It is {interval_text(low, high, verdict['dominant_key'])}."


def _rounded_up(bound: float) -> float:
    """Return the least number of one digit that is still a bound."""
    decade = 10 ** np.floor(np.log10(bound))
    return float(np.ceil(bound / decade - 1e-6) * decade)


def _of_words(verdict: dict[str, Any], summary: Summary) -> str:
    code = summary["resolved_case"]["ecc"]
    word = f"{code['word_bits']} bits, of which {code['correctable']} can be corrected"
    if verdict["name"] == "words_lost":
        parts = f"Writes lose {verdict['by_write']:.2g}, and holding {verdict['by_hold']:.2g}. "
        if verdict["fit"]:
            parts += f"That is {verdict['fit']:.2g} FIT. "
        return f"{'' if verdict['bound'] else parts}A word has {word}."
    if "word_failure" in verdict and not verdict["bound"]:
        return f"A word of {word}, fails with a chance of {verdict['word_failure']:.2g}."
    return ""


def _conditions(name: str, summary: Summary) -> str:
    asked, drive = summary["requirements"], summary["drive"]
    if name == "max_voltage":
        return "at the source"
    if name == "read_disturb":
        return f"{asked['read']} for {_duration('read_pulse', summary)}"
    if name in ("retention", "reflow", "words_lost"):
        return "over " + _duration("reflow_time" if name == "reflow" else "retention_time", summary)
    if name == "half_select":
        return "in one write"
    if not drive:
        return "no drive"
    pulse = f"{_drive(drive['size'], summary)} for {duration_text(drive['pulse'], summary)}"
    pulse += _SHAPES[drive["shape"]]
    if drive["shape"] == "shaped":
        pulse += f" and {duration_text(drive['end'], summary)} in all"
    return pulse + "".join(f", with {key}" for key in drive["others"])


def _decades(decades: float, is_bound: bool) -> str:
    """A bound that lies over the limit says nothing of the margin."""
    if is_bound and decades < 0:
        return "not known"
    share = 1 - 10**-decades
    size = f"{decades:+.1f} decades" if abs(decades) >= 0.1 else f"{100 * share:+.2g} %"
    return f"over {size}" if is_bound else size


def margin_rows(summary: Summary) -> list[dict[str, str]]:
    return [_margin_row(name, margin, summary) for name, margin in summary["margins"].items()]


def _margin_row(name: str, margin: dict[str, Any], summary: Summary) -> dict[str, str]:
    units = Units.of(summary)
    missed = NAMES.get(margin["binds"], "").lower()
    place = (
        [f"at {units.temperatures(margin['temperatures_K'])}"] if margin["temperatures_K"] else []
    )
    if margin["value"] is None:
        where = ", ".join([f"the {missed} is missed {_NONE_PASSES[name]}", *place])
        return {"name": _MARGINS[name], "value": "none", "where": where}
    if name == "field":
        place.append("in the worst direction")
    elif stray := summary["requirements"].get("field"):
        place.append(f"in the stray field of {units.field(stray)}")
    unit = {"field": units.of_field, "temperature": units.of_temperature}.get(name)
    unit = unit or units.of_drive("read", margin["unit"])
    if name == "temperature":
        place += _missed_below(margin["value"], summary)
    if not missed:
        value = f"over {_with_error(margin['value'], 0, unit)}"
        return {"name": _MARGINS[name], "value": value, "where": ", ".join(place)}
    where = "; ".join(filter(None, [", ".join(place), f"beyond it the {missed} is missed"]))
    value = _with_error(margin["value"], margin["error"], unit)
    return {"name": _MARGINS[name], "value": value, "where": where}


def _missed_below(kelvin: float, summary: Summary) -> list[str]:
    """Name a write that is missed at a listed temperature below the highest that passes."""
    return [
        f"the {NAMES['wer'].lower()} is missed at {Units.of(summary).temperatures([colder])}"
        for verdict in summary["verdicts"]
        if verdict["name"] == "wer" and verdict["verdict"] == MISSED
        if (colder := verdict["temperature_K"]) < kelvin
    ]


def _with_error(value: float, error: float, unit: Unit) -> str:
    """A margin is rounded down, so that the figure that is shown passes too."""
    value, error = unit.of(value), error / abs(unit.size)
    if not error:
        return f"{float(f'{value:.3g}'):g} {unit.name}"
    # The error has one digit, and the value ends on that digit; it has three at the most.
    digits = min(-int(np.floor(np.log10(error))), 2 - int(np.floor(np.log10(abs(value) + error))))
    error = max(round(error, digits), 10.0**-digits)
    shown = max(digits, 0)
    value = np.floor(value * 10.0**digits + 1e-9) / 10.0**digits
    return f"{value + 0:.{shown}f} ± {error:.{shown}f} {unit.name}"


def window_notes(summary: Summary) -> list[str]:
    """Return what the reader must know of the window, in sentences."""
    drive = summary["drive"]
    found = [_least_energy(summary) if summary["least_energy"] else _no_least_energy(summary)]
    if drive and drive["closes_at"]:
        size = _drive(float(f"{drive['closes_at']:.3g}"), summary)
        found.append(
            f"More drive is not always better: above about {size}, a long pulse "
            "misses the write error rate again."
        )
    if drive and drive.get("missed_from") is not None:
        size = _drive(float(f"{drive['missed_from']:.3g}"), summary)
        found.append(
            f"From {size} on, the fitted model has missed its measurements, so no write there "
            "counts as meeting the limit."
        )
    return found


def _no_least_energy(summary: Summary) -> str:
    drive = summary["drive"]
    if drive and (table := drive["key"].partition(".")[0]) in summary["energy_leaves_out"]:
        return (
            "No energy is given for this write, as the case gives no resistance of the "
            f"{_PARTS[table]}."
        )
    if {"operating window", "write of least energy"} & set(summary["left_out"]):
        return "The write of least energy is left out; a warning says why."
    if drive and "wer" in summary["requirements"] and summary["derived"]["tau_d"]:
        return "No drive and pulse meet the write error rate within the limits."
    return "The point of least energy needs requirements.wer, a drive and a time scale."


def _least_energy(summary: Summary) -> str:
    best = summary["least_energy"]
    point = (
        f"{_drive(best['drive'], summary)} for {duration_text(best['pulse'], summary)}, "
        f"{best['energy_J'] * 1e15:.4g} fJ at the worst corner"
    )
    if summary["temperatures_K"]:
        point += f" ({Units.of(summary).temperatures(summary['temperatures_K'])})"
    sentences = [
        f"The write of least energy that meets the limits: {point}.",
        _BINDS[best["limit"]],
    ]
    if best.get("fails_again"):
        sentences.append("It must be timed, as a longer pulse fails again.")
    sentences += [f"This energy leaves out the {_PARTS[t]}." for t in summary["energy_leaves_out"]]
    verdicts = {verdict["name"]: verdict["verdict"] for verdict in summary["verdicts"]}
    holding = ("read_disturb", "retention", "reflow")
    if missed := [NAMES[name].lower() for name in holding if verdicts.get(name) == MISSED]:
        sentences.append(f"No choice of write mends the {' and '.join(missed)}.")
    if "half_select" in verdicts:
        sentences.append("The half-select disturb is not judged for this write.")
    return " ".join(sentences)


def lines(summary: Summary) -> list[str]:
    judged = (
        "{name}: {verdict}. It is {value}, against {limit} (margin {margin}); {under}, {where}. "
        "{interval} {words}"
    )
    unjudged = "{name}: {verdict} against {limit}, as {reason}"
    rows = [verdict_row(verdict, summary) for verdict in summary["verdicts"]]
    found = [
        " ".join((unjudged if "reason" in row else judged).format(**row).split()) for row in rows
    ]
    for row in margin_rows(summary):
        found.append(
            "; ".join(filter(None, [f"{row['name']}: {row['value']}", row["where"]])) + "."
        )
    return [*found, *window_notes(summary)[::-1]]


def headline(verdicts: list[str], converged: bool) -> str:
    """Say how many requirements were given. One that was not judged, or not decided, is not met."""
    total = f"{len(verdicts)} requirement{'' if len(verdicts) == 1 else 's'}"
    words = {MISSED: "not met", UNDECIDED: UNDECIDED, NOT_JUDGED: NOT_JUDGED}
    if not words.keys() & verdicts:
        words = {MET: MET}
    counts = [f"{verdicts.count(v)} of {total} {words[v]}" for v in words if v in verdicts]
    if not converged:
        counts.append("in doubt, as a solve failed or missed its tolerance")
    return "; ".join(counts)
