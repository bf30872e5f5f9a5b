"""The datasheet's verdicts, margins and least energy in words, for its page and the terminal."""

from typing import Any

import numpy as np

from fpsphere.plots.design import handy
from fpsphere.plots.style import duration_text, stray_text, temperatures_text
from fpsphere.signoff.verdicts import NEEDS, NOT_JUDGED

NAMES = {
    "wer": "Write error rate",
    "read_disturb": "Read disturb",
    "retention": "Retention",
    "reflow": "Reflow",
    "max_voltage": "Voltage",
}
_MARGINS = {
    "read": "Largest read",
    "field": "Largest stray field",
    "temperature": "Highest temperature",
}
_BINDS = {
    "none": " No limit binds: a stronger and a weaker drive both cost more.",
    "max_voltage": " The voltage limit binds: a stronger drive would cost less.",
    "drive": " It is the strongest drive that this case allows, or that was tried.",
    "search": " The search did not settle, so less may be possible.",
}
_SHAPES = {"square": "", "shaped": " at half height", "waveform": " of its waveform"}
_PARTS = {"stt": "junction", "sot": "SOT track"}
Summary = dict[str, Any]


def _drive(size: float, summary: Summary) -> str:
    unit, scale = handy(summary["drive"]["unit"])
    return f"{size / scale:.4g} {unit}"


def _climate(kelvins: list[float | None]) -> str:
    known = [kelvin for kelvin in kelvins if kelvin is not None]
    return temperatures_text(known) if known else ""


def verdict_row(verdict: dict[str, Any], summary: Summary) -> dict[str, str]:
    name = verdict["name"]
    margin = verdict["margin"]
    limit = f"{verdict['limit']:g}" + " V" * (name == "max_voltage")
    row = {"name": NAMES[name], "verdict": verdict["verdict"], "where": verdict["where"]}
    row |= {"limit": limit, "caution": " ".join(verdict.get("cautions", [])), "words": ""}
    if verdict["verdict"] == NOT_JUDGED:
        return row | {"needs": NEEDS[name]}
    if name == "max_voltage":
        value = f"{verdict['value']:.3g} V"
        return row | {
            "under": "writing",
            "value": value,
            "margin": f"{round(margin, 9) + 0:+.3g} V",
        }
    bound = verdict["bound"]
    error = f" ± {verdict['error']:.1g}" if verdict["error"] else ""
    if "word_failure" in verdict and not bound:
        code = summary["resolved_case"]["ecc"]
        row["words"] = (
            f"A word of {code['word_bits']} bits, of which {code['correctable']} can be corrected, "
            f"fails with a chance of {verdict['word_failure']:.2g}."
        )
    return row | {
        "under": _conditions(name, summary),
        "value": f"below {bound:.1g}" if bound else f"{verdict['value']:.3g}{error}",
        "margin": _decades(margin, bool(bound)),
    }


def _conditions(name: str, summary: Summary) -> str:
    asked, drive = summary["requirements"], summary["drive"]
    if name == "read_disturb":
        return f"{asked['read']} for {duration_text(asked['read_pulse'], summary)}"
    if name != "wer":
        return f"over {duration_text(asked[f'{name}_time'], summary)}"
    if not drive:
        return "no drive"
    pulse = f"{_drive(drive['size'], summary)} for {duration_text(drive['pulse'], summary)}"
    return pulse + _SHAPES[drive["shape"]] + "".join(f", with {key}" for key in drive["others"])


def _decades(decades: float, is_bound: bool) -> str:
    """A bound that lies over the limit says nothing of the margin."""
    if is_bound and decades < 0:
        return "not known"
    share = 1 - 10**-decades
    size = f"{decades:+.1f} decades" if abs(decades) >= 0.1 else f"{100 * share:+.2g} %"
    return f"over {size}" if is_bound else size


def margin_rows(summary: Summary) -> list[dict[str, str]]:
    rows = []
    for name, margin in summary["margins"].items():
        missed = NAMES.get(margin["binds"], "").lower()
        climate = _climate(margin["temperatures_K"])
        parts = [f"at {climate}"] * bool(climate)
        if name == "field":
            parts.append("in the worst direction")
        elif stray_text(summary):
            parts.append(f"in the stray field of {stray_text(summary)}")
        if margin["value"] is None:
            value = "none"
            lack = {"read": "even without a read", "field": "even without one"}
            parts = [f"the {missed} is missed {lack.get(name, 'wherever the others are met')}"]
            parts += [f"at {climate}"] * bool(climate)
        elif missed:
            value = _with_error(name, margin)
            parts = [", ".join(parts), f"beyond it the {missed} is missed"]
        else:
            value = "over " + _with_error(name, margin | {"error": 0})
        rows.append(
            {
                "name": _MARGINS[name],
                "value": value,
                "where": ("; " if margin["value"] and missed else ", ").join(filter(None, parts)),
            }
        )
    return rows


