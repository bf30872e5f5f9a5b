"""What a solve with chosen numerics says in the summary."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import COMPLEMENT, RATES, SETTLED
from fpsphere.runtime.comm import world
from fpsphere.solve.backend import backend_name
from fpsphere.solve.work import total_work
from fpsphere.wer.budget import JOB_MEMORY, MEMORY, ROUNDING, TIME
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.solver import History, Solver
from fpsphere.wer.volumes import diagnostics
from fpsphere.wer.volumes.escape import ESCAPE
from fpsphere.wer.volumes.solver import FiniteVolumes

_SHORTFALL = "The tolerance of"
NOTICED = 1.0
"""Side rates are named as dear only if they took more seconds than these."""


def summary(
    problem: Problem,
    numerics: Numerics,
    histories: Mapping[Solver, History],
    found: Mapping[str, Estimate],
    missed: Mapping[str, Array],
) -> tuple[dict[str, Any], Grid]:
    """Return the summary's entries, and the grid that they describe.

    That is the last one of the solver that gave the main rate at the end.
    """
    of_rates = {s: h for s, h in histories.items() if s.quantities[0] in RATES and h.levels}
    levels = [level for history in of_rates.values() for level in history.levels]
    method = found[numerics.rates[0]].methods[-1]
    main = min(of_rates, key=lambda solver: solver.method != method, default=None)
    last: dict[str, Any] = {"mesh": [2, 2], "longest_step": 0.0}  # A budget may allow no solve.
    if main:
        last |= of_rates[main].levels[-1]
    if isinstance(main, FiniteVolumes):
        grid = main.last_grid(of_rates[main])
    else:
        grid = even_grid(problem, last["mesh"])
    backend = backend_name(numerics.backend)
    report = {"backend": backend, "linear_solver": "", "steps": 0, "min_density": 0.0}
    report |= {
        k: v for k, v in last.items() if k not in ("quantities", "seconds", "cost", "method")
    }
    transport = diagnostics.transport_of(problem, grid)
    report |= diagnostics.transport_figures(grid, transport, last["longest_step"])
    report |= total_work(levels)
    measured = [level["mass_error"] for level in levels if level.get("mass_error") is not None]
    warnings = missed_tolerance(problem, numerics, histories.values(), missed)
    if not warnings and any(history.refused == JOB_MEMORY for history in histories.values()):
        warnings.append(
            f"A solve was left out, as it would have exceeded {JOB_MEMORY}. The tolerance is met "
            "without it."
        )
    warnings += of_rates[main].unsettled if main else []
    warnings += _repeated_on_ranks(levels)
    return report | {
        "mass_error": max(measured, default=None),
        "rungs": levels,
        "notes": _dear_side_rates(levels, found) if numerics.rates == problem.rates else [],
        "warnings": warnings + [w for history in histories.values() for w in history.warnings],
    }, grid


def methods(estimates: Mapping[str, Estimate]) -> dict[str, str | list[str]]:
    """Name the method that gave each quantity, or the methods. An exact start needs none."""
    found = {}
    for name, estimate in estimates.items():
        used = sorted(set(estimate.methods[0 if name in SETTLED else 1 :].tolist()))
        found[name] = used[0] if len(used) == 1 else used
    return found


def missed_tolerance(
    problem: Problem, numerics: Numerics, histories: Iterable[History], missed: Mapping[str, Array]
) -> list[str]:
    """Return the `shortfall` of some refinements. Rows that none has refused are beyond the reach
    that the time budget leaves to path integration."""
    limits = {history.stopped or history.refused for history in histories} - {""}
    return shortfall(problem, numerics, sorted(limits) or [TIME], missed)


def shortfall(
    problem: Problem, numerics: Numerics, limits: list[str], missed: Mapping[str, Array]
) -> list[str]:
    """Return the warning that names the `missed` rows of each quantity, if there are any, and the
    `limits` that are to blame."""
    places = []
    for name, rows in missed.items():
        if rows.any() and name == ESCAPE:
            places.append(name)
        elif rows.any():
            first, last = problem.times[rows][[0, -1]]
            places.append(f"{name} between tau = {first:.4g} and {last:.4g}")
    if not places:
        return []
    budgets = [limit for limit in limits if limit in (TIME, MEMORY, JOB_MEMORY)]
    remedy = "A larger budget would not help. Ask"
    if budgets:
        remedy = f"Raise {' and '.join(budgets)}, or ask"
    elif ROUNDING in limits:
        remedy = "Rounding limits those rows. Ask"
    return [
        f"{_SHORTFALL} {numerics.tolerance:.2g} was not met for {', and '.join(places)}. "
        f"{remedy} for less with numerics.tolerance, numerics.floor or numerics.rates."
    ]


def without_shortfall(warnings: Iterable[str]) -> list[str]:
    """Leave out the warning of `missed_tolerance`, for a solve that is part of another."""
    return [warning for warning in warnings if not warning.startswith(_SHORTFALL)]


def even_grid(problem: Problem, shape: list[int]) -> Grid:
    """Return a grid as fine as the nodes of path integration are at their equator."""
    phi = np.linspace(0, 2 * np.pi, shape[0] + 1)
    return Grid(phi, np.linspace(0, np.pi, shape[1] + 1), problem.boundary, problem.frame())


def _repeated_on_ranks(levels: list[dict[str, Any]]) -> list[str]:
    ranks = world().size
    if ranks == 1 or all(level["method"] != PATH_INTEGRAL for level in levels):
        return []
    return [
        f"Path integration uses threads, not ranks, so each of the {ranks} ranks repeated it on "
        "one core. Run this case without mpiexec, where it takes all cores; or set "
        f'numerics.method = "{FINITE_VOLUME}", whose mesh the ranks share.'
    ]


def _dear_side_rates(levels: list[dict[str, Any]], found: Mapping[str, Estimate]) -> list[str]:
    """The main rate is the first; or its complement in a read, where the cell stays as it is."""
    main = next(iter(found))
    if found[main].values[-1] > 0.5 and COMPLEMENT[main] in found:
        main = COMPLEMENT[main]
    side = [level for level in levels if main not in level["quantities"]]
    seconds = sum(level["seconds"] for level in side)
    if seconds < NOTICED or (share := seconds / sum(level["seconds"] for level in levels)) <= 0.5:
        return []
    names = dict.fromkeys(name for level in side for name in level["quantities"])
    return [
        f"{' and '.join(names)} took {share:.0%} of the work. To solve for {main} alone, set "
        f'numerics.rates = ["{main}"].'
    ]
