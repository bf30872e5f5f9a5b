"""The scale on which every table is predicted: the log-hazard g = ln(−ln(1 − p)).

Here p is the chance to switch within an interval. Both tails keep their digits, and g is nearly
linear in the cell's scales: it is ln(k t) for an escape at the rate k, and the logarithm of the
exponent of a write's error rate.
"""

import numpy as np

from fpsphere.arrays import Array

LOWEST, HIGHEST = -600.0, 30.0
"""A log-hazard is kept within these, so that nothing overflows."""


def cumulative(g: Array) -> Array:
    """Return the hazard itself, −ln(1 − p)."""
    return np.exp(np.clip(g, LOWEST, HIGHEST))  # type: ignore[no-any-return]


def switched(g: Array) -> Array:
    return -np.expm1(-cumulative(g))  # type: ignore[no-any-return]


def stayed(g: Array) -> Array:
    return np.exp(-cumulative(g))  # type: ignore[no-any-return]


def log_odds(g: Array) -> Array:
    return np.log(switched(g)) + cumulative(g)  # type: ignore[no-any-return]


def of_log_odds(odds: Array) -> Array:
    return np.where(odds < -30, odds, np.log(np.logaddexp(0, np.maximum(odds, -30))))


def of_shares(gone: Array, left: Array) -> Array:
    """Return g for the shares that have switched and that have not. It may be infinite."""
    with np.errstate(divide="ignore"):
        return of_log_odds(np.log(np.maximum(gone, 0)) - np.log(np.maximum(left, 0)))


def of_rate(rate: Array, error: Array, rising: bool, least: float) -> Array:
    """Return g and its error, for a solved rate. Neither share is taken to be below `least`."""

    def at(values: Array) -> Array:
        values = np.clip(values, least, 1 - max(least, 1e-13))
        return of_shares(values, 1 - values) if rising else of_shares(1 - values, values)

    error = np.nan_to_num(error)
    spread = np.maximum(abs(at(rate + error) - at(rate)), abs(at(rate - error) - at(rate)))
    return np.array([at(rate), spread])


def of_two_states(out: Array, back: Array) -> Array:
    """Return g of being in the other state after a time t, from ln(k_out t) and ln(k_back t)."""
    total = np.logaddexp(out, back)
    gone = out + np.log(switched(total)) - np.maximum(total, LOWEST)
    left = np.logaddexp(back, out - cumulative(total)) - total
    return of_log_odds(gone - left)
