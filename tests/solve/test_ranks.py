"""Solves on several ranks give the numbers of one."""

import numpy as np
import pytest
from helpers import RUNS, assert_close, call, case, cli, near, on_ranks, python, sets

import fpsphere

pytestmark = pytest.mark.ranks


DEEP = {"time__end": "15 tau"}
"""Takes high-damping below 1e-12."""


@pytest.mark.parametrize("ranks", [2, 3])
def test_chosen_numerics_agree_down_to_1e_12(ranks):
    serial = fpsphere.run(case("high-damping", **DEEP))
    assert serial.wer[-1] < 1e-12
    assert_close(on_ranks(ranks, "high-damping", **DEEP).wer, serial.wer, rtol=1e-6)


@pytest.mark.parametrize(
    ("ranks", "scheme", "more", "options"),
    [
        (3, "high-order", {"time__relax": "1 tau"}, []),
        (2, "high-order", {}, ["--", "-pc_type", "asm"]),
        (3, "central", {"numerics__stepper": "theta"}, ["--", "-pc_type", "asm"]),
        (2, "sg", {"boundary__theta": "absorbing", "boundary__theta_range": [0.01, 2.5]}, []),
        (
            2,
            "upwind",
            {"boundary__theta": "periodic", "boundary__theta_range": [0.5, np.pi - 0.5]},
            [],
        ),
        (2, "hybrid", {"stt__current": [[0, 0], ["1 tau", "-2.3 Ic"]]}, []),
        (
            2,
            "high-order",
            {"time__relax": "1 tau"},
            ["--", "-pc_factor_mat_solver_type", "superlu_dist"],
        ),
        (3, "hybrid-monotone", {}, ["--", "-pc_factor_mat_solver_type", "superlu_dist"]),
    ],
)
def test_every_scheme_agrees_across_ranks(ranks, scheme, more, options):
    changes = {
        **DEEP,
        **more,
        "numerics__scheme": scheme,
        "numerics__mesh": [16, 130],
        "numerics__dt": "0.125 tau",
    }
    serial, shared = (
        fpsphere.run(case("high-damping", **changes)),
        on_ranks(ranks, "high-damping", *options, **changes),
    )
    for name in {"wer", "wer_settled"} & set(serial.table):
        assert_close(shared.table[name], serial.table[name], rtol=1e-6, atol=1e-19)
    assert shared.summary["blended_fraction"] == near(serial.summary["blended_fraction"])


@pytest.mark.parametrize(
    ("ranks", "boundary"), [(2, {}), (3, {"theta": "periodic", "theta_range": [0.1, np.pi - 0.1]})]
)
def test_short_steps_are_solved_on_subdomains_and_keep_a_far_tail(ranks, boundary):
    changes = {f"boundary__{key}": value for key, value in boundary.items()} | {
        "numerics__scheme": "sg",
        "numerics__mesh": [16, 600],
        "numerics__theta": 1,
        "device__delta": 60,
        "time__end": "0.3 tau",
        "time__every": "0.01 tau",
        "time__relax": "0.05 tau",
    }
    serial = fpsphere.run(case("high-damping", **changes))
    shared = on_ranks(ranks, "high-damping", **changes)
    assert shared.summary["linear_solver"] == "fgmres + asm"
    assert boundary or 0 < serial.p_switch[1] < 1e-12
    for name in ("p_switch", "wer_settled"):
        assert_close(shared.table[name], serial.table[name], rtol=1e-9)


def test_the_papers_method_takes_ten_iterations_on_eight_ranks():
    changes = {"numerics__mesh": [16, 1024], "time__end": "0.01 tau", "time__every": "0.01 tau"}
    cli("run", RUNS / "paper-method.toml", "--out", "out", *sets(**changes), ranks=8)
    shared = fpsphere.load_result("out")
    assert shared.summary["linear_solver"] == "fgmres + asm"
    assert shared.summary["linear_iterations"]["max"] <= 10
    assert_close(shared.p_switch, fpsphere.run(case("paper-method", **changes)).p_switch, rtol=1e-8)
    peaks = shared.summary["peak_memory_GB"]
    assert len(peaks) == 8
    assert peaks[0] <= 1.2 * np.median(peaks)


def test_a_direct_solver_takes_over_where_schwarz_stalls():
    """The overlap is kept narrow, so that one iteration is not enough."""
    program = (
        "from fpsphere.solve import petsc, petsc_schwarz; petsc_schwarz.WIDEST_OVERLAP = 0; "
        "petsc.PATIENCE = 1; petsc.LARGE = 0; "
        "from fpsphere.cli.main import main; main()"
    )
    changes = {"numerics__mesh": [16, 1024], "time__end": "0.01 tau", "time__every": "0.01 tau"}
    arguments = ("run", RUNS / "paper-method.toml", "--out", "out", *sets(**changes))
    assert "direct solver took over" in call(python("-c", program, *arguments, ranks=2)).stderr
    shared = fpsphere.load_result("out")
    assert shared.summary["linear_solver"] == "preonly + lu (mumps)"
    assert_close(shared.p_switch, fpsphere.run(case("paper-method", **changes)).p_switch, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "column"), [("long/retention-axial", "p_switch"), ("junction/heated", "energy_J")]
)
def test_long_times_and_a_heated_junction_agree_across_ranks(name, column):
    changes = {"numerics__floor": 1e-10, "time__every": "1 year" if "long" in name else "4 ns"}
    serial, shared = fpsphere.run(case(name, **changes)), on_ranks(2, name, **changes)
    for key in ("wer", column):
        assert_close(shared.table[key], serial.table[key], rtol=1e-4)


def test_superlu_dist_serves_the_adjoint_on_one_rank():
    options = ("--", "-pc_type", "lu", "-pc_factor_mat_solver_type", "superlu_dist")
    found = on_ranks(1, "stt-axial", *options, time__relax="2 tau", time__end="3 tau")
    plain = fpsphere.run(case("stt-axial", time__relax="2 tau", time__end="3 tau"))
    assert_close(found.wer_settled, plain.wer_settled, rtol=1e-4)
