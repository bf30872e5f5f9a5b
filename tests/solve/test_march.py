"""Time steppers: their orders, their stability and their work under a waveform."""

import re

import numpy as np
import pytest
from axial_cell import Cell
from cells import noisy
from helpers import assert_close, case, evolve, near, system_of

import fpsphere
from fpsphere import InputError, SphereMesh
from fpsphere.case.case import reduction
from fpsphere.solve import laguerre
from fpsphere.solve.march import FixedSteps, long_step
from fpsphere.solve.theta import ThetaMethod
from fpsphere.wer.volumes.orientation import Orientation

RAMP = [[0, "-0.5 Ic"], ["1 tau", "-2 Ic"]]
PULSE = [[0, 0], ["1 tau", "-3 Ic"], ["4 tau", "-3 Ic"], ["5 tau", 0]]


@pytest.mark.parametrize(
    ("stepper", "current", "counts", "order"),
    [
        (ThetaMethod(0.0), "-2 Ic", (400, 800), 1),
        (ThetaMethod(0.5), "-2 Ic", (20, 40), 2),
        (ThetaMethod(0.5), RAMP, (20, 40), 2),
        (ThetaMethod(1.0), RAMP, (80, 160), 1),
        (long_step, RAMP, (20, 40), 4),
        (long_step, "-2 Ic", (6, 12), 7),
    ],
)
def test_order_in_time(stepper, current, counts, order):
    problem = reduction(case("axial-classic", device__delta=10, stt__current=current)).problem
    mesh = SphereMesh(1, 48)
    start = np.append(Orientation(problem).start_density(mesh.grid), 0)

    def solved(method, count):
        system = system_of(problem.model, mesh, "high-order")
        return evolve(system, FixedSteps(method, 1 / count), problem.model, start, 1.0)[:24]

    coarse, fine = (abs(solved(stepper, n) - solved(long_step, 400)).max() for n in counts)
    assert order - 0.4 < np.log2(coarse / fine) < order + 1


@pytest.mark.parametrize("method", [laguerre.ACCURATE, laguerre.DAMPING])
def test_long_steps_are_l_stable_and_have_their_order(method):
    def growth(z):
        return np.polyval([*method.weights[::-1], 1], 1 - 1 / (1 - z / method.ratio))

    assert abs(growth(1j * np.logspace(-2, 6, 5000))).max() <= 1 + 1e-12
    assert abs(growth(-1e6)) < 1e-9
    errors = [abs(growth(z) - np.exp(z)) for z in (-0.3, -0.15)]
    assert np.log2(errors[0] / errors[1]) == near(method.order + 1, margin=0.4)


@pytest.mark.parametrize("scheme", ["high-order", "central", "sg"])
def test_an_unstable_explicit_step_is_refused_and_its_limit_works(scheme):
    def run(dt):
        numerics = {"scheme": scheme, "mesh": [1, 128], "stepper": "theta", "theta": 0, "dt": dt}
        return fpsphere.run(case("axial-classic", numerics=numerics, time__end="4 tau"))

    with pytest.raises(InputError, match=r"numerics\.dt.*unstable") as refusal:
        run("0.1 tau")
    limit = re.search(r"limit is (\S+ tau)", str(refusal.value))[1]
    assert run(limit).wer[-1] == near(0.30268, rel=0.1)


def test_a_constant_drive_is_factorised_once_and_a_ramp_seldom():
    numerics = {"scheme": "central", "mesh": [1, 512], "stepper": "theta", "dt": "2e-3 tau"}
    square = fpsphere.run(case("axial-classic", numerics=numerics, time__end="6 tau"))
    ramped = fpsphere.run(
        case("axial-classic", numerics=numerics, time__end="6 tau", stt__current=PULSE)
    )
    chosen = fpsphere.run(case("axial-classic", time__end="6 tau", stt__current=PULSE))
    assert square.summary["factorisations"] == 1
    assert ramped.summary["factorisations"] < 30
    assert_close(ramped.wer, chosen.wer, rtol=3e-3)


@pytest.mark.parametrize("held", [False, True])
def test_a_noisy_trace_is_smoothed_without_changing_the_answer(held):
    times, levels = np.linspace(0, 6, 1001), -2.5 + 0.1 * np.random.default_rng(1).normal(size=1001)
    if held:
        times, levels = np.repeat(times, 2)[1:], np.repeat(levels, 2)[:-1]
    trace = [[f"{t} tau", f"{i} Ic"] for t, i in zip(times, levels, strict=True)]
    common = {"stt__current": trace, "time__end": "6 tau"}
    fast = fpsphere.run(case("axial-classic", **common))
    slow = fpsphere.run(
        case("axial-classic", numerics={"mesh": [1, 192], "dt": "0.003 tau"}, **common)
    )
    assert fast.summary["steps"] < 500
    assert (abs(fast.wer - slow.wer) <= 2 * fast.wer_error + 1e-12).all()


def test_the_pieces_of_a_sparse_trace_take_few_steps_each():
    sparse = case("axial-classic", stt__current=noisy(81, 1), time__end="1 tau")
    assert fpsphere.run(sparse.replace({"numerics.rates": ["wer"]})).summary["steps"] <= 4 * 80


@pytest.mark.parametrize("hz", [0.0, 0.04])
def test_a_logarithmic_clock_does_not_empty_the_far_well(hz):
    """Its first long row is early, so that the rate back takes many iterations to settle."""
    cell = fpsphere.Case(
        device={"alpha": 0.012, "delta": 62, "hk": 2.3e5},
        field={"h": [0, 0, f"{hz} Hk"]},
        time={"end": 3e8, "spacing": "log"},
        numerics={"rates": "p_switch"},
    )
    true = Cell(0.012, 62, 2.3e5, hz=hz * 2.3e5).flipped(3e8)
    assert fpsphere.run(cell, workers=1).p_switch[-1] == near(true, rel=0.01)
