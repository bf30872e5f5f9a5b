"""The worst direction of a sweep, with a formula in the place of the solver."""

from itertools import product

import numpy as np
from helpers import case, near

from fpsphere.studies.design.immunity import Solved, worst_direction
from fpsphere.studies.rates import Rates

CELL = case("axial-classic", field={"magnitude": "0.1 Hk"})


class Formula:
    """A solver whose ln(rate) is a function of θ and φ, in degrees, and of Δ."""

    width = 1

    def __init__(self, log):
        self.log = log
        self.asked = []

    def rates(self, requests, label):
        found = []
        for request in requests:
            theta, phi = (np.degrees(request.case.get(f"field.{n}") or 0) for n in ("theta", "phi"))
            self.asked.append((round(theta, 4), round(phi, 4)))
            value = np.exp(self.log(theta, phi, request.case.get("device.delta")))
            found.append(Rates(np.array([value]), np.array([1e-4 * value]), True, []))
        return found


def searched(log, thetas, phis=(0,), deltas=(60,), failed=()):
    swept = []
    for theta, phi, delta in product(thetas, phis, deltas):
        angles = {"field.theta": np.radians(theta), "field.phi": np.radians(phi)}
        value = np.exp(log(theta, phi, delta))
        if theta not in failed:
            swept.append(Solved(angles, {"device.delta": delta}, value, 1e-4 * value))
    solver = Formula(log)
    found = worst_direction(CELL, swept, "wer", solver)
    assert not set(solver.asked) & set(product(thetas, phis))
    return found


def assert_top(found, log, **degrees):
    assert found["value"] <= np.exp(log) <= found["value"] + found["error"] < 1.03 * np.exp(log)
    for name, angle in degrees.items():
        key = f"field.{name}"
        assert abs(found["angles"][key] - np.radians(angle)) <= found["angle_errors"][key] < 0.1


def test_a_lower_top_of_the_grid_can_be_the_worst():
    def log(theta, phi, delta):
        return max(-10 - ((theta - 30) / 30) ** 2, -9.5 - ((theta - 133) / 15) ** 2)

    assert_top(searched(log, range(0, 181, 30)), -9.5, theta=133)


def test_the_worst_can_be_at_another_value_of_a_second_key():
    def log(theta, phi, delta):
        return -10 - ((theta - 30) / 30) ** 2 if delta == 60 else -9.5 - ((theta - 73) / 15) ** 2

    found = searched(log, range(0, 121, 30), deltas=(60, 50))
    assert_top(found, -9.5, theta=73)
    assert found["point"]["device.delta"] == 50


def test_a_top_just_inside_the_range_is_found():
    assert_top(
        searched(lambda theta, *_: -9 - ((theta - 84) / 15) ** 2, (30, 60, 90)), -9, theta=84
    )


def test_a_top_beyond_the_range_gives_its_edge():
    found = searched(lambda theta, *_: theta / 10 - 20, (30, 60, 90))
    assert found["point"]["field.theta"] == "90 deg"
    assert found["error"] == near(1e-4 * found["value"])


def test_phi_goes_round():
    def log(theta, phi, delta):
        return -9 - ((theta - 50) / 30) ** 2 + 3 * (np.cos(np.radians(phi - 340)) - 1)

    for phis in range(0, 301, 60), range(-180, 181, 60):
        assert_top(searched(log, (30, 60, 90), phis), -9, theta=50, phi=340)


def test_a_point_that_failed_is_not_solved_again():
    found = searched(
        lambda theta, *_: -9 - ((theta - 40) / 30) ** 2, range(0, 151, 30), failed=[90]
    )
    assert_top(found, -9, theta=40)
