"""What earlier releases stored, in tests/data/release and release-2, opens in this one."""

import shutil
from functools import cache
from pathlib import Path

import pytest
from helpers import DATA, assert_close, invoke, sets

import fpsphere

STORED = DATA / "release"


@cache
def unbroken(command, path):
    return getattr(fpsphere, command)(path)


@pytest.mark.parametrize("name", ["pinned", "chosen-steps", "automatic", "sweep"])
def test_a_checkpoint_goes_on(name):
    command, path = "sweep" if name == "sweep" else "run", STORED / f"{name}.toml"
    shutil.copytree(STORED / name, "out")
    invoke(command, path, "--out", "out", "--resume")
    resumed, whole = fpsphere.load_result("out"), unbroken(command, path)
    assert_close(resumed.wer, whole.wer, rtol=1e-6 if name == "pinned" else 0.01)
    if name == "pinned":
        assert resumed.summary["linear_solves"] < whole.summary["linear_solves"] - 400
        assert_close(resumed.wer_settled, whole.wer_settled, rtol=1e-6)
        assert_close(resumed.densities.rho, whole.densities.rho, atol=1e-8)
    assert not Path("out/checkpoint").exists()


@pytest.mark.parametrize("name", ["pinned", "automatic", "sweep"])
def test_a_checkpoint_of_format_2_goes_on(name):
    command, path = "sweep" if name == "sweep" else "run", STORED / f"{name}.toml"
    shutil.copytree(DATA / "release-2" / name, "out")
    invoke(command, path, "--out", "out", "--resume")
    resumed, whole = fpsphere.load_result("out"), unbroken(command, path)
    assert_close(resumed.wer, whole.wer, rtol=1e-6 if name == "pinned" else 0.01)
    if name == "pinned":
        assert resumed.summary["linear_solves"] < whole.summary["linear_solves"] / 2


def test_accepted_values_stand_in_where_a_budget_cuts_the_new_solves_short():
    shutil.copytree(STORED / "accepted", "out")
    tight, path = sets(numerics__memory_budget="1MB"), STORED / "accepted.toml"
    invoke("run", path, "--out", "fresh", *tight, status=3)
    invoke("run", path, "--out", "out", "--resume", *tight, status=3)
    kept, fresh, true = (
        fpsphere.load_result("out"),
        fpsphere.load_result("fresh"),
        fpsphere.run(path),
    )
    assert (abs(kept.wer - true.wer) <= 2 * (kept.wer_error + true.wer_error)).all()
    assert kept.wer_error[-1] < 0.01 * kept.wer[-1] < fresh.wer_error[-1]


@pytest.mark.parametrize("name", ["result", "result-sweep"])
def test_a_result_opens_plots_and_is_replaced_whole(name):
    shutil.copytree(STORED / name, "out")
    result = fpsphere.load_result("out")
    assert result.wer[0] == 1
    assert result.plot().axes
    fpsphere.run(fpsphere.Case(**result.summary["case"]).replace({"output": None})).save(
        "out", force=True
    )
    assert {path.name for path in Path("out").iterdir()} == {"summary.json", "wer.csv", "wer.png"}


def test_a_fit_of_format_1_opens_and_is_drawn():
    result = fpsphere.load_result(STORED / "result-fit")
    residuals = result.plot().axes[1].lines[1:]
    assert sum(len(line.get_xdata()) for line in residuals) == len(result.residual)
