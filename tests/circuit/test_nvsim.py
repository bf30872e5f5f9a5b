"""The STT cell's file for NVSim."""

import re

import pytest
from helpers import case, near
from simulators import exported

import fpsphere
from fpsphere import InputError


def test_nvsim_gets_its_exact_keys_and_true_pulses():
    text = exported("voltage", "nvsim").texts["cell.cell"]
    entries = dict(re.findall(r"(?m)^-(.*): (.*)$", text))
    assert {
        "MemCellType",
        "ResistanceOn (ohm)",
        "SetPulse (ns)",
        "SetEnergy (pJ)",
        "ResetCurrent (uA)",
        "ReadMode",
    } <= set(entries)
    check = fpsphere.run(case("junction/voltage", time__end=f"{entries['ResetPulse (ns)']} ns"))
    assert check.wer[-1] == near(1e-9, rel=0.02)
    assert check.energy_J[-1] == near(1e-12 * float(entries["ResetEnergy (pJ)"]), rel=0.01)


@pytest.mark.parametrize(
    ("read", "mode", "key"),
    [("40 mV", "current", "ReadVoltage (V)"), ("6 uA", "voltage", "ReadCurrent (uA)")],
)
def test_nvsim_is_told_what_is_sensed(read, mode, key):
    entries = fpsphere.export(case("datasheet", requirements__read=read), "nvsim").summary[
        "entries"
    ]
    assert entries["ReadMode"] == mode
    assert {"ReadVoltage (V)", "ReadCurrent (uA)"} & set(entries) == {key}
    # NVSim needs more than MinSenseVoltage between its precharge, halfway, and either state.
    assert 0 < entries["MinSenseVoltage (mV)"] < 6e-3 * 7500 / 2


def test_a_sense_margin_is_kept_and_its_stand_in_is_warned_of():
    cell = case("junction/voltage", requirements={"read": "3 uA"})
    left_out = fpsphere.export(cell, "nvsim", wer=0.01, workers=1)
    assert left_out.summary["entries"]["MinSenseVoltage (mV)"] == near(0.8 * 3e-3 * 7500 / 2)
    assert any("--sense-margin" in warning for warning in left_out.warnings)
    assert "Vdd" in left_out.texts["cell.cell"]

    given = fpsphere.export(cell, "nvsim", wer=0.01, sense_margin="10 mV", workers=1)
    assert "-MinSenseVoltage (mV): 10\n" in given.texts["cell.cell"]
    assert "stand-in" not in " ".join([given.texts["cell.cell"], *given.warnings])
    with pytest.raises(InputError, match=r"11\.[23] mV .* above 4 uA"):
        fpsphere.export(cell, "nvsim", sense_margin="15 mV", workers=1)
