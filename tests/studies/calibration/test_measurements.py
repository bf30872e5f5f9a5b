"""Tables of measurements as laboratories keep them."""

from pathlib import Path

import pytest
from helpers import DATA, assert_close, case, measurements, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.keys import parse_key
from fpsphere.io.text import notes_taken
from fpsphere.studies.calibration.columns.headers import by_role, key_of
from fpsphere.studies.calibration.columns.settings import holding_sign
from fpsphere.studies.calibration.columns.sheet import read_sheets
from fpsphere.studies.parameters import driving_current

TABLES = DATA / "inputs" / "tables"


def test_a_matrix_may_have_gaps_and_counts():
    Path("m.csv").write_text("I (uA),errors 5 ns,errors 1 us,trials\n-50,7,,100\n-40,30,2,200\n")
    found = measurements("m.csv", case("measured/matrix"))
    assert_close(found.widths, [5e-9, 5e-9, 1e-6])
    assert_close(found.rates, [0.07, 0.15, 0.01])


def test_directions_follow_the_polarizer():
    Path("d.csv").write_text("dir,I (uA),t (ns),WER\nP→AP,50,5,0.1\nAP to P,50,5,0.1\n", "utf-8")
    found = measurements("d.csv", case("measured/matrix", stt__direction=[0, 0, -1])).settings
    assert found.conditions["device.start"] == ["down", "up"]
    assert_close(found.levels, [-50e-6, 50e-6])


def read(text, cell="inputs/tables/guess"):
    Path("table.csv").write_text(text, encoding="utf-8")
    return measurements("table.csv", case(cell))


@pytest.mark.parametrize(
    ("header", "cell", "rate"),
    [
        ("BER (ppb)", "2", 2e-9),
        ("WER_ppm", "2", 2e-6),
        ("WER (x1e-6)", "2", 2e-6),
        ("WER (%)", "2", 0.02),
        ("WER (%)", "2%", 0.02),
        ("errors (%)", "2", 0.02),
        ("errors,trials (1e6)", "2,4", 5e-7),
    ],
)
def test_a_unit_in_a_header_acts(header, cell, rate):
    assert read(f"I (uA),t (ns),{header}\n-50,5,{cell}\n").rates == near([rate])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("I (uA),t (ns),BER (dB)\n-50,5,0.1\n", "dB"),
        ("I (uA),t (ns),errors,trials (s)\n-50,5,1,10\n", "no column for the trials"),
        ("I (uA),T (K),BER\n-50,300,0.1\n", "no column for the pulse width"),
        ("I (uA),t (ns),T (K),BER\n-50,5,300,0.1\n-50,5,350,0.1\n", "differ in device.temp"),
        ("I (uA),t (ns),Temperature,BER\n-50,5,25,0.1\n-50,5,85,0.1\n", "has no unit"),
    ],
)
def test_or_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("width (nm)", "40"),
        ("Amplitude (V)", "1.2"),
        ("K (J/m^3)", "2e5"),
        ("N (nm)", "3"),
        ("ramp (ns)", "1"),
        ("sweep", "1"),
        ("read current (uA)", "5"),
        ("read time (ns)", "20"),
        ("reads", "20"),
        ("Temperature", "25"),
        ("dir", "reset"),
    ],
)
def test_a_further_column_takes_no_role_that_is_not_its_own(header, cell):
    with notes_taken() as notes:
        found = read(f"{header},I (uA),t (ns),errors,trials\n{cell},-50,5,1,10\n")
    assert [*found.settings.levels, *found.widths, *found.rates] == near([-50e-6, 5e-9, 0.1])
    assert any(repr(header) in note for note in notes)
    (sheet,) = read_sheets(["table.csv"], {}, [])
    assert "sweep rate" not in by_role(sheet.columns, None, sheet.path)


def test_a_time_is_no_temperature():
    (sheet,) = read_sheets([{"t (s)": [1, 2], "T (degC)": [25, 85], "h (nm)": [1, 1]}], {}, [])
    assert list(map(key_of, sheet.columns)) == [None, parse_key("device.temperature"), None]


def test_a_column_that_is_not_used_is_named():
    assert "T (K)" in read((TABLES / "kelvin.csv").read_text()).settings.warnings[0]
    assert (
        "wafer" in read("I (uA),t (ns),wafer,BER\n-50,5,A,0.1\n-50,5,B,0.2\n").settings.warnings[0]
    )


def test_the_polarity_that_holds_a_perpendicular_sot_cell_follows_its_field():
    for field, sign in (("-0.26 Hk", -1), ("0.26 Hk", 1)):
        cell = case("tails/sot-working", field__h=[field, 0, 0])
        assert holding_sign(cell, driving_current(cell, None)) == sign


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("current (uA),width (ns),errors,trials\n50,5,1,10\n60,5,1,10\n", "opposite sign"),
        ("current,width (ns),errors,trials\n-50,5,1,10\n-60,5,1,10\n", "without a unit"),
        ("current (uA),width (ns),errors,trials\n-50,5,11,10\n-60,5,1,10\n", "line 2"),
        ("current (uA),width (ns),wer\n-50,5,0\n-60,5,0.1\n", "trials"),
        ("current (uA),errors,trials\n-50,1,10\n", "pulse width"),
    ],
)
def test_unusable_measurements_are_refused(rows, words):
    Path("data.csv").write_text(rows)
    with pytest.raises(InputError, match=words):
        fpsphere.fit(case("calibration"), "data.csv", ["device.delta"])