def _with_error(name: str, margin: dict[str, Any]) -> str:
    value = margin["value"]
    if name == "temperature":
        value, unit, scale = value - 273.15, "°C", 1.0
    else:
        usual = {"A/m": ("Oe", 250 / np.pi), "V": ("mV", 1e-3) if value < 1 else ("V", 1.0)}
        unit, scale = usual.get(margin["unit"], handy(margin["unit"]))
    value, error = value / scale, margin["error"] / scale
    if not error:
        return f"{float(f'{value:.3g}'):g} {unit}"
    # The error has one digit, and the value ends on that digit; it has three at the most.
    digits = min(-int(np.floor(np.log10(error))), 2 - int(np.floor(np.log10(abs(value) + error))))
    error = max(round(error, digits), 10.0**-digits)
    return f"{round(value, digits) + 0:.{max(digits, 0)}f} ± {error:.{max(digits, 0)}f} {unit}"


def window_notes(summary: Summary) -> list[str]:
    """Return what the reader must know of the window, in sentences."""
    drive = summary["drive"]
    found = [least_energy(summary)]
    if drive and drive["closes_at"]:
        size = _drive(float(f"{drive['closes_at']:.3g}"), summary)
        found.append(
            f"More drive is not always better: above about {size}, a long pulse "
            "misses the write error rate again."
        )
    return found


def least_energy(summary: Summary) -> str:
    best = summary["least_energy"]
    drive = summary["drive"]
    left_out = summary["energy_leaves_out"]
    if not best:
        if drive and (table := drive["key"].partition(".")[0]) in left_out:
            return (
                "No energy is given for this write, as the case gives no resistance of the "
                f"{_PARTS[table]}."
            )
        if drive and "wer" in summary["requirements"] and summary["derived"]["tau_d"]:
            return "No drive and pulse meet the write error rate within the limits."
        return "The point of least energy needs requirements.wer, a drive and a time scale."
    missed = [
        NAMES[v["name"]].lower()
        for v in summary["verdicts"]
        if v["verdict"] == "missed" and v["name"] in ("read_disturb", "retention", "reflow")
    ]
    climate = _climate(summary["temperatures_K"])
    point = (
        f"{_drive(best['drive'], summary)} for {duration_text(best['pulse'], summary)}, "
        f"{best['energy_J'] * 1e15:.4g} fJ at the worst corner" + f" ({climate})" * bool(climate)
    )
    return (
        f"The write of least energy that meets the limits: {point}."
        + _BINDS[best["limit"]]
        + " It must be timed, as a longer pulse fails again." * best.get("fails_again", False)
        + "".join(f" This energy leaves out the {_PARTS[table]}." for table in left_out)
        + f" No choice of write mends the {' and '.join(missed)}." * bool(missed)
    )


def lines(summary: Summary) -> list[str]:
    judged = (
        "{name}: {verdict}. It is {value}, against {limit} (margin {margin}); {under}, {where}. "
        "{words}"
    )
    unjudged = "{name}: {verdict}. The limit of {limit} needs {needs}."
    rows = [verdict_row(verdict, summary) for verdict in summary["verdicts"]]
    found = [(unjudged if "needs" in row else judged).format(**row).strip() for row in rows]
    found += [
        f"{row['name']}: {row['value']}" + f"; {row['where']}" * bool(row["where"]) + "."
        for row in margin_rows(summary)
    ]
    return [*found, *window_notes(summary)[::-1]]


def headline(verdicts: list[str], converged: bool) -> str:
    """A requirement that was not judged, or not decided, is never met."""
    counts = [
        f"{verdicts.count(verdict)} of {len(verdicts)} requirements {words}"
        for verdict, words in (("missed", "not met"), ("undecided",) * 2, (NOT_JUDGED,) * 2)
        if verdict in verdicts
    ]
    if not converged:
        counts.append("in doubt, as a solve missed its tolerance")
    return "; ".join(counts) or "all requirements met" * bool(verdicts)
