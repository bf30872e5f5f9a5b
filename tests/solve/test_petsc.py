"""The linear back ends, PETSc's options, and Schwarz on slabs."""

from pathlib import Path

import pytest
from cells import PAPER_STEPS
from helpers import DATA, assert_close, case, cli, from_ranks, sets, several

import fpsphere
from fpsphere import InputError, SolverError
from fpsphere.runtime.comm import Comm
from fpsphere.solve.slabs import Slabs

AXIAL = DATA / "axial-classic.toml"
PINNED = {"mesh": [24, 64], "dt": "0.25 tau"}


def test_an_options_file_is_read():
    Path("options").write_text("# mine\n-ksp_type gmres\n-pc_type ilu\n")
    done = cli("run", AXIAL, "--out", "out", "--", "-options_file", "options")
    assert fpsphere.load_result("out").summary["linear_solver"] == "gmres + ilu"
    assert "never read" not in done.stderr


def test_petscs_views_work():
    done = cli("run", DATA / "axial-classic.toml", "--", "-ksp_view", "-log_view")
    assert "KSP Object" in done.stdout
    assert "MatSolve" in done.stdout.partition(": Linear solve\n")[2]
    assert ": Linear set-up\n" in done.stdout
    assert "never read" not in done.stderr


@pytest.mark.parametrize("blocks", [2, 256])
def test_the_papers_steps_keep_a_far_tail_in_ten_iterations_on_emulated_slabs(blocks):
    options = f"-pc_type asm -pc_asm_blocks {blocks} -pc_asm_overlap 4"
    direct = fpsphere.run(case("paper-method", **PAPER_STEPS))
    found = fpsphere.run(case("paper-method", **PAPER_STEPS, numerics__petsc_options=options))
    assert 0 < direct.p_switch[-1] < 1e-18
    assert_close(found.p_switch, direct.p_switch, rtol=1e-8)
    assert 2 <= found.summary["linear_iterations"]["max"] <= 10
    assert not [warning for warning in found.warnings if "PETSc" in warning]


def test_slabs_are_whole_rows_that_overlap_across_a_periodic_side():
    slabs = Slabs(10, 2, True, Comm(), lambda shift: 1.0)
    first, _, last = slabs.subdomains(3, overlap=1)
    assert first.own.tolist() == [0, 1, 2, 3, 4, 5]
    assert first.whole.tolist() == [0, 1, 2, 3, 4, 5, 6, 7, 18, 19]
    assert last.own.tolist() == list(range(12, 21))
    assert last.whole.tolist() == [0, 1, *range(10, 21)]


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


def test_superlu_dist_serves_the_adjoint_on_one_rank():
    options = ("--", "-pc_type", "lu", "-pc_factor_mat_solver_type", "superlu_dist")
    changes = {"time__relax": "2 tau", "time__end": "3 tau"}
    several(["run", DATA / "stt-axial.toml", "--out", "out", *sets(**changes), *options])
    found, plain = from_ranks("out", 1), fpsphere.run(case("stt-axial", **changes))
    assert_close(found.wer_settled, plain.wer_settled, rtol=1e-4)
