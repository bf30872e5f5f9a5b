"""Each rule that saves work has a case that costs more without it.

Costs are counted, not timed. The late absorption, and the rules that widen an error bar, are tested
in volumes/test_absorption.py and volumes/test_convergence.py.
"""

import pytest
from helpers import case
from rules import RULES

import fpsphere

VOLUMES = {"numerics.method": "finite-volume"}
RISING = {"numerics.rates": ["p_switch"]}
CASES = {
    "confirming meshes": ("long/retention-field", RISING),
    "a read's first mesh": ("long/retention-field", RISING),
    "a return's weight": (
        "cells/stt-magnet",
        {"time.relax": "10 tau", "numerics.rates": ["wer_settled"], "numerics.tolerance": 0.3},
    ),
    "the pole on the minimum": ("cells/stt-magnet", RISING | {"numerics.floor": 1e-4}),
    "negative mass as an excuse": (
        "stt-field",
        RISING | {"numerics.floor": 1e-6, "time": {"end": "2 tau"}},
    ),
    "longer shifts": ("long/opposed-write", {}),
    "damping steps": ("cells/read-field", RISING | {"numerics.tolerance": 0.1}),
}


def work(cell):
    summary = fpsphere.run(cell, workers=1, _escape=False).summary
    return sum(level["cost"] for level in summary["rungs"]), summary["linear_solves"]


@pytest.mark.parametrize("rule", CASES)
def test_a_case_takes_a_tenth_more_work_without_it(rule):
    name, changes = CASES[rule]
    cell = case(name).replace(changes | VOLUMES)
    usual = work(cell)
    with RULES[rule]():
        without = work(cell)
    assert max(b / a for a, b in zip(usual, without, strict=True)) > 1.1
