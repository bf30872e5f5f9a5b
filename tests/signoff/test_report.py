"""The datasheet from end to end."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, call, case, cli, near, rerun

import fpsphere
from fpsphere.runtime.watch import Watch
from fpsphere.studies import rates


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
    assert "requirements.retention," in page
    assert len(set(result.current_Ic)) >= 8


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


@pytest.mark.usefixtures("no_margins")
def test_a_report_passes_over_pinned_numerics():
    requirements = {"retention": 1e-6, "retention_time": "10 years", "temperatures": "85 degC"}
    numerics = {"mesh": [1, 16], "scheme": "upwind"}
    summary = fpsphere.report(
        case("datasheet", numerics=numerics, requirements=requirements)
    ).summary
    assert summary["verdicts"][0]["value"] == near(2.8e-13, rel=0.03)
    assert any("numerics.mesh is not used" in warning for warning in summary["warnings"])


def test_a_cell_in_a_stray_field_is_signed_off_in_its_own_units():
    """The write fails most in an oblique field, and nothing that is drawn may exceed it."""
    cell = fpsphere.Case(
        device={"alpha": 0.1, "delta": 25, "hk": "300 mT"},
        stt={"current": "-2.5 Ic"},
        time={"end": "7 tau"},
        requirements={"wer": 1e-4, "field": "40 mT"},
    )
    result = fpsphere.report(cell)
    (verdict,) = result.summary["verdicts"]
    assert rerun(verdict) == near(verdict["value"], rel=0.02)
    assert "40 mT at θ" in verdict["where"]
    margin = result.summary["margins"]["field"]
    required = result.summary["requirements"]["field"]
    assert (verdict["verdict"] == "met") == (margin["value"] > required)
    table = result.tables["directions"]
    assert np.diff(np.unique(table["theta_deg"].round(6))).max() < 15.001
    assert table["rate"].max() < 1.3 * verdict["value"]
    for angle in (20, 50, 80, 110):
        turned = cell.replace({"field.magnitude": "40 mT", "field.theta": f"{angle} deg"})
        found = fpsphere.run(turned.replace({"numerics": {"rates": "wer", "tolerance": 0.1}}))
        assert found.wer[-1] < 1.1 * verdict["value"]
    page = result.texts["report.html"]
    assert "1 of 1 requirement " in page
    assert 'id="directions"' in page
    assert " Oe" not in page
