"""The two-state equation, dp/dτ = k_out (1 − p) − k_back p, for rates that are given on a grid."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fpsphere.arrays import Array


class Shares(NamedTuple):
    """The probabilities of the starting hemisphere and of the other, and their common error.

    Both are kept, so that the smaller has all its digits. Each may be a number or an array.
    """

    start: Array
    other: Array
    error: Array


def integrate(first: Shares, times: Array, logs: Array, errors: Array) -> Shares:
    """Return the shares at the `times`, for ln k [time, out or back] with these `errors`.

    Within a step, each ln k is taken as linear. The step is then exact in both limits: where few
    cells move, and where all follow the equilibrium. The error obeys the linearised equation.
    """
    rises = np.diff(logs, axis=0)
    higher = np.maximum(logs[1:], logs[:-1])
    moved = np.exp(higher) * special.exprel(-abs(rises)) * np.diff(times)[:, None] + 1e-305
    total = moved.sum(axis=1)
    # The equilibrium that counts is that of the step's middle, or its end if the exchange is fast.
    safe = np.maximum(total, 1e-4)
    later = 1 / -np.expm1(-safe) - 1 / safe - 0.5
    odds = np.log(moved[:, 0]) - np.log(moved[:, 1]) + later * (rises[:, 0] - rises[:, 1])
    kept = np.exp(-total)
    arriving = -np.expm1(-total)
    start = _recurrence(float(first.start), kept, arriving * special.expit(-odds))
    other = _recurrence(float(first.other), kept, arriving * special.expit(odds))

    # An error of k_out acts on the share that is in the start. What was there at the step's
    # beginning has decayed by `kept` at its end, wherever in the step the error arose.
    doubts = (errors[1:] + errors[:-1]) / 2 * moved
    arrived = special.exprel(-total) - kept
    added = doubts[:, 0] * (start[:-1] * kept + special.expit(-odds) * arrived)
    added += doubts[:, 1] * (other[:-1] * kept + special.expit(odds) * arrived)
    return Shares(start, other, _recurrence(float(first.error), kept, added))


def _recurrence(first: float, kept: Array, added: Array) -> Array:
    found = [first]
    for factor, term in zip(kept.tolist(), added.tolist(), strict=True):
        found.append(factor * found[-1] + term)
    return np.array(found)
