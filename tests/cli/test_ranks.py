"""Commands under mpiexec."""

from pathlib import Path

import pytest
from helpers import DATA, RUNS, assert_close, call, case, cli, python, sets, several

import fpsphere

pytestmark = pytest.mark.ranks


def test_a_sweep_and_the_slurm_script_run_on_ranks():
    several(["sweep", RUNS / "read-disturb.toml", "--out", "out"], ranks=2)
    assert_close(
        fpsphere.load_result("out").p_switch,
        fpsphere.sweep(case("read-disturb"), workers=1).p_switch,
        rtol=1e-9,
    )
    launcher = 'srun() { [[ $1 == --mpi=* ]] && shift && mpiexec -n 2 "$@"; }; source "$0" "$@"'
    names = {"FPSPHERE": "fpsphere", "LADDER": "ladder-axial-two-point"}
    call(["bash", "-c", launcher, RUNS / "refine.slurm", RUNS / "axial-classic.toml"], env=names)
    summary = fpsphere.load_result("results/axial-classic-cluster").summary
    assert (summary["ranks"], round(summary["observed_order"])) == (2, 2)


def test_info_is_printed_once():
    assert cli("info", DATA / "long/retention-axial.toml", ranks=2).stdout.count("lifetime") == 1


def test_bad_input_is_said_once():
    done = cli("run", DATA / "sot.toml", *sets(device__alpha=-1), ranks=3, status=2)
    assert done.stderr.count("device.alpha") == 1


def test_a_failure_on_one_rank_ends_all_with_one_message():
    Path("fail.py").write_text(
        """
from fpsphere.cli.main import main
from fpsphere.runtime import comm
from fpsphere.solve import arnoldi
def fail(*arguments):
    raise MemoryError
if comm.world().rank == 1:
    arnoldi.KrylovSpace.grow = fail
main()
"""
    )
    done = call(
        python("fail.py", "run", DATA / "stt-axial.toml", "--set=numerics.mesh=[8,64]", ranks=2),
        status=1,
    )
    assert done.stderr.count("out of memory") == 1


@pytest.mark.parametrize("missing", ["petsc4py", "mpi4py=None, petsc4py"])
def test_without_petsc_one_rank_uses_scipy_and_two_stop(missing):
    program = (
        f"import sys; sys.modules.update({missing}=None); from fpsphere.cli.main import main; "
        "main()"
    )
    assert "SciPy" in call(python("-c", program, "run", DATA / "axial-classic.toml")).stdout
    done = call(python("-c", program, "run", DATA / "axial-classic.toml", ranks=2), status=2)
    assert done.stderr.count("needs PETSc") == 1
