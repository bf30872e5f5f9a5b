"""The verdicts on a fitted case."""

import pytest
from axial_cell import Cell
from helpers import near

import fpsphere
from fpsphere.runtime.watch import Watch
from fpsphere.signoff.report import Datasheet
from fpsphere.studies.design.columns import ColumnSolver

YEARS = 10 * 365.25 * 86400
MISSED = [{"file": "counts.csv", "line": 9, "key": "stt.current", "drive": -80e-6}]


def cell(requirements, current="-70 uA", **fitted):
    return fpsphere.Case(
        device={"alpha": 0.01, "delta": 60, "hk": 2e5},
        stt={"current": current, "critical_current": "40 uA"},
        time={"end": "30 ns"},
        requirements={"retention_time": YEARS} | requirements,
        fitted={"free": ["device.delta"], "values": [60], "standard_errors": [1.2]} | fitted,
    )


@pytest.mark.parametrize(
    ("limit", "word"), [(1e-10, "missed"), (3e-9, "undecided"), (2e-8, "undecided"), (1e-6, "met")]
)
def test_a_limit_inside_the_interval_is_undecided(verdicts_of, limit, word):
    verdict = verdicts_of(cell({"retention": limit}))["retention"]
    ends = [Cell(0.01, 60 * 1.04**sign, 2e5).flipped(YEARS) for sign in (1, -1)]
    assert [verdict["low"], verdict["high"]] == near(ends, rel=0.02)
    assert (verdict["verdict"], verdict["dominant_key"]) == (word, "device.delta")


def test_no_write_is_met_where_the_model_missed_its_data(verdicts_of):
    asked = {"wer": 1e-6, "retention": 1e-6}
    for current, word in (("-70 uA", "met"), ("-80 uA", "undecided")):
        verdicts = verdicts_of(cell(asked, current, missed=MISSED))
        assert (verdicts["wer"]["verdict"], verdicts["retention"]["verdict"]) == (word, "met")


def test_the_window_marks_where_the_model_missed_its_data():
    with ColumnSolver(1, Watch()) as solver:
        sheet = Datasheet(cell({"wer": 1e-6}, missed=MISSED), solver)
        drive = sheet.window()["drive"]
    table = sheet.tables["window"]
    beyond = table["current_A"] >= 80e-6
    assert drive["missed_from"] == near(80e-6, rel=2e-3)
    assert list(table["model_missed"] > 0) == list(beyond)
    assert (table["meets"][beyond].any(), table["meets"][~beyond].any()) == (False, True)


def test_the_words_lost_have_an_interval(verdicts_of):
    chip = cell({"words_lost": 1}).replace({"chip": {"words": 1e9, "writes": 0}})
    verdict = verdicts_of(chip)["words_lost"]
    true = [Cell(0.01, 60 * 1.04**sign, 2e5).flipped(YEARS) ** 2 * 2556e9 for sign in (1, -1)]
    assert [verdict["low"], verdict["high"]] == near(true, rel=0.04)


@pytest.mark.parametrize(
    "doubt",
    [
        {"missed": [MISSED[0] | {"early": True}]},
        {"converged": False},
        {"undetermined": ["device.delta"]},
    ],
)
def test_a_retention_is_not_met_by_a_fit_that_is_in_doubt(verdicts_of, doubt):
    assert verdicts_of(cell({"retention": 1e-6}, **doubt))["retention"]["verdict"] == "undecided"
