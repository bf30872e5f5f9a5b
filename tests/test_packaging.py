"""The package as a stranger gets it."""

from pathlib import Path

from helpers import ROOT, assert_close, call, python, reference

import fpsphere


def test_a_wheel_and_a_git_install_run_without_petsc_or_torch():
    call(python("-m", "build", "--wheel", "--outdir", "dist", ROOT))
    call(python("-m", "venv", "--without-pip", "env"))
    pip = python("-m", "pip", "--python", "env/bin/python", "install", "--quiet", "--no-compile")
    first_steps = "env/bin/fpsphere example stt-field > c.toml && env/bin/fpsphere run c.toml"

    call([*pip, str(next(Path("dist").glob("*.whl")))])
    assert "SciPy" in call(["bash", "-c", first_steps]).stdout
    result = fpsphere.load_result("results/c")
    assert_close(result.wer[1:-1], reference("stt-field")[1][:-1], rtol=0.01)
    assert int(result.summary["versions"]["numpy"][0]) >= 2
    assert next(Path("env").rglob("fpsphere/py.typed"), None)
    assert next(Path("env").rglob("fpsphere/data/paraview_density.py"), None)
    assert (
        "pip install torch"
        in call(["env/bin/fpsphere", "sllg", "c.toml", "--engine", "torchsde"], status=2).stderr
    )

    small = ["--set", "requirements.temperatures=[300]", "--out"]
    call(["env/bin/fpsphere", "example", "datasheet", "--out", "."])
    call(["env/bin/fpsphere", "export", "datasheet.toml", "--quantile", "1e-3", *small, "model"])
    call(
        ["env/bin/fpsphere", "report", "datasheet.toml", "--set", "time.end=5 ns", *small, "sheet"]
    )
    assert ".subckt mtj t b m" in Path("model/cell.sp").read_text()
    assert "Operating window" in Path("sheet/report.html").read_text()

    call([*pip, "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}"])
    call(
        [
            "bash",
            "-c",
            f"{first_steps} --set numerics.floor=1e-3 && env/bin/fpsphere refine c.toml --ladder "
            "ladder-steps --at '0.2 tau'",
        ]
    )


def test_every_public_name_exists():
    assert all(callable(getattr(fpsphere, name)) for name in fpsphere.__all__)
