"""The neighbours of a cell that two drives write."""

from itertools import product

from helpers import near

import fpsphere

GATED = fpsphere.Case(
    device={"alpha": 0.2, "delta": 25},
    sot={"current": "-0.25 Ic"},
    stt={"current": "-0.5 Ic"},
    field={"h": ["0.1 Hk", 0, 0]},
    time={"end": "6 tau"},
    requirements={"half_select": 1e-6},
)


def test_the_worst_neighbour_is_that_of_a_scan(verdicts_of):
    found = []
    for idle, sign, start in product(("stt", "sot"), (1, -1), ("up", "down")):
        drives = {"sot.current": f"{0.25 * sign} Ic", "stt.current": f"{0.5 * sign} Ic"}
        numerics = {"rates": ["p_switch_settled"], "tolerance": 0.03, "floor": 1e-9}
        others = {"device.start": start, "time.relax": "5 tau", "numerics": numerics}
        cell = GATED.replace(drives | others | {f"{idle}.current": 0})
        found.append(fpsphere.run(cell, workers=1).p_switch_settled[-1])
    verdict = verdicts_of(GATED)["half_select"]
    assert verdict["value"] == near(max(found), rel=0.04)
    assert (verdict["verdict"] == "missed") == (max(found) > 1e-6)


def test_one_drive_has_no_such_neighbours(verdicts_of):
    verdict = verdicts_of(GATED.replace({"stt.current": 0}))["half_select"]
    assert verdict["verdict"] == "not judged"
    assert "two drives" in verdict["reason"]
