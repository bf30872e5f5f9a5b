"""The files of a run of trajectories, and `compare`."""

import numpy as np
from helpers import case, near

import fpsphere


def test_the_files_of_a_run():
    import pyvista

    fpsphere.trajectories(case("high-damping", time__end="2 tau"), 2000).save("out")
    last = pyvista.get_reader("out/density.pvd")
    last.set_active_time_value(2.0)
    sphere = last.read()[0].compute_cell_sizes()
    assert sphere["rho"] @ sphere["Area"] == near(1, rel=0.01)
    assert pyvista.read("out/paths.vtp").n_lines == 8
    density = np.genfromtxt("out/switching.csv", delimiter=",", names=True)["density"]
    assert 0.5 * density.sum() == near(fpsphere.load_result("out").p_switch[-1])


def test_compare_tells_right_from_wrong():
    coarse = case("high-damping", time__end="3 tau", numerics__mesh=[32, 128])
    result = fpsphere.compare(coarse, 100_000, schemes=["high-order", "upwind"], workers=1)
    agrees = {name: verdict["agrees"] for name, verdict in result.summary["verdicts"].items()}
    assert agrees == {"high-order": True, "upwind": False, "classic-1d": False}
    assert "field across the easy axis" in result.summary["message"]
    result.save("out")
    assert {"compare.png", "densities.png", "switching.csv"} <= set(
        fpsphere.load_result("out").summary["files"]
    )
