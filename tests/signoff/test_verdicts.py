"""The verdicts, against `run` and against known values."""

import numpy as np
import pytest
from helpers import case, near, rerun

import fpsphere
from fpsphere import InputError


@pytest.mark.usefixtures("no_margins")
def test_an_array_is_judged_at_its_worst_corner_with_its_words():
    requirements = {"retention": 1e-9, "retention_time": "10 years"}
    requirements["temperatures"] = ["85 degC", "25 degC"]
    spreads = {"device.diameter": {"sigma": "4 %"}}
    at_rest = {"stt": None, "junction": None, "ecc__word_bits": 136}
    result = fpsphere.report(
        case("datasheet", **at_rest, requirements=requirements, variation=spreads)
    )
    (verdict,) = result.summary["verdicts"]
    assert verdict["where"].startswith("85 °C")
    array = fpsphere.variation(fpsphere.Case(**verdict["case"]))
    assert verdict["value"] == near(array.p_switch_mean[-1], rel=0.02)
    assert verdict["word_failure"] == near(array.word_failure[-1], rel=0.04)


def test_a_reflow_above_the_curie_point_is_missed_and_a_reduced_one_not_judged():
    at_rest = {"stt": None, "junction": None, "requirements": {"reflow": 0.01}}
    hot = case("datasheet", **at_rest, thermal__curie_temperature="500 K")
    (verdict,) = fpsphere.report(hot).summary["verdicts"]
    assert verdict["verdict"] == "missed"
    assert "Curie" in verdict["cautions"][0]
    (verdict,) = fpsphere.report(case("axial-classic", **at_rest)).summary["verdicts"]
    assert verdict["verdict"] == "not judged"
    with pytest.raises(InputError, match=r"requirements\.field"):
        fpsphere.report(case("datasheet", requirements__field="-200 Oe"))


@pytest.mark.usefixtures("no_margins")
def test_a_requirement_that_was_not_judged_is_never_met():
    requirements = {"wer": 0.4, "retention": 1e-3, "max_voltage": "1 V"}
    cell = fpsphere.Case(
        device={"alpha": 0.3, "delta": 20, "tau_d": "1 ns", "easy_axis": [0, 1, 0]},
        sot={"current": "-300 uA", "critical_current": "400 uA"},
        stt={"voltage": 0, "critical_current": "30 uA", "direction": [0, 1, 0]},
        junction={"resistance": "5 kohm"},
        time={"end": "8 ns"},
        requirements=requirements,
    )
    result = fpsphere.report(cell)
    verdicts = {verdict["name"]: verdict["verdict"] for verdict in result.summary["verdicts"]}
    assert verdicts == {"wer": "met", "retention": "not judged", "max_voltage": "not judged"}
    page = result.texts["report.html"]
    assert "2 of 3 requirements not judged" in page
    assert "300 µA for 8 ns" in page
    assert "leaves out the SOT track" in page


def test_the_datasheet_misses_a_read_near_the_threshold(no_margins):
    asked = {"read": "50 mV", "read_pulse": "30 ns", "read_disturb": 1e-12}
    cell = case("inputs/wide-read", stt__voltage="-0.4 V", requirements=asked)
    (verdict,) = fpsphere.report(cell, workers=1).summary["verdicts"]
    assert (verdict["verdict"], verdict["value"]) == ("missed", near(6.9e-9, rel=0.03))


def test_an_sot_write_is_judged_after_a_rest(verdicts_of):
    verdict = verdicts_of(case("inputs/no-rest"))["wer"]
    assert (verdict["verdict"], verdict["quantity"]) == ("missed", "wer_settled")
    assert verdict["value"] == near(1.6e-2, rel=0.03)


def test_the_heat_of_the_write_has_no_part_in_the_reflow(verdicts_of):
    verdict = verdicts_of(case("inputs/reflow-heated"))["reflow"]
    assert (verdict["verdict"], verdict["value"]) == ("met", near(3.8e-8, rel=0.03))


def test_a_write_that_cannot_be_solved_is_not_judged_and_says_why(verdicts_of):
    asked = {"wer": 1e-3, "retention": 0.4, "retention_time": "1 s", "temperatures": "260 degC"}
    verdicts = verdicts_of(case("inputs/reflow-heated", requirements=asked))
    assert (verdicts["wer"]["verdict"], verdicts["retention"]["verdict"]) == ("not judged", "met")
    assert "Curie temperature" in verdicts["wer"]["reason"]


