"""The margins: against `run`, and on a formula in the place of the solver."""

import numpy as np
import pytest
from helpers import case, near, rerun

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.runtime.watch import Watch
from fpsphere.signoff.margins import highest_temperature
from fpsphere.signoff.report import Datasheet
from fpsphere.signoff.worst_corner import worst_corner
from fpsphere.studies import rates
from fpsphere.studies.design.columns import ColumnSolver


def test_margins_and_the_table_of_the_cell_equal_run():
    pulse = [["1 ns", 0], ["2 ns", "-0.65 V"], ["12 ns", "-0.65 V"], ["15 ns", 0]]
    changes = {"stt__voltage": pulse, "time__end": "20 ns", "requirements__wer": None}
    result = fpsphere.report(case("datasheet", **changes, requirements__reflow=0.01))
    summary = result.summary
    read, retention, reflow, _ = summary["verdicts"]
    margins = summary["margins"]
    assert rerun(read, stt__voltage=margins["read"]["value"]) == near(1e-18, rel=0.05)
    assert margins["temperature"]["binds"] == "read_disturb"
    hottest = margins["temperature"]["value"]
    assert rerun(read, device__temperature=hottest) == near(1e-18, rel=0.05)
    assert rerun(retention, device__temperature=hottest) < 1e-6

    assert reflow["where"].startswith("260 °C")
    assert rerun(reflow) == near(reflow["value"], rel=0.01)
    assert result.tables["retention-temperature"]["temperature_K"].max() == near(533.15)
    assert (summary["drive"]["shape"], summary["drive"]["pulse"]) == (
        "shaped",
        near(12e-9),
    )
    np.testing.assert_array_equal(
        *(result.tables["read"][n] for n in ("p_switch", "p_switch_settled"))
    )

    hot = fpsphere.info(case("datasheet", device__temperature="85 degC"))["derived"]
    cell = {name: column[2:] for name, column in result.tables["cell"].items()}
    assert list(cell["write"]) == ["P → AP", "AP → P"]
    assert cell["delta"] == near([hot["delta"]] * 2)
    # Slonczewski's efficiency is Λ² = 1 + TMR times as high at AP.
    assert cell["threshold_A"] == near(hot["ic_stt"] / np.array([1, 2.5]), rel=1e-3)
    assert cell["write_current_A"] == near(-np.array([hot["current_p"], hot["current_ap"]]))
    assert cell["barrier_voltage_V"][0] == near(0.65 * 5 / 7)


def test_the_largest_field_is_where_the_worst_direction_fails():
    cell = fpsphere.Case(
        device={"alpha": 0.05, "delta": 40},
        time={"end": "1 tau"},
        requirements={"retention": 1e-3, "retention_time": "1e9 tau"},
    )
    margin = fpsphere.report(cell).summary["margins"]["field"]
    assert margin["error"] < 0.1 * margin["value"]
    for sign in (1, -1):
        size = f"{margin['value'] + sign * margin['error']} Hk"
        changes = {"field.magnitude": size, "field.theta": "135 deg", "time.end": "1e9 tau"}
        assert sign * (fpsphere.run(cell.replace(changes)).p_switch[-1] - 1e-3) > 0


def write_with(formula, monkeypatch, bias=0.0, **requirements):
    """Return the summary for a write whose ln(rate) is a formula of the field and the heat.

    Rough solves are off by the `bias`.
    """

    def solve(request):
        model = reduction(request.case).problem.model
        field = np.array(model.first_field) * [1, 1, model.pole[2]]
        log = formula(field, float(request.case.get("device.temperature")))
        rate = min(np.exp(log + (bias if request.rough else 0)), 1)
        error = rate * (0.01 + (2 * abs(bias) if request.rough else 0))
        return rates.Rates(np.array([1, rate]), np.array([0, error]), True, [])

    monkeypatch.setattr(rates, "cell_rates", solve)
    monkeypatch.setattr("fpsphere.signoff.verdicts._falling_back", lambda *_: [])
    cell = case("datasheet", requirements={"wer": 1e-9, **requirements})
    with ColumnSolver(1, Watch()) as solver:
        sheet = Datasheet(cell, solver)
        sheet.find_worst_corners()
        margins = sheet.margins()
        sheet.reconcile_with_field_margin()
        return margins, sheet.verdicts()[0], reduction(cell).scales.hk


def island(field, _):
    """It fails within 0.03 H_K of one field of 0.1 H_K, and again from 0.5 H_K along the axis."""
    off = np.hypot(np.hypot(*field[:2]) - 0.08, field[2] - 0.06)
    return np.log(1e-9) + max(4 * (1 - (off / 0.03) ** 2), 10 * (field[2] - 0.5))


@pytest.mark.parametrize("required", [None, "0.06 Hk", "0.16 Hk"])
def test_a_margin_is_the_first_crossing_and_its_verdict_agrees(required, monkeypatch):
    margins, verdict, hk = write_with(island, monkeypatch, field=required)
    assert abs(margins["field"]["value"] / hk - 0.07) <= margins["field"]["error"] / hk < 0.003
    assert verdict["verdict"] == ("missed" if required == "0.16 Hk" else "met")
    if required == "0.16 Hk":
        assert verdict["value"] <= 1e-9 * np.exp(4) <= verdict["value"] + verdict["error"]


def test_the_highest_temperature_follows_the_worst_direction_as_it_turns(monkeypatch):
    def formula(field, kelvin):
        turn = (kelvin - 300) / 50
        along = np.sin(turn) * np.hypot(*field[:2]) + np.cos(turn) * field[2]
        return np.log(1e-9) + (kelvin - 400) / 10 + 4 * along / (np.linalg.norm(field) or 1)

    margins, _, _ = write_with(formula, monkeypatch, field="0.05 Hk")
    assert abs(margins["temperature"]["value"] - 360) <= margins["temperature"]["error"] < 2


def test_the_heat_of_the_write_does_not_limit_the_temperature_of_a_rest():
    asked = {"retention": 3.84e-8, "retention_time": "90 s"}
    with ColumnSolver(1, Watch()) as solver:
        cell = case("inputs/reflow-heated", requirements=asked)
        rest = Datasheet(cell, solver).scenarios["retention"]
        margin = highest_temperature([worst_corner(rest, solver)], solver)
    assert margin.value == near(533.15, margin=1)


def test_the_error_of_rough_solves_moves_no_margin_beyond_its_own(monkeypatch):
    def formula(field, kelvin):
        return np.log(1e-9) + (kelvin - 380) / 250 + 4 * np.hypot(*field[:2])

    margins, verdict, _ = write_with(formula, monkeypatch, bias=-0.3, field="0.05 Hk")
    assert verdict["verdict"] == "met"
    assert abs(margins["temperature"]["value"] - 330) <= margins["temperature"]["error"] < 15
