"""The solver against curves that were computed in other ways."""

import harmonics
import numpy as np
import pytest
from devices import random_device
from helpers import DATA, assert_close, assert_meets_reference, case, reference

import fpsphere


def test_the_harmonics_meet_the_references():
    for name, degree, order in (("high-damping", 96, 44), ("axial-classic", 200, 0)):
        found = harmonics.rates(case(name), degree, order, 60)["wer"]
        assert_close(found, reference(name)[1], rtol=2e-3)


@pytest.mark.parametrize(("seed", "order"), [(7, 0), (19, 0), (31, 0), (4, 30)])
def test_error_bars_hold_on_random_devices(seed, order):
    device = fpsphere.Case(**random_device(seed))
    result = fpsphere.run(device, workers=1)
    assert result.converged
    for name, truth in harmonics.rates(device, 130 if order else 260, order, 100).items():
        apart, seen = abs(result.table[name][1:] - truth), truth > 1e-9
        assert (apart <= 2 * result.table[f"{name}_error"][1:] + 1e-3 * truth)[seen].all()


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("read-field", "p_switch"),
        ("stt-magnet", "wer"),
        ("stt-stray", "wer"),
        ("stt-ellipse", "wer"),
        ("stt-canted", "wer_settled"),
        ("sot-z", "wer_settled"),
        ("sot-stt", "wer_settled"),
    ],
)
def test_ordinary_cells_meet_their_curves(name, rate):
    rows = {"time__every": "2 tau"} if name == "read-field" else {}
    result = fpsphere.run(case(f"cells/{name}", numerics__rates=[rate], **rows))
    assert_meets_reference(result, f"cells/{name}", floor=1e-10)
    assert np.isnan(result.table["wer" if rate != "wer" else "p_switch"]).all()


def test_an_in_plane_cell_agrees_with_trajectories():
    cell = case("cells/sot-y", time__end="0.4 tau", time__every="0.1 tau", numerics__rates=["wer"])
    solved, counted = fpsphere.run(cell), fpsphere.trajectories(cell, 20_000)
    assert 0 < counted.wer[-1] < 0.5
    assert (abs(counted.wer - solved.wer) <= counted.wer_high - counted.wer_low).all()


@pytest.mark.parametrize("name", sorted(path.stem for path in DATA.glob("*.toml")))
def test_default_numerics_meet_the_reference_within_their_error_bar(name):
    result = fpsphere.run(case(name))
    tau, truth = reference(name.removesuffix("-si"))
    quantity = "wer_settled" if name.endswith("settled") else "wer"
    values, errors = (result.table[quantity + end][1:] for end in ("", "_error"))
    above = truth >= 1e-12
    assert result.converged
    assert result.summary["backend"] == "petsc"
    assert_close(result.tau[1:], tau)
    assert_close(values[above], truth[above], rtol=0.01)
    assert (abs(values - truth) <= 2 * errors + 0.002 * truth).all()
    assert any("time.relax" in w for w in result.warnings) == (name in ("sot", "sot-si"))
