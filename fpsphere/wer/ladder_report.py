"""What the ladders of a job say in its summary."""

from typing import Any

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import COMPLEMENT, Problem
from fpsphere.wer import findings
from fpsphere.wer.budget import ROUNDING, TIME
from fpsphere.wer.ladder import Climb


def ladder_report(
    problem: Problem, numerics: Numerics, climbs: list[Climb], grid: Grid, missed: dict[str, Array]
) -> dict[str, Any]:
    """The figures are those of the last solve of the first climb, which was on `grid`."""
    rungs, last = [rung for climb in climbs for rung in climb.rungs], climbs[0].rungs[-1]
    report = {key: value for key, value in last.items() if key not in ("quantities", "seconds")}
    report |= findings.transport_figures(
        grid, findings.transport_of(problem, grid), last["longest_step"]
    )
    report |= {key: sum(rung[key] for rung in rungs) for key in ("factorisations", "linear_solves")}
    warnings = [*_missed(problem, numerics, climbs, missed), *climbs[0].unsettled]
    return report | {
        "mass_error": max(rung["mass_error"] for rung in rungs),
        "rungs": rungs,
        "notes": _dear_side_rate(climbs) if numerics.rates == problem.rates else [],
        "warnings": warnings + [warning for climb in climbs for warning in climb.warnings],
    }


def _missed(
    problem: Problem, numerics: Numerics, climbs: list[Climb], missed: dict[str, Array]
) -> list[str]:
    ranges = [
        f"{name} between tau = {problem.times[rows][0]:.4g} and {problem.times[rows][-1]:.4g}"
        for name, rows in missed.items()
        if rows.any()
    ]
    stops = sorted({c.stopped for c in climbs if c.stopped}) or [TIME]
    remedy = f"Raise {' and '.join(s for s in stops if s != ROUNDING)}, or ask"
    if stops == [ROUNDING]:
        remedy = "Rounding limits those rows. Ask"
    return [
        f"The tolerance of {numerics.tolerance:.2g} was not met for {', and '.join(ranges)}. "
        f"{remedy} for less with numerics.tolerance, numerics.floor or numerics.rates."
    ] * bool(ranges)


def _dear_side_rate(climbs: list[Climb]) -> list[str]:
    """The main rate is the first; or its complement in a read, where the cell stays as it is."""
    seconds = {c.rates[0]: sum(rung["seconds"] for rung in c.rungs) for c in climbs}
    main = climbs[0].rates[0]
    if climbs[0].values[-1, 0] > 0.5 and COMPLEMENT[main] in seconds:
        main = COMPLEMENT[main]
    side = [name for name in seconds if name != main]
    share = sum(seconds[name] for name in side) / sum(seconds.values())
    return [
        f"{' and '.join(side)} took {share:.0%} of the work. To solve for {main} alone, set "
        f'numerics.rates = ["{main}"].'
    ] * (share > 0.5 and len(climbs) > 1)
