"""The datasheet as a page, and its verdicts in words."""

import base64
import io
from typing import Any

from fpsphere.handover.requirements import NEEDS, NOT_JUDGED
from fpsphere.handover.text import rendered
from fpsphere.io.toml import dumps
from fpsphere.plots import pictures
from fpsphere.plots.caption import caption
from fpsphere.plots.design import handy
from fpsphere.plots.style import time_unit
from fpsphere.record import Record

_NAMES = {
    "wer": "Write error rate",
    "read_disturb": "Read disturb",
    "retention": "Retention",
    "max_voltage": "Voltage",
}
_BINDS = {
    "none": " No limit binds: a stronger and a weaker drive both cost more.",
    "max_voltage": " The voltage limit binds: a stronger drive would cost less.",
    "drive": " It is the strongest drive that this case allows, or that was tried.",
    "search": " The search did not settle, so less may be possible.",
}
_SECTIONS = {
    "window": ("Operating window", "a current or voltage in [stt] or [sot]"),
    "writes": ("Writing", "a current or voltage in [stt] or [sot]"),
    "read": ("Read disturb", "requirements.read and read_pulse"),
    "retention-temperature": (
        "Retention against temperature",
        "requirements.retention_time, and a device given by its material",
    ),
    "retention-field": ("Retention against field", "requirements.retention_time"),
    "sphere": ("The density on the sphere", ""),
}


def _duration(value: float, summary: dict[str, Any]) -> str:
    unit, size = time_unit(value) if summary["derived"]["tau_d"] else ("τd", 1)
    return f"{value / size:.4g} {unit}"


def _drive(size: float, summary: dict[str, Any]) -> str:
    unit, scale = handy(summary["drive"]["unit"])
    return f"{size / scale:.4g} {unit}"


def _row(verdict: dict[str, Any], summary: dict[str, Any]) -> dict[str, str]:
    name = verdict["name"]
    asked = summary["requirements"]
    margin = verdict["margin"]
    row = {"name": _NAMES[name], "verdict": verdict["verdict"], "where": verdict["where"]}
    row["caution"] = " ".join(verdict.get("cautions", []))
    if verdict["verdict"] == NOT_JUDGED:
        limit = f"{verdict['limit']:g}" + " V" * (name == "max_voltage")
        return row | {"limit": limit, "needs": NEEDS[name]}
    if name == "max_voltage":
        return row | {
            "under": "writing",
            "value": f"{verdict['value']:.3g} V",
            "limit": f"{verdict['limit']:g} V",
            "margin": f"{margin:+.3g} V",
        }
    if name == "wer":
        under = (
            f"{_drive(summary['drive']['size'], summary)} for "
            f"{_duration(summary['drive']['pulse'], summary)}"
            if summary["drive"]
            else "no drive"
        )
    elif name == "read_disturb":
        under = f"{asked['read']} for {_duration(asked['read_pulse'], summary)}"
    else:
        under = f"over {_duration(asked['retention_time'], summary)}"
    bound = verdict["bound"]
    error = f" ± {verdict['error']:.1g}" if verdict["error"] else ""
    value = f"below {bound:.1g}" if bound else f"{verdict['value']:.3g}{error}"
    return row | {
        "under": under,
        "value": value,
        "limit": f"{verdict['limit']:g}",
        "margin": _margin(margin, bool(bound)),
    }


def _margin(decades: float, is_bound: bool) -> str:
    """A bound that lies over the limit says nothing of the margin."""
    if is_bound and decades < 0:
        return "not known"
    size = f"{decades:+.1f} decades" if abs(decades) >= 0.1 else f"{1 - 10**-decades:+.1%}"
    return f"over {size}" if is_bound else size


def _least_energy(summary: dict[str, Any]) -> str:
    best = summary["least_energy"]
    asked = summary["requirements"]
    if not best:
        if summary.get("energy_is_partial"):
            return (
                "No energy is given for this write, as the case gives no resistance of the track."
            )
        if "wer" in asked and "r_p" in summary["derived"] and summary["derived"]["tau_d"]:
            return "No drive and pulse meet the write error rate within the limits."
        return (
            "The point of least energy needs requirements.wer, and a [junction] with its "
            "resistance."
        )
    missed = [
        _NAMES[v["name"]].lower()
        for v in summary["verdicts"]
        if v["verdict"] == "missed" and v["name"] in ("read_disturb", "retention")
    ]
    point = (
        f"{_drive(best['drive'], summary)} for {_duration(best['pulse'], summary)}, "
        f"{best['energy_J'] * 1e15:.4g} fJ at the worst corner"
    )
    return (
        f"The write of least energy that meets the limits: {point}."
        + _BINDS[best["limit"]]
        + " This energy leaves out the SOT track." * summary["energy_is_partial"]
        + f" No choice of write mends the {' and '.join(missed)}." * bool(missed)
    )


def lines(summary: dict[str, Any]) -> list[str]:
    judged = (
        "{name}: {verdict}. It is {value}, against {limit} (margin {margin}); {under}, {where}."
    )
    unjudged = "{name}: {verdict}. The limit of {limit} needs {needs}."
    rows = [_row(verdict, summary) for verdict in summary["verdicts"]]
    found = [(unjudged if "needs" in row else judged).format(**row) for row in rows]
    return [*found, _least_energy(summary)]


def _headline(verdicts: list[str], converged: bool) -> str:
    """A requirement that was not judged, or not decided, is never met."""
    counts = [
        f"{verdicts.count(verdict)} of {len(verdicts)} requirements {words}"
        for verdict, words in (("missed", "not met"), ("undecided",) * 2, (NOT_JUDGED,) * 2)
        if verdict in verdicts
    ]
    if not converged:
        counts.append("in doubt, as a solve missed its tolerance")
    return "; ".join(counts) or "all requirements met" * bool(verdicts)


def html(record: Record, title: str) -> str:
    summary = record.summary
    drawn = pictures.of(record)
    sections = []
    for name, (heading, needs) in _SECTIONS.items():
        image = io.BytesIO()
        if name in drawn:
            pictures.save(record, name, image)
        note = _least_energy(summary) if name == "window" else ""
        sections.append(
            {
                "name": name,
                "heading": heading,
                "needs": needs,
                "note": note,
                "image": base64.b64encode(image.getvalue()).decode(),
            }
        )
    rows = [_row(verdict, summary) for verdict in summary["verdicts"]]
    judged = {verdict["name"] for verdict in summary["verdicts"]}
    return rendered(
        "report.html",
        title=title,
        caption=caption(summary),
        rows=rows,
        headline=_headline([row["verdict"] for row in rows], summary["converged"]),
        unasked={title: name for name, title in _NAMES.items() if name not in judged},
        sections=sections,
        case=dumps(summary["case"]),
        warnings=summary["warnings"],
        versions=summary["versions"],
    )
