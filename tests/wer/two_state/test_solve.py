"""Drives that last far longer than the full equation can follow."""

import pytest
from helpers import assert_meets_reference, case, near

import fpsphere
from fpsphere import InputError
from fpsphere.wer.two_state import solve as two_state


@pytest.mark.parametrize("name", ["field-ramp", "current-ramp", "reflow", "oblique-ramp"])
def test_each_reference_is_met(name):
    assert_meets_reference(fpsphere.run(case(f"slow/{name}")), f"slow/{name}")


def ramp(seconds, **changes):
    end = f"{seconds} s"
    field = [0, 0, [["0 s", "0 Oe"], [end, "-2400 Oe"]]]
    return case("slow/field-ramp", field__h=field, time={"end": end}, **changes)


@pytest.mark.parametrize("seconds", [1e-5, 1e-6, 1e-8])
def test_a_shorter_ramp_meets_the_full_equation(seconds, monkeypatch):
    found = fpsphere.run(ramp(seconds))
    monkeypatch.setattr(two_state, "applies", lambda *_: False)
    full = fpsphere.run(ramp(seconds, numerics__tolerance=2e-3))
    assert found.converged
    assert (abs(found.p_switch - full.p_switch) <= found.p_switch_error + full.p_switch_error).all()


def test_a_write_between_slow_ramps_is_solved_by_the_full_equation():
    pulse = [["1 ms", 0], ["1 ms", "-50 uA"], ["1.00001 ms", "-50 uA"], ["1.00001 ms", 0]]
    slow = [["0 s", 0], ["0.5 ms", "1 uA"], *pulse, ["2 ms", "1 uA"]]
    found = fpsphere.run(
        case("slow/current-ramp", stt__current=slow, time={"end": "2 ms"}, numerics__rates=["wer"])
    )
    time = {"end": "10 ns", "relax": "200 ns"}
    alone = case("slow/current-ramp", stt__current="-50 uA", time=time, numerics={})
    assert len(found.summary["slow_spans"]) == 2
    assert found.wer[-1] == near(fpsphere.run(alone).wer_settled[-1], rel=0.01)


def test_what_needs_the_full_equation_is_refused_by_name():
    with pytest.raises(InputError, match=r"numerics\.method"):
        fpsphere.run(ramp(1, numerics__method="path-integral"))


@pytest.mark.parametrize("name", ["drifting", "deep-ramp"])
def test_a_drive_into_a_deep_far_well_is_met_and_verified(name):
    found = fpsphere.run(case(f"deep/{name}"), verify=True)
    assert_meets_reference(found, f"deep/{name}")
    assert (found.summary["verified"], found.summary["verified_share"]) == (True, 1)


def test_a_ramp_that_is_neither_fast_nor_slow_is_met():
    result = fpsphere.run(case("deep/middle-ramp"))
    assert_meets_reference(result, "deep/middle-ramp")
    assert sum(level["steps"] for level in result.summary["rungs"]) < 1000


def test_an_edge_after_a_holding_current_leaves_the_row_before_it_alone():
    hold = [["0 tau", "-0.8 Ic"], ["1e9 tau", "-0.81 Ic"]]
    cell = fpsphere.Case(
        device={"alpha": 0.01, "delta": 18},
        stt={"current": hold},
        time={"end": "1e9 tau", "every": "5e8 tau"},
        numerics={"floor": 1e-25},
    )
    stopped = cell.replace({"stt.current": [*hold, ["1e9 tau", 0]], "time.end": "1.5e9 tau"})
    assert fpsphere.run(stopped).wer[2] == near(fpsphere.run(cell).wer[2], rel=0.01)
