"""The datasheet: its verdicts, margins, window and page."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from cells import QUICK
from helpers import DATA, call, case, cli, near

import fpsphere
from fpsphere import InputError
from fpsphere.runtime.watch import Watch
from fpsphere.signoff import wording
from fpsphere.studies.drives import threshold_of
from fpsphere.signoff.limit_search import Excess, LimitSearch
from fpsphere.signoff.page import _with_whole_numbers
from fpsphere.signoff.requirements import Check
from fpsphere.signoff.verdicts import findings
from fpsphere.studies import drives as corners
from fpsphere.studies import rates
from fpsphere.studies.design.columns import ColumnSolver


def test_the_report_equals_run_and_target_and_shows_in_a_browser():
    path = Path("<img src=x onerror=alert(1)>.toml")
    shutil.copy(DATA / "inputs/design.toml", path)
    cli(
        "report",
        path,
        "--out",
        "out",
        "--set",
        'requirements.temperatures=["-40 degC", "85 degC"]',
        "--set",
        "time.end=12 ns",
        "--set",
        "requirements.read=70 mV",
    )
    result = fpsphere.load_result("out")
    verdicts, best = (
        {v["name"]: v for v in result.summary["verdicts"]},
        result.summary["least_energy"],
    )
    cold = fpsphere.load_case(path, {"device.temperature": "-40 degC", "time.end": "12 ns"})
    hot = cold.replace(
        {
            "device.temperature": "85 degC",
            "stt": None,
            "junction": None,
            "time.end": "10 years",
            "numerics.floor": 1e-30,
        }
    )
    assert verdicts["wer"]["value"] == near(fpsphere.run(cold).wer[-1], rel=0.01)
    assert verdicts["read_disturb"]["verdict"] == "missed"
    assert result.summary["margins"]["field"]["value"] is None
    assert verdicts["wer"]["where"] == "-40 °C, P → AP"
    assert verdicts["retention"]["value"] == near(fpsphere.run(hot).p_switch[-1], rel=0.01)
    assert best["pulse"] == near(
        fpsphere.target(cold.replace({"stt.voltage": -best["drive"]}), 1e-9).summary["value"],
        rel=2e-3,
    )
    assert best["energy_J"] <= result.energy_J[result.meets == 1].min()

    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    root = ["--no-sandbox"] * (os.geteuid() == 0)
    page = Path("out/report.html").resolve().as_uri()
    shown = call(
        [
            "chromium",
            *flags.split(),
            *root,
            f"--user-data-dir={Path.cwd() / 'profile'}",
            "--dump-dom",
            page,
        ]
    ).stdout
    assert "<h1>&lt;img src=x" in shown
    assert set(re.findall(r'(?:src|href)="(.{5})', shown)) == {"data:"}
    assert shown.count("<section") == 6


@pytest.mark.usefixtures("no_margins")
def test_sections_that_the_case_cannot_fill_say_what_they_need():
    result = fpsphere.report(case("axial-classic"))
    page = result.texts["report.html"]
    assert "Read disturb is left out: it needs requirements.read" in page
    assert "Retention has no verdict" in page
    assert len(set(result.current_Ic)) > 10


def rerun(verdict, **changes):
    """Return the rate that `run` gives at the corner of a verdict."""
    cell = fpsphere.Case(**verdict["case"])
    result = fpsphere.run(cell.replace({k.replace("__", "."): v for k, v in changes.items()}))
    return result.tables.get("variation", result.table)[verdict["quantity"]][-1]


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


@pytest.mark.parametrize(
    ("check", "tables"),
    [
        (Check("wer", 1e-3), {"stt": {"current": "-2.5 Ic", "asymmetry": 1.5}}),
        (Check("retention", 1e-3, 1e4), {"field": {"h": ["0.1 Hk", "0.1 Hk", "0.02 Hk"]}}),
    ],
    ids=["write", "hold"],
)
def test_no_direction_is_worse_than_that_of_the_verdict(check, tables):
    cell = fpsphere.Case(device={"alpha": 0.1, "delta": 20}, time={"end": "4 tau"}, **tables)
    writes = corners.corners(corners.bare(cell), None)
    turns = np.random.default_rng(1).normal(size=(3, 3))
    with ColumnSolver(None, Watch()) as solver:
        found = findings([(check, writes)], 0.08, solver)[check.name]
        worst = found.corners[0].turned(found.corners[0].stray)
        # Some directions lie anywhere, and the others near the worst.
        others = [*turns, *(worst / 0.08 + 0.25 * turns)]
        cases = [
            corners.in_field(c.case, 0.08 * u / np.linalg.norm(u)) for c in writes for u in others
        ]
        tried = solver.rates([check.request(check.cell(own), 0.1) for own in cases], "")
    assert np.linalg.norm(worst) == near(0.08)
    assert max(rate.values[-1] for rate in tried) < 1.05 * found.rates[0].values[-1]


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


def test_a_resumed_report_solves_nothing_again(monkeypatch):
    """The stop falls inside the mean of an array, whose finished cells must be kept too."""

    class Stopping(Watch):
        saved, left = None, 12

        def tick(self, state=None):
            self.left -= 1
            if not self.left:
                self.saved = {"solved": dict(state().shared["solved"])}
                raise KeyboardInterrupt

        def resumed(self):
            return self.saved

    solved = []
    solve = rates.cell_rates
    monkeypatch.setattr(rates, "cell_rates", lambda r: solved.append(r.digest) or solve(r))
    requirements = {"reflow": 1e-9, "reflow_temperature": "150 degC"}
    changes = {"stt": None, "junction": None, "variation": {"device.diameter": {"sigma": "3 %"}}}
    cell, watch = case("datasheet", **changes, requirements=requirements), Stopping()
    with pytest.raises(KeyboardInterrupt):
        fpsphere.report(cell, workers=1, _watch=watch)
    before = len(solved)
    fpsphere.report(cell, workers=1, _watch=watch)
    assert 0 < before < len(solved)
    assert len(solved) - len(set(solved)) <= 1  # The stop may cut one solve short.


def test_a_search_for_a_limit_finds_a_cliff_and_says_when_there_is_none():
    def cliff(x):
        return Excess(-7.0, 1.0, False) if x < 3.3 else Excess(9.0, 0.0, False)

    found = LimitSearch(cliff, {1.0: cliff(1)}, 0.5).largest(0, 100)
    assert 0 <= 3.3 - found.value <= found.error < 0.02
    assert LimitSearch(cliff, {1.0: cliff(1)}, 0.5).largest(0, 3) == (3, 0, False)
    assert np.isnan(LimitSearch(cliff, {5.0: cliff(5)}, 0.5).largest(4, 100).value)


def test_numbers_are_neither_a_negative_zero_nor_broken():
    for decades in (-0.04, -1e-4, 0.04):
        assert not re.search(r"[-+]0(\.0+)? ", wording._decades(decades, False))
    text = str(_with_whole_numbers("<b> 1e-09 at -40 °C, 0.7 V"))
    assert text == "&lt;b&gt; <span>1e-09</span> at <span>-40 °C</span>, <span>0.7 V</span>"


def test_the_threshold_is_the_known_one():
    """Lee, Lee, Min and Lee (2013) give ½ − h/√2 for a weak field h along the track."""
    assert threshold_of(case("three-terminal", field__h__x="-0.02 Hk")) == near(
        0.5 - 0.02 / np.sqrt(2), rel=2e-3
    )


@pytest.mark.usefixtures("no_margins")
def test_the_report_shows_where_the_window_closes():
    requirements = {"wer": 0.01, "max_voltage": "2 V"}
    cell = case("three-terminal", **QUICK).replace({"requirements": requirements})
    result = fpsphere.report(cell)
    wer, voltage = result.summary["verdicts"]
    assert (wer["quantity"], wer["verdict"], voltage["value"]) == ("wer_settled", "met", 0.65)
    closes = result.summary["drive"]["closes_at"]
    longest = result.time_s == result.time_s.max()
    assert not result.meets[longest & (result.voltage_V > closes)].any()
    for share, passes in ((0.95, True), (1.05, False)):
        driven = cell.replace({"sot.voltage": share * closes, "time.end": "0.5 ns"})
        assert (fpsphere.run(driven).wer_settled[-1] < 0.01) == passes
    best = result.summary["least_energy"]
    assert best["energy_J"] == near(best["drive"] ** 2 / 1000 * best["pulse"], rel=1e-9)
    assert best["fails_again"]  # The least energy is that of the first swing.
    assert "More drive is not always better" in result.texts["report.html"]


@pytest.mark.usefixtures("no_margins")
def test_a_report_passes_over_pinned_numerics():
    requirements = {"retention": 1e-6, "retention_time": "10 years", "temperatures": "85 degC"}
    numerics = {"mesh": [1, 16], "scheme": "upwind"}
    summary = fpsphere.report(
        case("datasheet", numerics=numerics, requirements=requirements)
    ).summary
    assert summary["verdicts"][0]["value"] == near(2.8e-13, rel=0.03)
    assert any("numerics.mesh is not used" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("write", "volts", "limit", "joules"),
    [(("-0.65 V", "15 ns"), 0.9, "none", 569e-15), (("-0.3 V", "3 ns"), None, "none", 569e-15)],
)
@pytest.mark.usefixtures("no_margins")
def test_the_least_energy_does_not_depend_on_the_window(write, volts, limit, joules):
    requirements = {"wer": 1e-9, "max_voltage": volts}
    cell = case("datasheet", stt__voltage=write[0], time__end=write[1], requirements=requirements)
    best = fpsphere.report(cell).summary["least_energy"]
    assert best["energy_J"] == near(joules, rel=0.005)
    assert best["limit"] == limit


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


@pytest.mark.usefixtures("no_margins")
def test_the_least_energy_names_the_limit_that_binds():
    cell = case("datasheet", requirements={"wer": 1e-9, "max_voltage": "0.35 V"})
    best = fpsphere.report(cell).summary["least_energy"]
    assert (best["drive"], best["limit"]) == (0.35, "max_voltage")
    assert best["pulse"] > 30e-9  # The window ends there.


def test_the_datasheet_misses_a_read_near_the_threshold(no_margins):
    asked = {"read": "50 mV", "read_pulse": "30 ns", "read_disturb": 1e-12}
    cell = case("inputs/wide-read", stt__voltage="-0.4 V", requirements=asked)
    (verdict,) = fpsphere.report(cell, workers=1).summary["verdicts"]
    assert (verdict["verdict"], verdict["value"]) == ("missed", near(6.9e-9, rel=0.03))
