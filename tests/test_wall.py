"""The barrier of a layer that reverses by a domain wall."""

import numpy as np
import pytest
from helpers import DATA, case, near

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.studies.retention import retention_figures

BARRIERS = np.loadtxt(DATA / "wall" / "barriers.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize(("diameter", "along", "across", "barrier"), BARRIERS.tolist())
def test_barrier_reference(diameter, along, across, barrier):
    field = [f"{across} Hk", 0, f"{along} Hk"]
    cell = case("wall/disc", device__diameter=f"{diameter} nm", field__h=field)
    found = retention_figures(reduction(cell), None, dwell=False)
    assert found["barrier_kT"] == near(barrier, rel=0.02)
    assert found["reversal"] == ("coherent" if diameter == 25 else "wall")
    assert found["barrier_kT"] <= found["macrospin_barrier_kT"]


def test_a_small_cell_is_the_macrospin():
    small = case("wall/disc", device__diameter="25 nm")
    found, plain = map(fpsphere.run, (small, small.replace({"device.exchange": None})))
    np.testing.assert_array_equal(found.p_switch, plain.p_switch)


def test_retention_is_that_of_a_macrospin_with_the_solved_barrier():
    found = fpsphere.run(case("wall/disc", device__diameter="40 nm")).summary
    device = {"alpha": 0.01, "hk": "240 kA/m", "delta": found["barrier_kT"]}
    plain = fpsphere.run(fpsphere.Case(device=device, time={"end": "10 years"})).summary
    assert found["lifetime_s"] == near(plain["lifetime_s"], rel=0.01)
    assert any("estimates" in note for note in found["warnings"])


def test_a_long_bar_has_the_barrier_of_a_straight_wall():
    size = {"device.diameter": None, "device.length": "300 nm", "device.width": "30 nm"}
    cell = case("wall/disc").replace(size | {"device.shape": "rectangle"})
    tension = 4 * np.sqrt(15e-12 * 2e-7 * np.pi * 1.2e6 * 2.4e5)
    barrier = tension * 30e-9 * 1.5e-9 / (1.380649e-23 * 300)
    assert fpsphere.run(cell).summary["barrier_kT"] == near(barrier, rel=0.02)


def test_a_wide_cell_without_exchange_is_warned_of():
    found = fpsphere.run(case("wall/disc", device__exchange=None))
    assert any("device.exchange" in warning for warning in found.warnings)


def test_a_read_near_the_threshold_is_warned_of_without_exchange():
    found = fpsphere.run(case("inputs/wide-read", stt__voltage="-55 mV", device__exchange=None))
    assert any("device.exchange" in warning for warning in found.warnings)
