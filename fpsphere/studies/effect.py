"""Whether a key has any effect on a solve. A study that varies one without must refuse it."""

from collections.abc import Sequence
from typing import Any

from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.studies.parameters import Parameter

NUDGE = 1e-3
"""A key is tried this share of its usual size to each side."""


def posed(case: Case) -> Any:
    """Return all that the rates in SI depend on, in a form that can be compared."""
    reduced = reduction(case)
    problem = reduced.problem
    return problem.model, reduced.end, problem.relax, problem.boundary, reduced.scales.tau_d


def idle(option: str, key: Key | str) -> InputError:
    return InputError(
        f"{option}: {key} does not move the rates of this case, as it has no effect there. Choose "
        "another key, or add the keys that it needs."
    )


def check_acts(
    option: str, cases: Sequence[Case], parameter: Parameter, both_ways: bool = False
) -> None:
    """Refuse a key that cannot be moved, or whose movement changes none of the `cases`.

    With `both_ways`, it must be possible to move it to each side.
    """
    key = str(parameter.key)
    step = NUDGE * parameter.usual_size(cases[0])
    for case in cases:
        moved = []
        refusals = []
        for value in (parameter.value + step, parameter.value - step):
            try:
                moved.append(case.replace({key: parameter.written(value)}))
            except InputError as error:
                refusals.append(error)
        if refusals and (both_ways or not moved):
            raise InputError(f"{option}: {key} cannot be varied from its value. {refusals[0]}")
        if any(posed(other) != posed(case) for other in moved):
            return
    raise idle(option, key)
