"""How firmly a cell holds: its escape rate, dwell times, stationary mean and barrier."""

from typing import Any

import numpy as np
from scipy import special

from fpsphere import wall
from fpsphere.case.keys import spelling
from fpsphere.case.reduction import Reduction
from fpsphere.errors import InputError
from fpsphere.physics.barrier import barrier_height, held_damping
from fpsphere.physics.model import Model
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.two_state.exchange import (
    DEEP,
    NO_TWO_STATES,
    Exchange,
    from_escapes,
    has_current,
    steady_exchange,
    with_escape_back,
)

TELEGRAPH = 12.0
"""Without axial symmetry, both dwell times cost a solve of their own. `run` spends it on any cell
with Δ below this, and on one that holds with Δ below `DEEP`."""
VISITED = 1e-3
"""A cell whose other hemisphere has less than this stationary share is held fast in its own."""


def retention_figures(
    reduced: Reduction, escape: Estimate | None, dwell: bool = True, thorough: bool = False
) -> dict[str, Any]:
    """Return the summary's entries, with `converged` and `warnings` among them only in doubt.

    `escape` is that figure of a solution; a rate that is lost in its error is left out. `thorough`
    asks for both `dwell` times of any cell that holds.
    """
    model = reduced.problem.model
    rate = None
    if escape is not None and escape.values[-1] > escape.errors[-1]:
        rate = (escape.values[-1], escape.errors[-1])
    found: dict[str, Any] = {}
    if dwell:
        # Where the escape solve found no rate, a second solve would find none either.
        both, reason = _exchange(reduced, rate, thorough and (escape is None or bool(rate)))
        found = {"dwell_note": reason} if reason else {}
        if both:
            found |= _dwell_times(reduced, both)
            holds = held_damping(reduced.problem) or model.delta < TELEGRAPH
            if not both.has_two_states:
                found["dwell_note"] = NO_TWO_STATES
                # The dwell times of a cell that is written, or held fast, are of no interest.
                if holds and special.expit(both.logs[0] - both.logs[1]) > VISITED:
                    found["warnings"] = [*found.get("warnings", []), NO_TWO_STATES]
            if rate is None and holds and both.errors[0] < 1 and both.logs[0] > -700:
                rate = (np.exp(both.logs[0]), np.exp(both.logs[0]) * both.errors[0])
    return _lifetime(reduced, rate) | found | _barrier(model)


def _lifetime(reduced: Reduction, rate: tuple[float, float] | None) -> dict[str, Any]:
    if rate is None:
        return {}
    tau_d = reduced.scales.tau_d or np.nan
    return {
        "escape_rate": rate[0],
        "escape_rate_error": rate[1],
        "escape_rate_per_s": rate[0] / tau_d,
        "escape_rate_per_s_error": rate[1] / tau_d,
        "lifetime_tau": 1 / rate[0],
        "lifetime_s": tau_d / rate[0],
    }


def _barrier(model: Model) -> dict[str, Any]:
    steady = all(len(set(h.values)) == 1 for h in model.field)
    found: dict[str, Any] = {}
    if model.body or (steady and not has_current(model)):
        found["barrier_kT"] = barrier_height(model)
    if model.body:
        share = wall.barrier_share(model)
        found["macrospin_barrier_kT"] = found["barrier_kT"]
        found["barrier_kT"] = found["barrier_kT"] and share * found["barrier_kT"]
        found["reversal"] = "wall" if share < 1 else "coherent"
    return found


def _exchange(
    reduced: Reduction, rate: tuple[float, float] | None, thorough: bool
) -> tuple[Exchange | None, str]:
    """Return the rates both ways, and the reason for any that is missing."""
    problem, numerics = reduced.problem, reduced.numerics
    model = problem.model
    if not model.is_steady:
        return None, "There are no dwell times, as the drive is not constant."
    if not problem.boundary.whole_sphere:
        return None, "There are no dwell times, as the case has a [boundary]."
    holds = held_damping(problem) > 0
    if rate and not has_current(model) and not model.axisymmetric and model.delta >= DEEP:
        return from_escapes(model, [rate]), ""
    cheap = model.axisymmetric or model.delta < (DEEP if holds else TELEGRAPH)
    if not (cheap or (holds and thorough)):
        if not holds:
            cause = "the drive writes the cell, or deforms its well"
            return None, f"There are no dwell times, as {cause}."
        if not rate:
            return None, "There are no dwell times, as there is no escape rate."
        out = [np.log(rate[0]), np.nan]
        errors = np.array([rate[1] / rate[0], np.nan])
        partial = Exchange(np.array(out), errors, np.nan, np.nan, True)
        return partial, "`info` gives the other dwell time and mean_m, at the cost of a solve."
    try:
        found = with_escape_back(model, rate, numerics) if rate else None
        found = found or steady_exchange(model, numerics)
    except InputError:
        return None, "There are no dwell times, as the cell has not two wells under this drive."
    lost = "" if (found.errors < 1).all() else "A dwell time is left out: it lies beyond the floor."
    return found, lost


def _in_both_units(reduced: Reduction, name: str, tau: float, error: float) -> dict[str, float]:
    """Return the entries of a time with this relative error, in τ and in seconds."""
    found = {}
    for unit, value in (("tau", tau), ("s", reduced.seconds(np.array(tau)))):
        found[f"{name}_{unit}"] = float(value)
        found[f"{name}_{unit}_error"] = float(value * error)
    return found


def _dwell_times(reduced: Reduction, both: Exchange) -> dict[str, Any]:
    """Up is along `easy_axis`, wherever the cell starts."""
    if spelling(reduced.tables["device"].start) == "down":
        both = both.mirrored()
    found: dict[str, Any] = {"mean_m": both.mean, "mean_m_error": both.mean_error}
    for state, log, error in zip(("up", "down"), both.logs, both.errors, strict=True):
        tau = np.exp(-log) if error < 1 and log > -700 else np.nan
        found |= _in_both_units(reduced, f"dwell_{state}", tau, error)
    if np.isfinite(both.logs).all():
        decay = np.logaddexp(*both.logs)
        tau = np.exp(-decay) if decay > -700 else np.nan
        error = np.exp(both.logs - decay) @ both.errors
        found |= _in_both_units(reduced, "relaxation_time", tau, error)
        found |= {"mode_separation": both.separation, "two_states": both.has_two_states}
    if not both.converged:
        found["converged"] = False
        found["warnings"] = [
            "The dwell times missed the tolerance. Raise numerics.time_budget or memory_budget."
        ]
    return found
