"""Voltage, TMR, VCMA, heating and energy."""

from pathlib import Path

import numpy as np
import pytest
from cells import junction_cell
from helpers import assert_meets_reference, assert_same, case, near

import fpsphere


@pytest.mark.parametrize("name", ["voltage", "voltage-back", "heated", "vcma"])
def test_the_references(name):
    less = {"numerics__rates": ["wer_settled", "wer"]} if name == "vcma" else {}
    assert_meets_reference(fpsphere.run(case(f"junction/{name}", **less)), f"junction/{name}")


def test_without_tmr_and_a_load_a_voltage_is_a_current():
    plain = {"stt": {"current": "-60 uA"}, "junction": None}
    driven = junction_cell(
        stt={"voltage": "-0.3 V"}, junction={"ra": f"{5e3 * np.pi * 0.018**2} Ω·µm²"}
    )
    assert_same(driven, junction_cell(**plain), 1e-6)
    assert fpsphere.run(driven).energy_J[-1] == near(0.3 * 60e-6 * 8e-9, rel=1e-6)


def test_the_energy_of_a_ringing_cell_lies_between_those_of_its_two_states():
    result = fpsphere.run(junction_cell(field__h=["25 kA/m", 0, 0], numerics__rates=["wer"]))
    least, most = 0.55**2 * 8e-9 / (2e3 + np.array([12.5e3, 5e3]))
    assert result.converged
    assert least < result.energy_J[-1] < most


def test_a_linear_table_is_its_resistor():
    Path("iv.csv").write_text("I (uA),V (mV)\n-500,-1000\n0,0\n500,1000\n")
    table = {"file": str(Path("iv.csv").resolve())}
    assert_same(
        junction_cell(junction__series_resistance=None, junction__access=table),
        junction_cell(),
        1e-6,
    )


def test_fast_heating_is_a_hotter_ambient_but_for_the_start():
    common = {"stt": {"current": "-50 uA"}, "junction": {"resistance": "4 kohm"}}
    thermal = {"curie_temperature": "1100 K"}
    heated = junction_cell(
        thermal=thermal | {"resistance": "5 K/uW", "time_constant": "1 ps"}, **common
    )
    fast, hot = (
        fpsphere.run(c)
        for c in (heated, junction_cell(thermal=thermal, device__temperature=350, **common))
    )
    assert fast.summary["derived"]["temperature_rise"] == near(50)
    assert fast.wer[-1] / fast.wer[-2] == near(hot.wer[-1] / hot.wer[-2], rel=2e-3)
    assert 1 < fast.wer[-1] / hot.wer[-1] < 1.4