def test_a_layer_whose_easy_axis_falls_into_its_plane_has_lost_its_bit(verdicts_of):
    """Its shape would hold an in-plane bit well, so the rate of that well must not be judged."""
    oval = {"device__diameter": None, "device__length": "150 nm", "device__width": "50 nm"}
    heat = {"device__ki": "1.05 mJ/m^2", "thermal__ki_exponent": 4}
    cell = case("datasheet", **oval, **heat, requirements={"reflow": 1e-3})
    verdict = verdicts_of(cell)["reflow"]
    assert (verdict["verdict"], verdict["value"]) == ("missed", 0.5)


def test_the_ridge_of_a_nearly_round_cell_is_found():
    result = fpsphere.report(case("inputs/ridge"))
    (verdict,) = result.summary["verdicts"]
    x, y, z = verdict["stray_field"]
    assert (verdict["verdict"], verdict["value"]) == ("missed", near(6e-7, rel=0.15))
    assert np.degrees(np.arctan2(np.hypot(x, y), z)) == near(28, margin=3)
    assert result.summary["margins"]["field"]["value"] < 200 * 250 / np.pi


def test_cells_that_fall_back_in_the_field_leave_a_write_undecided(verdicts_of):
    cell = fpsphere.Case(
        device={"alpha": 0.1, "delta": 25},
        stt={"current": "-2.5 Ic"},
        time={"end": "7 tau"},
        requirements={"wer": 0.1, "field": "0.2 Hk"},
    )
    plain = verdicts_of(cell)["wer"]
    settled = rerun(plain | {"quantity": "wer_settled"}, time__relax="5 tau", numerics__rates=None)
    assert plain["verdict"] == "met"
    assert settled > 1.3 * plain["value"]
    limit = np.sqrt(settled * plain["value"])
    between = verdicts_of(cell.replace({"requirements.wer": limit}))["wer"]
    assert between["verdict"] == "undecided"
    assert "time.relax" in between["cautions"][0]


def test_a_cell_can_lose_its_bit_while_it_cools(verdicts_of):
    """`relax` is at the ambient temperature, so the truth needs a waveform that falls to zero."""
    cell = case("inputs/hot-write")
    numerics = {"numerics": {"rates": "wer_settled", "floor": 1e-18}}
    tail = {"stt.voltage": [[0, "-0.8 V"], ["5 ns", "-0.8 V"], ["5 ns", 0]], "time.end": "15 ns"}
    at_once, cooling = (
        fpsphere.run(cell.replace(changes | numerics)).wer_settled[-1] for changes in ({}, tail)
    )
    verdict = verdicts_of(cell)["wer"]
    assert (verdict["verdict"], verdict["value"]) == ("missed", near(cooling, rel=0.03))
    assert at_once < 1e-12


def test_the_voltage_of_the_read_counts(verdicts_of):
    asked = {"max_voltage": "0.7 V", "read": "1 V", "read_pulse": "1 ps"}
    verdict = verdicts_of(case("datasheet", requirements=asked))["max_voltage"]
    assert (verdict["verdict"], verdict["value"]) == ("missed", near(1))
    assert "reading" in verdict["where"]


def test_a_field_pulse_of_the_write_has_no_part_in_the_rest(verdicts_of):
    asked = {"retention": 1e-6, "retention_time": "10 years"}
    pulse = [[0, "-3000 Oe"], ["15 ns", "-3000 Oe"], ["15 ns", 0]]
    plain, assisted = (
        verdicts_of(case("datasheet", requirements=asked, field={"h": [0, 0, hz]}))["retention"]
        for hz in (0, pulse)
    )
    assert assisted["value"] == near(plain["value"])


def test_a_cell_that_is_too_cold_to_solve_has_not_lost_its_bit(verdicts_of):
    asked = {"retention": 1e-6, "retention_time": "1 s", "temperatures": "1.5 K"}
    assert (
        verdicts_of(case("datasheet", requirements=asked))["retention"]["verdict"] == "not judged"
    )


def test_a_fault_of_the_array_is_an_error_and_no_verdict(verdicts_of):
    with pytest.raises(InputError, match=r"variation\.device\.diameter"):
        verdicts_of(case("datasheet", variation={"device.diameter": {"sigma": "90 %"}}))
