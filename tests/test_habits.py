"""What users expect of the library, and of the machines that they run it on."""

import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import DATA, ROOT, RUNS, assert_close, call, case, cli, python, sets

import fpsphere
from fpsphere import InputError
from fpsphere.plots import pictures

AXIAL = DATA / "axial-classic.toml"


def test_a_result_pickles_prints_briefly_and_has_its_arrays():
    seen = []
    result = fpsphere.run(
        case("high-damping", output__snapshots=3), progress=lambda *now: seen.append(now)
    )
    copy = pickle.loads(pickle.dumps(result))
    copy.save("out")
    assert seen
    assert len(repr(copy)) < 160
    assert list(copy.to_pandas()) == list(result.table)
    for densities in (result.densities, fpsphere.load_result("out").densities):
        assert_close((densities.rho * densities.areas).sum(axis=(1, 2)), 1)
        assert densities.directions[2].ravel()[densities.rho[-1].argmax()] < -0.9
    assert Path("out/density.pvd").exists()


def test_jobs_take_a_path():
    assert fpsphere.run(AXIAL).wer[-1] == fpsphere.run(case("axial-classic")).wer[-1]
    assert fpsphere.info(str(AXIAL))["derived"]["delta"] == 60
    assert fpsphere.target(AXIAL, 1e-6).summary["reached"]


def test_the_last_row_is_the_end():
    cell = case("axial-classic", time={"end": "10 tau", "every": "3 tau"})
    assert list(fpsphere.run(cell).tau) == [0, 3, 6, 9, 10]
    assert fpsphere.trajectories(cell.replace({"device.alpha": 0.3}), 100).tau[-1] == 10


def test_a_table_or_key_that_is_passed_over_is_named():
    assert any("[variation]" in w for w in fpsphere.run(case("variation")).warnings)
    assert any("[sweep]" in w for w in fpsphere.run(case("sweep-current")).warnings)
    assert any(
        "field.theta" in w for w in fpsphere.run(case("axial-classic", field__theta=1)).warnings
    )


def test_in_plane_slips_get_a_hint():
    with pytest.raises(InputError, match="in-plane"):
        case("stt-si", device__ki=0)
    assert (
        "stt.direction"
        in fpsphere.info(case("in-plane", stt__direction=None, stt__current="-30 Ic"))["warnings"][
            0
        ]
    )


@pytest.mark.parametrize("counted", [False, True])
def test_a_fit_to_switching_probabilities(counted):
    true, rng = case("calibration", time={"end": "6 ns"}), np.random.default_rng(0)
    currents = np.linspace(-40, -130, 12)
    chances = [
        fpsphere.run(true.replace({"stt.current": f"{i} uA"})).p_switch[-1] for i in currents
    ]
    data = pandas.DataFrame(
        {"I (uA)": currents, "t (ns)": 6, "P_sw": rng.binomial(2000, chances) / 2000}
    )
    result = fpsphere.fit(
        true.replace({"stt.critical_current": "50 uA"}),
        data.assign(repetitions=2000) if counted else data,
        ["stt.critical_current"],
    )
    found, error = (
        result.summary[part]["stt.critical_current"] for part in ("parameters", "standard_errors")
    )
    assert abs(found - 40e-6) < 3.5 * error < 1e-6
    assert "Switching probability" in result.plot().texts[0].get_text()


def test_plots_name_the_device_and_keep_their_legend_off_the_data():
    from matplotlib.figure import Figure

    sweep = fpsphere.sweep(case("read-disturb", sweep={"stt.current": ["-1 uA", "-18 uA"]}))
    for result, title in (
        (fpsphere.run(AXIAL), "Write error rate"),
        (sweep, "Switching probability"),
    ):
        for name in pictures.of(result):
            figure = pictures.drawn(result, name, Figure)
            figure.draw_without_rendering()
            assert figure.texts[0].get_text().startswith(title)
            assert "Δ = " in figure.texts[1].get_text()
            assert (
                not figure.legends[0]
                .get_window_extent()
                .overlaps(figure.axes[0].get_window_extent())
            )
    assert "below the floor" in [text.get_text() for text in sweep.plot().legends[0].texts]
    assert fpsphere.run(case("long/retention-axial")).plot().axes[0].get_xlabel() == "time (years)"


def test_an_example_with_a_trace_is_short():
    assert len(cli("example", "pulse").stdout.splitlines()) < 80


@pytest.mark.parametrize(
    "env",
    [
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"},
        {"FIPY_SOLVERS": "trilinos"},
        {"FIPY_SOLVERS": "nonsense"},
        {"PYTHONPATH": "."},
    ],
    ids=["an srun shell", "a foreign suite", "no suite", "mpi4py without its library"],
)
def test_a_serial_run_works_in_odd_surroundings(env):
    Path("mpi4py").mkdir()
    Path("mpi4py/__init__.py").touch()
    Path("mpi4py/MPI.py").write_text("raise RuntimeError('cannot load MPI library')")
    call([Path(sys.executable).with_name("fpsphere"), "run", AXIAL, "--out", "out"], env=env)
    assert fpsphere.load_result("out").converged


def test_a_complex_petsc_is_passed_over_or_named():
    Path("petsc4py").mkdir()
    Path("petsc4py/__init__.py").write_text("def init(*_): pass")
    Path("petsc4py/PETSc.py").write_text("ScalarType = complex")
    assert "SciPy" in cli("run", AXIAL).stdout
    assert "complex128" in cli("run", AXIAL, *sets(numerics__backend="petsc"), status=2).stderr


def test_an_options_file_is_read():
    Path("options").write_text("# mine\n-ksp_type gmres\n-pc_type ilu\n")
    done = cli("run", AXIAL, "--out", "out", "--", "-options_file", "options")
    assert fpsphere.load_result("out").summary["linear_solver"] == "gmres + ilu"
    assert "never read" not in done.stderr


def test_spawned_workers_need_no_main_guard():
    Path("script.py").write_text(
        "import fpsphere\nfrom fpsphere.runtime import pool\npool.START_METHOD = 'spawn'\n"
        f"print(fpsphere.sweep({str(RUNS / 'read-disturb.toml')!r}, workers=2).converged)"
    )
    assert call(python("script.py")).stdout == "True\n"


def test_windows_gets_no_more_workers_than_it_can_wait_on(monkeypatch):
    from fpsphere.runtime.pool import Pool
    from fpsphere.runtime.watch import Watch

    monkeypatch.setattr(sys, "platform", "win32")
    assert Pool(abs, 128, Watch()).workers == 61


def test_the_kernels_cache_follows_the_physics_and_can_be_done_without():
    shutil.copytree(ROOT / "fpsphere", "fpsphere", ignore=shutil.ignore_patterns("__pycache__"))
    Path("fpsphere/sllg/__pycache__").touch()  # so that no folder can be made there, even by root
    env = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    program = (
        "from fpsphere.sllg.compiled import _blocks as f; "
        "print(f.py_func.__qualname__, type(f._cache).__name__)"
    )
    before = call(python("-c", program), env=env).stdout.split()
    with Path("fpsphere/physics/llg.py").open("a") as file:
        file.write("# changed\n")
    assert before[1] == "NullCache"
    assert call(python("-c", program), env=env).stdout.split()[0] != before[0]
