"""`target`, and its search for a root."""

import re
from pathlib import Path

import numpy as np
import pytest
from cells import YEAR, junction_cell, resting
from helpers import DATA, case, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction


def test_a_target_for_a_voltage_and_an_array_of_junctions():
    summary = fpsphere.target(junction_cell(), 1e-9, find="current").summary
    assert fpsphere.run(junction_cell(stt__voltage=summary["value"])).wer[-1] == near(
        1e-9, rel=0.03
    )
    spread = fpsphere.variation(junction_cell(variation={"junction.resistance": {"sigma": "5 %"}}))
    assert spread.wer_mean[-1] > 1.1 * spread.wer_median[-1]


@pytest.mark.parametrize(
    ("name", "changes", "key", "level"),
    [
        ("long/retention-axial", {}, "device.delta", 1e-15),
        ("long/retention-axial", {"device__delta": 20}, "device.delta", 1e-6),
        ("long/retention-axial", {"field": {"h": [0, 0, 0]}}, "field.h.z", 1e-4),
        ("read-budget", {}, "stt.current", 1e-18),
        ("retention", {"field": None, "time": {"end": "10 years"}}, "device.diameter", 1e-9),
        ("axial-classic", {}, "stt.asymmetry", 1e-4),
    ],
)
def test_a_target_for_any_key(name, changes, key, level):
    cell = case(name, **changes)
    summary = fpsphere.target(cell, level, find=key, workers=1).summary
    found = f"{summary['value']!r} {summary['unit']}"
    check = fpsphere.run(cell.replace({key: found, "numerics.floor": level / 100}))
    assert check.table[summary["quantity"]][-1] == near(level, rel=0.03)
    assert 0 < summary["value_error"] < 0.01 * abs(summary["value"])


def test_the_time_for_which_a_bit_keeps():
    summary = fpsphere.target(resting(), 1e-6, rate="p_switch").summary
    assert summary["value"] == near(1e-6 / 5.9362e-10 * YEAR, rel=0.01)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: resting(numerics__floor=0), r"numerics\.floor"),
        (lambda: resting(time={"end": "1e40 years"}), r"time\.end"),
        (lambda: fpsphere.target(resting(), 1e-12, find="device.alpha"), "does not move"),
        (lambda: fpsphere.target(resting(), 1e-12, find="time.every"), "not a numeric key"),
        (lambda: fpsphere.target(resting(), 1e-12, rate="wer_mean"), "variation"),
    ],
)
def test_absurd_input_is_refused(job, words):
    with pytest.raises(InputError, match=words):
        job()


def test_the_pulse_for_an_array_and_its_corners():
    array = fpsphere.load_case(DATA / "inputs/array.toml")
    found = fpsphere.target(array, 1e-6).summary
    check = fpsphere.variation(array.replace({"time": {"end": found["value"]}}))
    assert found["quantity"] == "wer_mean"
    assert check.wer_mean[-1] == near(1e-6, rel=0.05)
    ends = [
        check.table[f"wer_{name}"][-1]
        for name in ("minus_6_sigma", "minus_3_sigma", "median", "plus_3_sigma", "plus_6_sigma")
    ]
    assert ends == sorted(ends)
    assert any("cannot hold a bit" in warning for warning in check.warnings)
    assert fpsphere.target(array, 1e-6, rate="word_failure").summary["value"] < found["value"]


def test_a_search_over_the_device_says_which_keys_keep_their_si_values():
    cell = case("stt-si", field__h=[0, 0, "0.1 Hk"])
    found = fpsphere.target(cell, 1e-6, find="device.diameter", workers=1).summary
    assert [note.split()[0] for note in found["notes"] if "in SI" in note] == ["field.h"]
    field = 0.1 * reduction(cell).scales.hk
    there = cell.replace({"device.diameter": found["value"], "field.h": [0, 0, field]})
    assert fpsphere.run(there).wer[-1] == near(1e-6, rel=0.01)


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


