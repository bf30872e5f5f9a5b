"""Demagnetising factors and anisotropies."""

from cells import junction_cell
from helpers import DATA, assert_close, assert_same, case, near

import fpsphere
from fpsphere.physics import device


def test_exact_demagnetising_factors():
    wide = fpsphere.load_case(DATA / "inputs/wide-disc.toml")
    exact = fpsphere.run(wide.replace({"device.demag": "exact"}))
    assert exact.wer[-1] == near(7.04e-5, rel=0.01)
    assert not exact.warnings
    assert "device.demag" in fpsphere.info(wide)["warnings"][0]
    assert device.elliptic_factors(36, 36, 1.9)[2] == near(0.87133, margin=1e-5)
    assert_close(device.prism_factors(3, 3, 3), 1 / 3)
    assert_close(device.elliptic_factors(2, 1, 1e4), [1 / 3, 2 / 3, 0], atol=1e-3)
    assert device.prism_factors(1e5, 2, 1)[1] == near(0.35221, margin=1e-4)


def test_a_volume_anisotropy_adds_to_the_interfaces():
    assert_same(
        junction_cell(device__ki="0.86 mJ/m^2", device__ku="100 kJ/m^3"), junction_cell(), 1e-6
    )


def test_a_second_order_anisotropy_raises_the_barrier():
    found = fpsphere.info(case("long/retention-axial", device__hk2="0.2 Hk"))
    assert found["barrier_kT"] == near(60 * 1.1)
