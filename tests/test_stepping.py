"""Time steppers, waveforms and linear back ends."""

import re

import numpy as np
import pytest
from helpers import assert_close, case, evolve, near, system_of
from hypothesis import given
from hypothesis import strategies as st

import fpsphere
from fpsphere import InputError, SolverError, SphereMesh
from fpsphere.case.case import reduction
from fpsphere.physics.waveform import Waveform, half_way, segments
from fpsphere.solve import laguerre
from fpsphere.solve.march import FixedSteps, long_step
from fpsphere.solve.theta import ThetaMethod
from fpsphere.wer.volumes.absorption import Absorption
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


def test_a_delayed_step_delays_the_curve():
    late = [[0, 0], ["2 tau", 0], ["2 tau", "-2.1 Ic"]]
    plain, delayed = (
        fpsphere.run(c)
        for c in (case("high-damping"), case("high-damping", stt__current=late, time__end="10 tau"))
    )
    assert_close(delayed.wer[4:], plain.wer, rtol=0.01)


def test_wer_settled_is_the_wer_after_the_current_stops():
    settled = fpsphere.run(case("high-damping", time__relax="4 tau", time__end="2 tau"))
    stopped = [[0, "-2.1 Ic"], ["2 tau", "-2.1 Ic"], ["2 tau", 0]]
    forward = fpsphere.run(case("high-damping", stt__current=stopped, time__end="6 tau"))
    assert settled.wer_settled[-1] == near(forward.wer[-1], rel=0.005)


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


def noisy(count, end):
    times = np.linspace(0, end, count)
    levels = -2.5 + 0.1 * np.random.default_rng(2).normal(size=count)
    return [[f"{t} tau", f"{i} Ic"] for t, i in zip(times, levels, strict=True)]


def test_the_pieces_of_a_sparse_trace_take_few_steps_each():
    sparse = case("axial-classic", stt__current=noisy(81, 1), time__end="1 tau")
    assert fpsphere.run(sparse.replace({"numerics.rates": ["wer"]})).summary["steps"] <= 4 * 80


def test_noise_keeps_the_absorption_and_a_pulse_that_ends_has_none():
    def form(current):
        return Absorption.of(reduction(case("stt-field", stt__current=current)).problem, 1e-17)

    assert form(noisy(1001, 12)).region
    ending = form([["0 tau", "-2.5 Ic"], ["8 tau", "-2.5 Ic"], ["9 tau", "0 Ic"]])
    assert ending.region is None


@pytest.mark.parametrize("apart", [-1, 1, 3])
def test_corners_that_differ_by_rounding_act_as_one(apart):
    def wer(corner):
        current = [[0, 0], ["0.41 tau", "-1 Ic"], ["0.6 tau", "-2 Ic"]]
        field = [0, 0, [[0, 0], [f"{corner} tau", "0.1 Hk"]]]
        return fpsphere.run(case("axial-classic", stt__current=current, field__h=field)).wer

    assert_close(wer(0.41 + apart * np.spacing(0.41)), wer(0.41), rtol=1e-3)


@pytest.mark.parametrize(
    ("times", "values", "onset", "least"),
    [
        ((0, 1), (0, 2), 0.5, 1),
        ((0, 1, 1), (0, 0, 2), 1, 2),
        ((0, 1, 2, 3), (0, 2, 2, 0), 0.5, 0),
    ],
)
def test_half_way_gives_every_level_from_then_on(times, values, onset, least):
    tau, later = half_way(segments([Waveform.constant(1.0), Waveform(times, values)], 4.0))
    assert (tau, later[:, 1].min(), later[:, 1].max()) == (onset, least, 2)


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(-5, 5)), min_size=1, max_size=60))
def test_stretches_cover_the_time_and_give_the_waveform_back(points):
    times, values = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    wave = Waveform(tuple(t / 100 for t in times), tuple(map(float, values)))
    parts = segments([wave], 3.0)
    assert [0.0, *(part.end for part in parts)] == [*(part.start for part in parts), 3.0]
    for part in parts:
        inside = part.start + (part.end - part.start) * np.array([0.1237, 0.5113, 0.9371])
        assert_close(part.at(inside)[:, 0], wave(inside), atol=1e-9)


PINNED = {"mesh": [24, 64], "dt": "0.25 tau"}


@pytest.mark.parametrize("scheme", ["high-order", "sg"])
@pytest.mark.parametrize(
    ("numerics", "solver"),
    [
        ({"backend": "scipy"}, "LU"),
        ({"petsc_options": "-pc_factor_mat_solver_type mumps"}, "mumps"),
        ({"petsc_options": "-ksp_type bcgs -pc_type ilu -pc_factor_levels 4"}, "bcgs + ilu"),
    ],
)
def test_every_solver_gives_the_same_tail(numerics, solver, scheme):
    common = {**PINNED, "scheme": scheme}
    plain, other = (
        fpsphere.run(case("high-damping", numerics=common | n, time__relax="1 tau"))
        for n in ({}, numerics)
    )
    assert solver in other.summary["linear_solver"]
    assert_close(other.wer_settled, plain.wer_settled, rtol=1e-7)


@pytest.mark.parametrize(
    "options", ["-pc_type none -ksp_max_it 2", "-ksp_type preonly -pc_type jacobi"]
)
def test_a_diverged_solve_is_an_error(options):
    with pytest.raises(SolverError, match="diverged"):
        fpsphere.run(case("high-damping", numerics={**PINNED, "petsc_options": options}))
    assert (
        fpsphere.run(case("high-damping", numerics=PINNED))
        .summary["linear_solver"]
        .startswith("preonly + lu")
    )


def test_mistyped_petsc_options_are_reported():
    result = fpsphere.run(
        case("high-damping", numerics={**PINNED, "petsc_options": "-ksp_tpye cg -ksp_rtol 1e-13"})
    )
    assert ["-ksp_tpye" in w for w in result.warnings if "PETSc" in w] == [True]
    with pytest.raises(InputError, match="petsc_options"):
        fpsphere.run(case("high-damping", numerics={**PINNED, "petsc_options": "-pc_type lux"}))
