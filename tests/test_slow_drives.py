"""Drives that last far longer than the full equation can follow."""

import numpy as np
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


def test_target_varies_the_plateau_of_a_pulse_with_edges():
    def pulse(width):
        corners = (0, 0), (1, -2.5), (width - 0.5, -2.5), (width + 1.5, 0)
        current = [[f"{t} tau", f"{i} Ic"] for t, i in corners]
        return case("axial-classic", stt__current=current, time={"end": f"{width + 3} tau"})

    found = fpsphere.target(pulse(4), 1e-6, workers=1)
    assert found.converged
    assert fpsphere.run(pulse(found.summary["tau"])).wer[-1] == near(1e-6, rel=0.02)
    assert np.isfinite(found.summary["tau_error"])
    assert found.plot().axes