def test_the_pulse_for_a_target():
    summary = fpsphere.target(case("stt-field"), 1e-9).summary
    assert summary["tau"] == near(9.00, margin=0.02)
    assert 0 < summary["tau_error"] < 0.02


def test_an_unreachable_target_gives_the_best_there_is():
    summary = fpsphere.target(case("sot-settled"), 1e-9).summary
    assert (summary["reached"], summary["tau"]) == (False, None)
    assert "cannot be reached" in summary["message"]
    assert summary["best"]["wer_settled"] == near(0.65, margin=0.005)


def test_a_rising_edge_lengthens_the_pulse_by_less_than_itself():
    pulse = [[0, 0], ["1 tau", "-3 Ic"]]
    edge, square = (
        fpsphere.target(case("axial-classic", stt__current=drive), 1e-4).summary["tau"]
        for drive in (pulse, "-3 Ic")
    )
    assert square < edge < square + 1


@pytest.mark.parametrize("start", ["-50 uA", "-400 uA"])
def test_the_current_for_a_target(start):
    summary = fpsphere.target(
        case("sweep-current", stt__current=start), 1e-9, find="current", workers=1
    ).summary
    assert summary["current_A"] == near(30e-6 * summary["current_Ic"])
    check = fpsphere.run(case("sweep-current", stt__current=summary["current_A"]))
    assert check.wer[-1] == near(1e-9, rel=0.02)


def test_a_study_on_a_coarse_pinned_mesh_is_in_doubt():
    numerics = {"mesh": [1, 16], "scheme": "upwind"}
    assert fpsphere.target(case("axial-classic", numerics=numerics), 1e-3).converged is False
    assert fpsphere.target(case("axial-classic", numerics__mesh=[1, 400]), 1e-3).converged is None


def test_a_pulse_of_two_levels_is_given_with_its_whole_length():
    fpsphere.target(case("inputs/two-levels"), 1e-9, workers=1).save("out")
    found = fpsphere.load_result("out")
    summary = found.summary
    width = summary["time_s"]
    assert summary["length_s"] == near(width + 12e-9)
    assert re.search(r"5\.4\d* ± \S+ ns\) at half height, 17\.4\d* ns in all", summary["message"])
    waveform = found.tables["waveform"]
    assert waveform["time_s"] == near(np.array([0, 0, 0, 12, 12, 13]) * 1e-9 + [0, *[width] * 5])
    assert waveform["stt.voltage"] == near([-0.9, -0.9, -0.4, -0.4, 0, 0])
    assert not found.rough.any()
    assert summary["waveform_units"] == {"stt.voltage": "V"}
    assert fpsphere.run("out/target.toml", workers=1).wer[-1] == near(1e-9, rel=0.01)


@pytest.mark.parametrize(
    ("name", "changes", "level", "options"),
    [
        ("axial-classic", {"output__snapshots": ["19 tau"]}, 1e-4, {}),
        ("axial-classic", {}, 1e-16, {"find": "current"}),
        ("axial-classic", {"numerics__rates": ["wer"]}, 1e-3, {"rate": "p_switch"}),
        ("stt-si", {"stt__current": "-2 Ic"}, 1e-4, {"find": "device.diameter"}),
        ("axial-classic", {"variation": {"time.end": {"sigma": "2 tau"}}}, 1e-3, {}),
    ],
)
def test_the_written_case_gives_the_target_in_its_last_row(name, changes, level, options):
    found = fpsphere.target(case(name, **changes), level, workers=1, **options)
    Path("target.toml").write_text(found.texts["target.toml"])
    job = fpsphere.variation if "variation" in changes else fpsphere.run
    table = job("target.toml", workers=1).table
    column = found.summary["quantity"]
    assert table[column][-1] == near(level, rel=0.02)
    assert table[f"{column}_error"][-1] < 0.02 * level
    assert found.summary["length_tau"] is None
