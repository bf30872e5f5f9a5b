"""The SOT cell's track and its junction: voltages, resistances and energy."""

import numpy as np
import pytest
from cells import QUICK
from helpers import assert_close, case, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction


def test_a_voltage_writes_as_its_current_does_and_the_track_draws_its_energy():
    by_voltage = fpsphere.run(case("inputs/sot-design", time__every="0.2 ns"))
    plain = {"sot__voltage": None, "sot__resistance": None, "sot__series_resistance": None}
    by_current = case("inputs/sot-design", **plain, sot__current="640 uA", junction=None)
    assert_close(by_voltage.energy_J, 0.64**2 / 1000 * by_voltage.time_s, rtol=1e-12)
    assert by_voltage.wer_settled[-1] == near(fpsphere.run(by_current).wer_settled[-1], rel=0.01)
    assert by_voltage.summary["derived"]["r_ap"] == near(44e3)


def test_the_energy_of_two_waveforms_is_their_sum():
    pulse = [[0, 0], ["0.06 ns", "0.65 V"], ["0.1 ns", "0.65 V"], ["0.1 ns", 0]]
    bias = [["0.05 ns", 0], ["0.05 ns", "0.4 V"], ["0.2 ns", "0.4 V"], ["0.2 ns", 0]]
    both = {"sot__voltage": pulse, "stt__voltage": bias, "junction": {"resistance": "2 kohm"}}
    cell = case("three-terminal", **QUICK, **both, numerics={"rates": ["wer"], "tolerance": 0.1})
    track = 0.65**2 / 1000 * (0.06e-9 / 3 + 0.04e-9)
    assert fpsphere.run(cell).energy_J[-1] == near(track + 0.4**2 / 2e3 * 0.15e-9, rel=1e-3)


def test_a_junction_beside_the_track_gives_the_mean_resistance():
    idle = {"sot__voltage": 0, "field": None, "output__moments": True, "device__start": "down"}
    result = fpsphere.run(case("three-terminal", **QUICK, **idle))
    r_p = 12e-12 / (np.pi * 10e-9**2)
    assert result.summary["derived"]["r_track"] == near(600)
    conductance = (1 + result.mz[-1] + (1 - result.mz[-1]) / 2.2) / (2 * r_p)
    assert result.resistance_ohm[-1] == near(1 / conductance, rel=0.002)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sot__current": "1 mA"}, "sot.voltage: give either"),
        ({"sot__voltage": None}, "sot.current: missing"),
        ({"sot__resistance": 600}, "sot.resistivity: give either"),
        ({"sot__track_length": None}, "sot.track_length: missing"),
        ({"sot__track_length": None, "sot__resistivity": None}, "sot.resistance: missing"),
        ({"sot__resistivity": "160 ohm"}, "not a unit of a resistivity"),
        ({"junction__v_half": "1 A"}, "junction.v_half"),
        ({"thermal": {"resistance": "5 K/uW", "time_constant": "1 ns"}}, "track is not modelled"),
    ],
)
def test_a_fault_of_the_track_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        case("three-terminal", **changes)


@pytest.mark.parametrize("text", ["160 µΩ·cm", "160 µΩ cm", "160 uohm-cm", "1.6e-6 ohm m", 1.6e-6])
def test_a_resistivity_is_read_as_it_is_written(text):
    track = reduction(case("three-terminal", sot__resistivity=text)).track
    assert track.resistance == near(600)
