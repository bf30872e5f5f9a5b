"""Long ramps on a line of cells: the band matrices, and the implicit steps."""

import numpy as np
import pytest
from helpers import assert_close, case, system_of

import fpsphere
from fpsphere import SphereMesh
from fpsphere.case.case import reduction

RAMP = [[0, "-0.5 Ic"], ["300 tau", "-1 Ic"]]


@pytest.mark.parametrize("transposed", [False, True])
def test_the_band_is_the_matrix_of_the_back_end(transposed):
    model = reduction(case("axial-classic", stt__current=RAMP)).problem.model
    system = system_of(model, SphereMesh(1, 64), "high-order", 300)
    vector = np.random.default_rng(0).uniform(size=65)
    band = system.factorise_briefly(model.drive(100), 7.0)
    assert system.backend.solver == "band LU"
    system.factorisation = None
    usual = system.factorise(model.drive(100), 7.0)
    assert_close(band.product(vector, transposed), usual.product(vector, transposed), atol=1e-12)
    assert_close(band.inverse(vector, transposed), usual.inverse(vector, transposed), rtol=1e-8)


def test_a_back_end_that_is_asked_for_does_the_solves():
    changes = {"stt__current": RAMP, "time": {"end": "300 tau"}, "numerics__tolerance": 0.1}
    cell = case("axial-classic", **changes, numerics__rates=["wer"], numerics__floor=1e-3)
    usual, asked = (fpsphere.run(cell.replace({"numerics.backend": b})) for b in ("auto", "petsc"))
    assert usual.summary["linear_solver"] == "band LU"
    assert "lu (petsc)" in asked.summary["linear_solver"]
    assert_close(asked.wer, usual.wer, rtol=1e-6, atol=1e-12)


def test_the_transient_of_a_step_is_not_lost_in_a_long_ramp():
    """Within its first τ, a ramp of 1e4 τ is a constant current."""
    rows = {"end": "1e4 tau", "every": "2 tau"}
    ramp = [[0, "-0.6 Ic"], ["1e4 tau", "-0.6001 Ic"]]
    slow, constant = (
        fpsphere.run(case("axial-classic", stt__current=current, time=rows))
        for current in (ramp, "-0.6 Ic")
    )
    early = (slow.tau < 100) & (constant.p_switch > 1e-12)
    assert slow.tau[early][0] < 5
    assert_close(slow.p_switch[early], constant.p_switch[early], rtol=0.01)
