"""The well in which a cell starts."""

import numpy as np
from helpers import assert_meets_reference, case

import fpsphere


def test_the_start_is_the_well_and_not_the_hemisphere():
    cell = case("long/opposed-write", time__every="1 tau")
    solved = fpsphere.run(cell)
    assert_meets_reference(solved, "long/opposed-write")
    counted = fpsphere.trajectories(
        cell.replace({"time.end": "5 tau", "device.alpha": 0.1}), 50_000
    )
    assert (abs(counted.wer - solved.wer[:6]) <= counted.wer_high - counted.wer_low).all()
    rho, _ = fpsphere.fipy_equation(cell.replace({"numerics.mesh": [1, 400]}))
    assert rho.value[np.cos(rho.mesh.y.value) < 0.59].max() == 0


def test_a_field_that_leaves_no_well_is_named():
    warnings = fpsphere.info(case("axial-classic", field__h=["0.7 Hk", 0, "-0.5 Hk"]))["warnings"]
    assert any("no minimum" in warning for warning in warnings)
