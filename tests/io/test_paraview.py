"""The script for ParaView, and its choices. None of this needs ParaView."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, assert_close, call, case, near, python

import fpsphere
from fpsphere.data import paraview_density as script
from fpsphere.grid import Grid

X, Y, Z = np.eye(3)
GRID = Grid(np.linspace(0, 2 * np.pi, 129), np.linspace(0, np.pi, 65))
CELLS = script.Cells(GRID.points(*GRID.centres()).reshape(3, -1).T, GRID.areas)


def peak_at(direction, sharpness=200):
    rho = np.exp(sharpness * (CELLS.centres @ direction - 1))
    return rho / (rho @ CELLS.areas)


def degrees_between(one, other):
    return math.degrees(math.acos(min(one @ other, 1)))


def test_a_result_carries_the_script_for_as_long_as_it_has_snapshots(monkeypatch):
    # The flat pictures would take most of the time.
    monkeypatch.setattr("fpsphere.plots.pictures.of", lambda _: {})
    small = {"numerics__mesh": [8, 16], "time__end": "0.5 tau"}
    result = fpsphere.run(case("high-damping", output__snapshots=2, **small))
    result.save("out")
    result.save("out", force=True)
    copy = Path("out/paraview_density.py")
    assert copy.read_bytes() == (ROOT / "postprocess" / copy.name).read_bytes()
    assert [path.name for path in Path("out").glob("*.py")] == [copy.name]
    assert copy.name in fpsphere.load_result("out").summary["files"]
    assert "--array" in call(python("-I", copy, "--help")).stdout
    # The copy finds its own folder, and so gets as far as needing ParaView.
    assert "Run it with pvpython" in call(python("-I", copy), status=2).stderr

    fpsphere.run(case("high-damping", **small)).save("out", force=True)
    assert not copy.exists()


def test_the_folder_is_named_by_an_argument_or_by_the_environment(monkeypatch):
    for name in ("argument", "variable", "own"):
        Path(name).mkdir()
        Path(name, "density.pvd").touch()
    own = Path("own/paraview_density.py")
    monkeypatch.setenv("FPSPHERE_RUN", "variable")
    options = script.parse(["argument", "picture.png"])
    assert options.out == Path("picture.png")
    assert script.find_folder(options.folder, own) == Path("argument")
    assert script.find_folder(None, own) == Path("variable")
    with pytest.raises(script.ViewError, match=r"has no density\.pvd"):
        script.find_folder("elsewhere", own)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out a.gif", "must end in"),
        ("--animate", "needs --out"),
        ("cell a.png --out b.png", "Both"),
        ("--camera 0 0 0", "must be a direction"),
        ("--size 300 900", "--size"),
        ("--colour red", "See --help"),
    ],
)
def test_bad_options_are_named(words, message):
    with pytest.raises(script.ViewError, match=message):
        script.parse(words.split())


def test_an_array_that_an_older_result_lacks_is_explained():
    assert script.choose_array("log10_rho", ["rho", "log10_rho"]) == "rho"
    with pytest.raises(script.ViewError, match=r"It has rho, drift\..*older releases"):
        script.choose_array("failing", ["rho", "drift"])


def test_the_time_is_the_nearest_snapshot(capsys):
    times = [0, 2, 4, 6, 8.004]
    for wanted, index in {None: 1, "last": 4, "4": 2, "6 tau": 3, "8.01": 4, "1ns": 1}.items():
        assert script.choose_time(wanted, times, 0.5e-9) == index
    assert not capsys.readouterr().out
    assert script.choose_time("3.3", times, None) == 2
    assert "nearest to tau = 3.3 is at 4" in capsys.readouterr().out
    for wanted, message in {"9": "to 8.004", "1 ns": "in tau", "soon": "not a time"}.items():
        with pytest.raises(script.ViewError, match=message):
            script.choose_time(wanted, times, None)


def test_the_scale_reaches_below_the_cells_that_make_the_rate():
    rho = np.array([peak_at(-Z) + 2e-11 * peak_at(Z)])
    rate = script.least_rate("rho", rho, rho, CELLS, Z)
    assert rate == near(2e-11)
    assert script.choose_scale("rho", rho, rate) == (near(1e-14), 100, True)
    chance = np.array([np.where(CELLS.centres[:, 2] > 0, 1 + 1e-9, 1e-40)])
    assert script.least_rate("chance_to_fail", chance, rho, CELLS, Z) == near(2e-11)
    assert script.choose_scale("chance_to_fail", chance, 2e-11) == (near(1e-14), 1, True)

    Path("summary.json").write_text(json.dumps({"floor": 1e-12, "snapshots": {"floor": 1e-8}}))
    assert script.floor_of(script.read_summary(Path())) == 1e-8


def test_one_scale_shows_the_peak_of_every_time_and_stays_within_the_data():
    values = np.array([[50, 1e-30], [0.05, 1e-30], [np.nan, np.nan]])
    assert script.choose_scale("failing", values, math.inf) == (near(1e-7), 100, True)
    counted = np.array([[0, 0.002, 3]])
    assert script.choose_scale("rho", counted, 1e-12) == (near(1e-3), 10, True)
    assert script.choose_scale("drift", counted, math.inf) == (0, 3, False)
    with pytest.raises(script.ViewError, match="failing has no values"):
        script.choose_scale("failing", values[2:], math.inf)
    with pytest.raises(script.ViewError, match="above 0"):
        script.choose_scale("rho", counted, 1e-12, ends=(0, 1))


def test_the_colour_bar_has_round_labels():
    labels = script.scale_labels(script.Scale(1e-10, 100, True))
    assert " ".join(labels.values()) == "10⁻¹⁰ 10⁻⁸ 10⁻⁶ 10⁻⁴ 10⁻² 1 10²"
    assert list(script.scale_labels(script.Scale(0, 7, False))) == list(range(8))


def test_negative_and_missing_cells_are_reported():
    assert script.flaws(np.array([[1.0, 0.0]])) == []
    negative, missing = script.flaws(np.array([[1, -2e-4, np.nan, np.nan]]))
    assert "25 % of the mesh is negative, down to -2.0e-04" in negative
    assert "50 % of the mesh has no value" in missing


@pytest.mark.parametrize("pole", [Z, -Z, X, script.unit(script.OBLIQUE)])
def test_the_camera_faces_the_peak_and_keeps_the_equator_in_sight(pole):
    def camera(values):
        return script.choose_camera(script.find_peak(values, CELLS, pole), pole)

    sideways = script.unit(np.cross(pole, X + 2 * Y) - 0.3 * pole)
    assert degrees_between(camera(peak_at(sideways)), sideways) < 3
    assert degrees_between(camera(peak_at(-pole)), -pole) == near(35)
    ring = np.exp(-50 * (CELLS.centres @ pole - 0.5) ** 2)
    assert degrees_between(camera(ring), pole) == near(60, margin=4)
    assert_close(script.circle_about(pole) @ pole, 0, atol=1e-12)


def test_the_start_is_where_a_field_has_tilted_it():
    tilted = script.unit(Z + 0.2 * X)
    assert degrees_between(script.find_start(peak_at(tilted), CELLS, Z), tilted) < 0.1
    assert_close(script.find_start(peak_at(X, sharpness=0), CELLS, Z), Z)
