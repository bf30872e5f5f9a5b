"""What the commands print."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fpsphere.cli import design_lines, solver_table
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL
from fpsphere.physics.rates import COMPLEMENT, RATES, RISING
from fpsphere.plots.design import handy
from fpsphere.plots.style import interval_text, time_unit, with_error
from fpsphere.result import Result


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def show(result: Result, folder: Path, quiet: bool) -> None:
    """Warnings are printed even when `quiet`."""
    if not quiet:
        for line in _LINES[result.summary["command"]](result):
            print(line)
        for note in result.summary.get("notes", []):
            print(note)
        print(f"Results are in {folder}", flush=True)
    warn(result.warnings)


def _duration(seconds: float) -> str:
    unit, size = time_unit(seconds)
    return f"{seconds / size:.4g} {unit}"


def _when(result: Result) -> str:
    return _moment(result.tau[-1], result.time_s[-1])


def _moment(tau: float, seconds: float | None) -> str:
    is_known = seconds is not None and not math.isnan(seconds)
    return f"tau = {tau:.4g}" + (f" ({_duration(seconds or 0)})" if is_known else "")


def _retention(found: dict[str, Any]) -> Iterator[str]:
    rate = found.get("escape_rate")
    if rate and found.get("dwell_note") in found["warnings"]:
        seconds, tau = found["relaxation_time_s"], found["relaxation_time_tau"]
        time = _duration(seconds) if seconds else f"{tau:.4g} tau"
        yield f"relaxation time: {time}; mean m along the easy axis {found['mean_m']:.4f}"
        rate = None
    if rate:
        per_second = (
            f" ({found['escape_rate_per_s']:.4g} per s)" if found["escape_rate_per_s"] else ""
        )
        yield f"escape rate: {with_error(rate, found['escape_rate_error'])} per tau{per_second}"
        yield "mean lifetime: " + (
            _duration(found["lifetime_s"]) if per_second else f"{1 / rate:.4g} tau"
        )
    if found.get("barrier_kT"):
        macrospin = found.get("reversal") == "wall" and found["macrospin_barrier_kT"]
        by_wall = f", by a domain wall (a macrospin has {macrospin:.4g})" if macrospin else ""
        yield f"barrier: {found['barrier_kT']:.4g} kT{by_wall}"
    # A cell that is written has dwell times too, but they are of no interest.
    if rate and all(map(found.get, ("two_states", "dwell_up_tau", "dwell_down_tau"))):
        up, down = (
            _duration(found[f"dwell_{state}_s"])
            if found[f"dwell_{state}_s"]
            else f"{found[f'dwell_{state}_tau']:.4g} tau"
            for state in ("up", "down")
        )
        yield f"dwell times: {up} up, {down} down; mean m along the easy axis {found['mean_m']:.4f}"


def _interval(summary: dict[str, Any]) -> Iterator[str]:
    if found := summary.get("interval"):
        ends = interval_text(f"{found['low']:.3g}", f"{found['high']:.3g}", found["dominant_key"])
        yield f"{found['quantity']}: {ends}"


def _target(result: Result) -> Iterator[str]:
    yield result.summary["message"]
    if "interval_message" in result.summary:
        yield result.summary["interval_message"]


def _run(result: Result) -> Iterator[str]:
    summary = result.summary
    table = result.table
    for name in (*RATES, "energy_J"):
        value, other = (table.get(n, [math.nan])[-1] for n in (name, COMPLEMENT.get(name, name)))
        if not math.isnan(value) and not (name in RISING and other <= 0.5):
            yield f"{name} at {_when(result)}: {with_error(value, table[f'{name}_error'][-1])}"
    if low := summary.get("lowest"):
        value = with_error(low["value"], low["error"])
        when = _moment(low["tau"], low["time_s"])
        yield f"{low['quantity']} is lowest in the row at {when}: {value}"
        if low["is_sharp"]:
            yield "It can be far lower between the rows. Shorten time.every to see that."
    yield from _interval(summary)
    yield from _retention(summary)
    if array := summary.get("variation"):
        family = array["quantity"].removesuffix("_settled")
        ends = array["at_end"]
        for name in (
            f"{family}_mean",
            f"{family}_plus_3_sigma",
            f"{family}_plus_6_sigma",
            "word_failure",
        ):
            yield f"{name}: {with_error(ends[name], ends[f'{name}_error'])}"
        yield from _interval(array)
    if "sensitivity" in result.tables:
        yield from design_lines.sensitivity(result)
    yield _how_solved(summary)
    if "mz" in table and not math.isnan(table["mz"][-1]):
        mean = ", ".join(f"{table[name][-1]:.4f}" for name in ("mx", "my", "mz"))
        yield f"mean m at the end: ({mean})"
    for escape in summary.get("verified_escapes", []):
        if escape["agrees"]:
            other = with_error(escape["other"], escape["other_error"])
            yield (
                f"Path integration confirms the escape rate of {escape['rate']:.4g} per tau under "
                f"the drive of tau = {escape['tau']:.4g}: it gives {other}."
            )
    if summary.get("verified") and summary["verified_share"]:
        least = min(filter(None, summary["verified_down_to"].values()), default=None)
        depth = f", down to {least:.2g}" if least else ""
        yield f"The other method confirms {summary['verified_share']:.0%} of the rows{depth}."


def _how_solved(summary: dict[str, Any]) -> str:
    ranks = f" on {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    took = f"Solved in {summary['timings']['solve_s']:.2g} s"
    if "slow_spans" in summary:
        fast = " The full equation gave the rest." if summary["rungs"] else ""
        drives = summary["rate_solves"]
        return f"{took} by the two-state equation, with rates at {drives} drives.{fast}"
    methods = summary.get("methods", {"wer": FINITE_VOLUME})
    by_paths = [name for name, used in methods.items() if PATH_INTEGRAL in used]
    solves = [s for s in summary.get("rungs", []) if s.get("method") != PATH_INTEGRAL]
    if by_paths and not any(FINITE_VOLUME in methods.get(name, "") for name in RATES):
        return f"{took} by path integration{ranks}."
    main = [s for s in solves if s["quantities"] == solves[0]["quantities"]]
    n_phi, n_theta = (main[-1] if main else summary)["mesh"]
    backend = {"petsc": "PETSc", "scipy": "SciPy"}[summary["backend"]]
    line = f"{took} with {backend}{ranks}: {summary['scheme']} scheme, {n_phi} x {n_theta} cells."
    return line + (f" Path integration gave rows of {' and '.join(by_paths)}." if by_paths else "")


def _sllg(result: Result) -> Iterator[str]:
    for name in ("wer", "wer_settled"):
        if name in result.table:
            value, low, high = (result.table[name + end][-1] for end in ("", "_low", "_high"))
            yield f"{name} at {_when(result)}: {value:.5g} (95 %: {low:.3g} to {high:.3g})"
    yield (
        f"{result.summary['trajectories']:,} trajectories in "
        f"{result.summary['timings']['solve_s']:.3g} s."
    )


def _refine(result: Result) -> Iterator[str]:
    """A result of an earlier release has one scheme, and neither an index nor a reference."""
    summary = result.summary
    table = result.table
    quantity = summary["quantity"]
    heading = f"At tau = {summary['tau']:.4g}"
    if summary.get("reference") is None:
        yield f"{heading}:"
    else:
        reference = with_error(summary["reference"], summary["reference_error"])
        yield f"{heading}, chosen numerics give {quantity} = {reference}."
    forms = {"scheme": "s", "n_phi": ".0f", "n_theta": ".0f", "steps": ".0f", "seconds": ".3g"}
    forms |= {quantity: ".5g", "observed_order": ".2f", "richardson": ".5g"}
    forms |= {"gci": ".2g", "true_error": ".2g"} if "gci" in table else {"relative_error": ".2g"}
    columns = [
        [name, *(_cell(value, form) for value in table[name].tolist())]
        for name, form in forms.items()
        if name in table
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
    for scheme, found in summary.get("schemes", {}).items():
        if found["asymptotic"]:
            yield f"{scheme}: {quantity} = {_estimate(found)}"


def _cell(value: str | float, form: str) -> str:
    return "" if isinstance(value, float) and math.isnan(value) else format(value, form)


def _estimate(found: dict[str, Any]) -> str:
    finest = f"{found['finest']:.5g} ± {100 * found['gci']:.2g} %"
    if found["basis"] == "agreement":
        return f"{finest}. The last three levels agree, and count as converged."
    return (
        f"{finest}, with the limit {found['richardson']:.5g}. The order is "
        f"{found['observed_order']:.2f}, and formally {found['formal_order']:g}."
    )


def _compare(result: Result) -> Iterator[str]:
    for name, verdict in result.summary["verdicts"].items():
        word = "agrees" if verdict["agrees"] else "differs"
        yield (
            f"{name:<16}{word:<9}p = {verdict['p_value']:<9.2g}worst {verdict['worst_score']:+.1f} "
            f"sigma, at tau = {verdict['at_tau']:.4g}"
        )
    yield result.summary["message"]


def _sweep(result: Result) -> Iterator[str]:
    summary = result.summary
    worst = result.summary["worst"]
    yield (
        f"{summary['points'] - len(summary['failed'])} of {summary['points']} points in "
        f"{summary['timings']['solve_s']:.3g} s."
    )
    place = ", ".join(f"{key} = {value}" for key, value in worst["point"].items())
    ties = f" ({worst['ties']} more within the error)" if worst["ties"] else ""
    yield (
        f"Worst {worst['quantity']} at the end: {with_error(worst['value'], worst['error'])}, at "
        f"{place}{ties}."
    )
    if between := summary.get("worst_direction"):
        place = ", ".join(f"{key} = {value}" for key, value in between["point"].items())
        yield (
            "Worst direction between the points: "
            f"{with_error(between['value'], between['error'])}, at {place}."
        )


def _fit(result: Result) -> Iterator[str]:
    summary = result.summary
    for entry in summary.get("data", []):
        if "understood" in entry:
            yield f"{entry['file']} is read as {entry['understood']}"
    for key, value in summary["parameters"].items():
        error = summary["standard_errors"][key]
        yield (
            f"{key} = {value:.6g}{'' if error is None else f' ± {error:.2g}'} "
            f"{summary['units'][key]}{' (not determined)' if error is None else ''}"
        ).rstrip()
    yield (
        f"Deviance {summary['deviance']:.4g} for {summary['degrees_of_freedom']} degrees of "
        "freedom."
    )


_LINES = {
    "run": _run,
    "sllg": _sllg,
    "refine": _refine,
    "compare": _compare,
    "solvers": solver_table.lines,
    "sweep": _sweep,
    "target": _target,
    "optimize": design_lines.optimum,
    "fit": _fit,
    "export": lambda result: iter([result.summary["message"]]),
    "report": lambda result: iter(result.summary["lines"]),
}


def info_lines(found: dict[str, Any]) -> Iterator[str]:
    derived = found["derived"]
    peclet = found["peclet"]
    for label, key, scale, unit in (
        ("H_K", "hk", 1e-3, "kA/m"),
        ("Δ", "delta", 1, ""),
        ("τ_d", "tau_d", 1e9, "ns"),
        ("Ic (STT)", "ic_stt", 1e6, "µA"),
        ("Ic (SOT)", "ic_sot", 1e6, "µA"),
    ):
        if derived[key] is not None:
            yield f"{label:<10}{derived[key] * scale:.5g} {unit}".rstrip()
        elif key != "ic_sot" and (key != "ic_stt" or derived["ic_sot"] is None):
            yield f"{label.removesuffix(' (STT)'):<10}not given"
    if "r_p" in derived:
        for state in ("P", "AP"):
            ohms, amperes, volts = (
                derived.get(f"{name}_{state.lower()}") for name in ("r", "current", "voltage")
            )
            driven = "" if volts is None else f"; driven, {amperes * 1e6:.5g} µA at {volts:.4g} V"
            yield f"{'R_' + state:<10}{ohms / 1e3:.5g} kΩ at zero bias{driven}"
    if "r_track" in derived:
        yield (
            f"{'R_track':<10}{derived['r_track']:.5g} Ω; driven, "
            f"{derived['current_track'] * 1e6:.5g} µA from a source of "
            f"{derived['voltage_track_source']:.4g} V"
        )
    if "temperature_rise" in derived:
        yield f"{'ΔT':<10}{derived['temperature_rise']:.3g} K of temperature rise"
    for key, wave in found["waveforms"].items():
        clock, size = (
            time_unit(max(map(abs, wave["span"]))) if wave["time_unit"] == "s" else ("tau", 1)
        )
        (first, last) = wave["span"]
        (unit, scale) = handy(wave["unit"])
        yield (
            f"{key}: a waveform of {wave['points']} points from {first / size:.4g} to "
            f"{last / size:.4g} {clock}, with a peak of {wave['peak'] / scale:.4g} {unit}"
        )
    yield from found["notes"]
    yield from _retention(found)
    yield f"\nOn {found['mesh'][0]} x {found['mesh'][1]} cells with a step of {found['dt']:g} tau:"
    for axis in ("theta", "phi"):
        yield (
            f"  Péclet across {axis:<6} mean {peclet[f'{axis}_mean']:.3g}, max "
            f"{peclet[f'{axis}_max']:.3g}"
        )
    yield (
        f"  faces                {peclet['below_1']:.1%} below Pe = 1, "
        f"{found['blended_fraction']:.1%} blended, {peclet['above_2']:.1%} above 2"
    )
    yield f"  CFL                  max {found['cfl_max']:.3g}"
    yield "\nAdvice:"
    yield from (f"  - {line}" for line in found["advice"])
