"""Numerics that the user pins, and the warnings about them."""

import pytest
from helpers import assert_close, case, reference

import fpsphere
from fpsphere.wer.volumes import system


@pytest.mark.parametrize(
    ("name", "numerics", "words"),
    [
        ("sot", {"scheme": "central", "mesh": [32, 128], "dt": "0.1 tau"}, "negative part"),
        ("stt-field", {"mesh": [24, 48], "dt": "0.1 tau"}, "negative part"),
        ("stt-field", {"scheme": "sg", "mesh": [32, 128], "dt": "0.1 tau"}, "diffusion of its own"),
        ("stt-axial", {"mesh": [1, 256], "theta": 1, "dt": "0.05 tau"}, "step is too coarse"),
    ],
)
def test_coarse_pinned_numerics_warn(name, numerics, words):
    result = fpsphere.run(case(name, numerics=numerics))
    assert any(words in warning for warning in result.warnings)
    assert (result.wer >= 0).all()


@pytest.mark.parametrize(
    "numerics", [{"mesh": [1, 256]}, {"scheme": "central", "mesh": [1, 1024]}, {"dt": "0.01 tau"}]
)
def test_adequate_pinned_numerics_do_not(numerics):
    result = fpsphere.run(case("stt-axial", numerics=numerics))
    assert not result.warnings
    assert_close(result.wer[1:], reference("stt-axial")[1], rtol=0.01)


@pytest.mark.parametrize("backend", ["petsc", "scipy"])
def test_a_tail_is_not_left_in_the_rounding_of_the_peak(backend):
    for cells in (384, 512, 640, 1024):
        result = fpsphere.run(case("stt-axial", numerics={"mesh": [1, cells], "backend": backend}))
        assert_close(result.wer[1:], reference("stt-axial")[1], rtol=1e-3)


@pytest.mark.parametrize("name", ["axial-classic", "long/retention-axial"])
def test_a_leak_shows_in_the_mass_error(name, monkeypatch):
    cell = case(name, numerics={"mesh": [1, 320], "rates": ["wer"]})
    assert fpsphere.run(cell).summary["mass_error"] < 1e-7
    closed = system._with_sink
    monkeypatch.setattr(
        system,
        "_with_sink",
        lambda grid, matrix, *rest: closed(
            grid, matrix + system.sparse.diags(1e-5 * grid.areas), *rest
        ),
    )
    assert fpsphere.run(cell).summary["mass_error"] > 1e-5
