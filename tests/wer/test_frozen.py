"""Frozen numerics agree with chosen ones, give slopes, and say where they do not serve."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, call, case, near, python

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.pathint.interpolation import interpolated, stencils_at
from fpsphere.wer.frozen import freeze, freeze_exchange
from fpsphere.wer.job import solve
from fpsphere.wer.two_state.exchange import steady_exchange
from fpsphere.wer.volumes.energy import ENERGY

STEP, WIDE_STEP = 1e-4, 0.01
HEAT = {"thermal__resistance": "0.2 K/uW", "thermal__time_constant": "1 ns"}


def reduced_cell(current, end, across=0.0, alpha=0.1, delta=40, relax=None, **numerics):
    return fpsphere.Case(
        device={"alpha": alpha, "delta": delta},
        stt={"current": current if isinstance(current, list) else f"{current} Ic"},
        field={"h": [f"{across} Hk", 0, 0]},
        time={"end": f"{end} tau"} | ({"relax": relax} if relax else {}),
        numerics=numerics,
    )


def waveform(*points):
    return [[f"{tau} tau", f"{level} Ic"] for tau, level in points]


def wide_cell(x):
    pulse = [["0 ns", "0 V"], ["30 ns", "0 V"], ["30.2 ns", f"{-1.3 * x} V"]]
    return case(
        "inputs/design",
        device__diameter="60 nm",
        device__exchange="10 pJ/m",
        stt__voltage=pulse,
        time__end="40 ns",
    )


KINDS = {
    "axial tail": ("wer", lambda x: reduced_cell(-2.5 * x, 9, alpha=0.02, delta=55)),
    "axial settled": (
        "wer_settled",
        lambda x: reduced_cell(
            -2.5, 9 * x, alpha=0.02, delta=55, relax="5 tau", tolerance=0.03, floor=1e-14
        ),
    ),
    "heated junction": (
        "wer",
        lambda x: case("inputs/design", device__alpha=0.0086 * x, time__end="8 ns", **HEAT),
    ),
    "finite volumes": (
        "wer",
        lambda x: reduced_cell(-2.5, 5, 0.1 * x, method="finite-volume", tolerance=0.03),
    ),
    "paths": (
        "p_switch_settled",
        lambda x: reduced_cell(
            -0.3, 3, 0.2, delta=30 * x, relax="5 tau", method="path-integral", tolerance=0.03
        ),
    ),
    "retention": ("p_switch", lambda x: reduced_cell(0, 1e8, 0.1 * x, 0.2, tolerance=0.05)),
    "slow ramp": (
        "p_switch",
        lambda x: reduced_cell(waveform((0, 0), (1e10, -0.25)), 9e9 * x, delta=50),
    ),
    "write after a slow ramp": (
        "wer",
        lambda x: reduced_cell(waveform((0, 0), (1e9, -0.1), (1e9, -2 * x)), 1e9 + 6, delta=30),
    ),
    "wide": ("wer", wide_cell),
}


def asked(cell, rate):
    reduced = reduction(cell)
    problem = replace(reduced.problem, times=np.linspace(0, reduced.problem.end, 3))
    return problem, replace(reduced.numerics, rates=(rate,))


def slope(value_at, step):
    """Return the central difference of ln value, as a function of the logarithm of a factor."""
    low, high = (value_at(float(np.exp(sign * step))) for sign in (-1, 1))
    return np.log(high / low) / (2 * step)


def smoothly(frozen, problem):
    found = frozen.solve(problem)
    assert found.is_smooth, found.reason
    return found.values


@pytest.mark.parametrize("kind", KINDS)
def test_a_narrow_difference_gives_the_slope_of_chosen_solves(kind):
    rate, cell = KINDS[kind]
    problem, numerics = asked(cell(1.0), rate)
    frozen = pickle.loads(pickle.dumps(freeze(problem, numerics)))
    low, high = (
        solve(*asked(cell(float(np.exp(step))), rate)).values[rate][-1]
        for step in (-WIDE_STEP, WIDE_STEP)
    )
    assert low > numerics.floor
    assert frozen.reference.values[-1] == near(np.sqrt(low * high), rel=2 * numerics.tolerance)
    narrow = slope(lambda x: smoothly(frozen, asked(cell(x), rate)[0])[-1], STEP)
    assert narrow == near(np.log(high / low) / (2 * WIDE_STEP), rel=0.02, margin=0.05)


@pytest.mark.parametrize("kind", ["axial tail", "paths"])
def test_a_frozen_rate_has_no_jumps(kind):
    """Over eight equal steps of a smooth function, the third differences are all but zero."""
    rate, cell = KINDS[kind]
    frozen = freeze(*asked(cell(1.0), rate))
    factors = 1 + 0.002 * np.arange(8)
    logs = np.log([smoothly(frozen, asked(cell(float(x)), rate)[0])[-1] for x in factors])
    assert abs(np.diff(logs, 3)).max() < 1e-5


def test_a_replay_of_the_frozen_problem_gives_the_reference():
    problem, numerics = asked(reduced_cell(waveform((0, 0), (1, -2.5)), 5), "wer")
    frozen = freeze(problem, numerics)
    chosen = solve(problem, numerics)
    assert_close(smoothly(frozen, problem), frozen.reference.values, rtol=1e-10)
    assert_close(frozen.reference.values, chosen.values["wer"], rtol=numerics.tolerance / 2)
    assert (frozen.solve(problem).errors >= 0.999 * chosen.errors["wer"]).all()


def test_the_energy_is_frozen_too():
    def at(x):
        return asked(case("inputs/design", stt__voltage=f"{-0.7 * x} V", time__end="8 ns"), "wer")

    frozen = freeze(*at(1.0), figure=ENERGY)
    wide = slope(lambda x: solve(*at(x), figures=[ENERGY]).figures[ENERGY].values[-1], WIDE_STEP)
    assert slope(lambda x: smoothly(frozen, at(x)[0])[-1], STEP) == near(wide, rel=0.02)


@pytest.mark.parametrize(("across", "delta"), [(0.0, 40), (0.1, 8)], ids=["axial", "low barrier"])
def test_the_rates_between_the_wells_are_frozen(across, delta):
    def model(x):
        return reduction(reduced_cell(-0.2, 1, across, delta=delta * x)).problem.model

    def frozen_rates(x):
        found = frozen.solve(model(x))
        assert found.is_smooth
        return np.exp(found.exchange.logs)

    numerics = reduction(reduced_cell(0, 1)).numerics
    frozen = freeze_exchange(model(1.0), numerics)
    wide = slope(lambda x: np.exp(steady_exchange(model(x), numerics).logs), WIDE_STEP)
    assert_close(slope(frozen_rates, STEP), wide, rtol=0.02)


@pytest.mark.parametrize(
    ("other", "word"),
    [
        (lambda: reduced_cell(-2.5, 5, delta=80), "barrier"),
        (lambda: reduced_cell(-3.5, 5), "moved too far"),
        (lambda: reduced_cell(-2.5, 5, 0.01), "symmetry"),
        (lambda: reduced_cell(waveform((0, -2.4), (5, -2.6)), 5), "segments"),
    ],
)
def test_a_problem_that_is_not_near_gets_a_chosen_solve_and_is_told_so(other, word):
    problem, numerics = asked(reduced_cell(-2.5, 5, tolerance=0.1), "wer")
    far = asked(other(), "wer")[0]
    found = freeze(problem, numerics).solve(far)
    assert not found.is_smooth
    assert word in found.reason
    assert_close(found.values, solve(far, numerics).values["wer"])


def test_numerics_whose_rounding_would_spoil_a_slope_are_not_called_smooth(monkeypatch):
    monkeypatch.setattr("fpsphere.wer.replay.volumes.LEAST_IN_SPACE", 0.0)
    cell = reduced_cell(-2.5, 9, alpha=0.02, delta=55, relax="5 tau", tolerance=0.03, floor=1e-14)
    problem, numerics = asked(cell, "wer_settled")
    frozen = freeze(problem, numerics)
    assert not frozen.is_smooth
    assert "rounding" in frozen.reason
    assert not frozen.solve(problem).is_smooth


KEY_SCRIPT = """
import pickle, sys
from fpsphere.wer.frozen import freeze
print(freeze(*pickle.load(open(sys.argv[1], "rb"))).key)
"""


def test_the_key_is_the_same_in_another_process_and_differs_for_other_numerics(tmp_path):
    problem, numerics = asked(reduced_cell(-2.5, 5), "wer")
    (tmp_path / "asked").write_bytes(pickle.dumps((problem, numerics)))
    key = freeze(problem, numerics).key
    assert call(python("-c", KEY_SCRIPT, "asked")).stdout.strip() == key
    assert freeze(asked(reduced_cell(-2.6, 5), "wer")[0], numerics).key != key


def test_fixed_stencils_are_those_of_the_chosen_interpolation():
    times = np.linspace(0, 1, 30)
    values = np.sin(5 * times) + abs(times - 0.5)
    rows = np.linspace(0, 1, 47)
    fixed = stencils_at(times, values, rows).interpolated(times, values, rows)
    assert_close(fixed, interpolated(times, values, rows)[0], atol=1e-12)
