"""`fit` on tables as laboratories keep them."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, case, measurements, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.keys import parse_key
from fpsphere.io.text import notes_taken
from fpsphere.physics.waveform import Waveform
from fpsphere.studies.calibration.headers import by_role, key_of
from fpsphere.studies.calibration.settings import holding_sign
from fpsphere.studies.calibration.sheet import read_sheets
from fpsphere.studies.parameters import driving_current, number_of
from fpsphere.studies.pulse import Pulse

TABLES = DATA / "inputs" / "tables"
TRUTH = tomllib.loads((TABLES / "truth.toml").read_text())


@pytest.mark.parametrize("name", TRUTH)
def test_each_table_gives_its_true_values(name):
    truth = dict(TRUTH[name])
    cell = fpsphere.load_case(TABLES / truth.pop("case"))
    source = "sot" if "sot" in name else "stt"
    keys = {f"{source if 'current' in k else 'device'}.{k}": v for k, v in truth.items()}
    result = fpsphere.fit(cell, TABLES / name, list(keys), workers=1)
    assert result.converged
    assert not any("does not describe" in warning for warning in result.warnings)
    for key, raw in keys.items():
        true = number_of(cell, parse_key(key), raw)[0]
        found, error = (result.summary[part][key] for part in ("parameters", "standard_errors"))
        assert abs(found - true) <= max(3 * error, 0.01 * true)
        assert error < (0.015 if name == "read.csv" else 0.15) * true
    assert result.plot().axes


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
    ("header", "cell", "noted"),
    [
        ("width (nm)", "40", False),
        ("Amplitude (V)", "1.2", False),
        ("K (J/m^3)", "2e5", False),
        ("N (nm)", "3", False),
        ("ramp (ns)", "1", False),
        ("sweep", "1", False),
        ("read current (uA)", "5", True),
        ("read time (ns)", "20", True),
        ("reads", "20", True),
        ("Temperature", "25", True),
        ("dir", "reset", True),
    ],
)
def test_a_further_column_takes_no_role_that_is_not_its_own(header, cell, noted):
    with notes_taken() as notes:
        found = read(f"{header},I (uA),t (ns),errors,trials\n{cell},-50,5,1,10\n")
    assert [*found.settings.levels, *found.widths, *found.rates] == near([-50e-6, 5e-9, 0.1])
    assert any(repr(header) in note for note in notes) == noted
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


def test_temperature_and_field_columns_act():
    true, rows = case("inputs/varied-width", variation=None), []
    for kelvin, field, current in np.ndindex(2, 2, 2):
        row = {"Temperature (K)": 250 + 150 * kelvin, "Hz (mT)": 40 * field}
        row["I (uA)"] = -45 - 10 * current
        changes = {"device.temperature": row["Temperature (K)"], "field.h.z": f"{40 * field} mT"}
        cell = true.replace(changes | {"stt.current": f"{row['I (uA)']} uA"})
        rows.append(row | {"t (ns)": 20, "WER": fpsphere.run(cell).wer[-1]})
    table = {name: [row[name] for row in rows] for name in rows[0]}
    result = fpsphere.fit(true.replace({"device.ki": "1.08 mJ/m^2"}), table, ["device.ki"])
    assert result.summary["parameters"]["device.ki"] == near(1.053e-3, rel=1e-3)
    assert result.summary["deviance"] < 0.01
    assert result.plot().axes


def test_a_width_is_the_full_width_at_half_height():
    pulse = Pulse.of(Waveform((0, 1, 2, 5, 9, 10), (0, 0, -3, -3, 0, 0)), "stt.current")
    assert (pulse.rises, pulse.width, pulse.shortest) == (1.5, 5.5, 2.5)
    points = [[f"{t} tau", f"{i} Ic"] for t, i in ((1, 0), (2, -3), (5, -3), (9, 0))]
    cell = case("axial-classic", stt__current=points, time={"end": "10 tau"})
    longer = pulse.stretched(cell, 7.5)
    assert [t for t, _ in longer.get("stt.current")] == ["1 tau", "2 tau", "7 tau", "11 tau"]
    with pytest.raises(InputError, match="shorter than the edges"):
        pulse.stretched(cell, 2)


def test_the_polarity_that_holds_a_perpendicular_sot_cell_follows_its_field():
    for field, sign in (("-0.26 Hk", -1), ("0.26 Hk", 1)):
        cell = case("tails/sot-working", field__h=[field, 0, 0])
        assert holding_sign(cell, driving_current(cell, None)) == sign


def test_a_fit_that_runs_to_the_end_of_a_range_says_so():
    table = {"I (uA)": [-6, -7, -8], "t (ns)": [20, 20, 20], "WER": [1e-3, 1e-4, 1e-5]}
    cell = case("inputs/varied-width", variation=None, stt__polarization=1.5)
    result = fpsphere.fit(cell, table, ["stt.polarization"], workers=1)
    assert result.converged is False
    assert any("stt.polarization to the end" in warning for warning in result.warnings)


def test_progress_never_falls():
    shares = []
    keys = ["device.delta", "stt.critical_current"]
    fpsphere.fit(
        TABLES / "guess.toml",
        TABLES / "ppm.csv",
        keys,
        progress=lambda _, done: shares.append(done),
    )
    assert len(shares) > 10
    assert shares == sorted(shares)
