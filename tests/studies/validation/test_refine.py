"""Whole refinement studies."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    DATA,
    NO_PICTURES,
    RUNS,
    assert_close,
    call,
    case,
    invoke,
    near,
    python,
    reference,
)

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.cli import report
from fpsphere.errors import Stopped, Unstable
from fpsphere.io.checkpoint import Checkpoint
from fpsphere.plots.refinement import NEGATIVE
from fpsphere.runtime.comm import Comm
from fpsphere.runtime.watch import Watch
from fpsphere.studies.validation import levels
from fpsphere.studies.validation.ladder import read_ladder

AXIAL = RUNS / "axial-classic.toml"
STORED = DATA / "release-3"


@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("upwind", 1)])
def test_refine_sees_the_order_and_exports_its_meshes(scheme, order):
    import meshio

    result = fpsphere.refine(case("axial-classic", numerics__scheme=scheme), export="vtu")
    assert result.summary["observed_order"] == near(order, margin=0.1)
    assert result.summary["richardson"] == near(reference("axial-classic")[1][-1], rel=0.002)
    result.save("out")
    assert meshio.read("out/mesh-0.vtu").cell_data["area"][0].sum() == near(4 * np.pi)


def ladder(*meshes):
    tables = (f"[[level]]\nn_phi = {n_phi}\nn_theta = {n_theta}\n" for n_phi, n_theta in meshes)
    Path("ladder.toml").write_text("".join(tables))
    return "ladder.toml"


def spy(monkeypatch, change=lambda numerics, solution: solution):
    """Return the list of the numerics that get solved. `change` may replace each solution."""
    solve, asked = levels.solve, []

    def solved(problem, numerics, watch):
        asked.append(numerics)
        return change(numerics, solve(problem, numerics, watch))

    monkeypatch.setattr(levels, "solve", solved)
    return asked


def test_several_schemes_are_one_study_and_each_index_covers_the_true_error():
    result = fpsphere.refine(case("axial-classic"), schemes=["high-order", "sg", "upwind"])
    result.save("out")
    result = fpsphere.load_result("out")
    summary = result.summary
    truth = reference("axial-classic")[1][-1]
    assert (summary["tau"], summary["reference"]) == (20, near(truth, rel=0.002))
    assert result.scheme.tolist() == 4 * ["high-order"] + 4 * ["sg"] + 4 * ["upwind"]
    assert_close(result.h, np.pi / result.n_theta)
    assert_close(result.true_error, abs(result.wer / summary["reference"] - 1), atol=1e-12)
    assert [found["formal_order"] for found in summary["schemes"].values()] == [7, 2, 1]
    upwind = summary["schemes"]["upwind"]
    assert 0.5 * upwind["gci"] < abs(1 - truth / upwind["finest"]) < upwind["gci"]
    assert_close(result.tables["curves"]["upwind_level_3"][-1], upwind["finest"])
    orders = result.tables["orders"]
    assert len(orders["tau"]) == 3 * 21
    assert (np.isfinite(orders["gci"]) == orders["asymptotic"]).all()
    assert result.converged is None


def test_the_default_ladder_gives_scenario_b_an_estimate_by_the_central_scheme_at_the_floor():
    summary = fpsphere.refine(case("stt-field", numerics__scheme="central")).summary
    tau, wer = reference("stt-field")
    assert summary["tau"] == tau[wer > 1e-12][-1]
    assert summary["observed_order"] == near(2, margin=0.2)
    assert abs(1 - wer[tau == summary["tau"]][0] / summary["finest"]) < summary["gci"] < 0.002


def test_a_study_with_no_estimate_says_how_far_off_it_is():
    meshes = ladder((16, 128), (32, 256), (64, 512))
    result = fpsphere.refine(case("stt-field"), meshes, schemes=["sg"], at="11 tau")
    summary = result.summary
    assert [summary[key] for key in ("observed_order", "richardson", "gci")] == [None] * 3
    factor = result.wer[-1] / summary["reference"]
    assert factor > 100
    assert any(f"{factor:.3g} times the reference" in warning for warning in result.warnings)


def test_an_index_that_the_reference_refutes_is_not_given(monkeypatch):
    def biased(numerics, solution):
        rates = {name: 1.05 * values for name, values in solution.unclipped.items()}
        return replace(solution, unclipped=rates)

    spy(monkeypatch, biased)
    result = fpsphere.refine(case("axial-classic"), schemes=["central"])
    assert result.observed_order[-1] == near(2, margin=0.1)
    assert (result.summary["gci"], result.asymptotic.any()) == (None, False)
    assert result.tables["orders"]["refuted"][-1]
    assert any("refutes" in warning for warning in result.warnings)


def test_an_unstable_level_is_named_and_a_negative_rate_is_shown(capsys):
    cell = case("sot", numerics__scheme="central", numerics__tolerance=0.3, numerics__floor=1e-4)
    result = fpsphere.refine(cell, ladder((16, 128), (32, 256)))
    assert [(level["scheme"], level["level"]) for level in result.summary["failed"]] == [
        ("central", 0)
    ]
    assert any("level 0 (16 x 128) failed" in warning for warning in result.warnings)
    assert result.converged is False
    assert np.isnan(result.wer[0])
    assert result.wer[1] < 0
    report.show(result, Path("out"), quiet=False)
    assert f" {result.wer[1]:.5g} " in capsys.readouterr().out
    assert NEGATIVE in [text.get_text() for text in result.plot().legends[0].get_texts()]


@pytest.mark.parametrize("error", [Unstable(), MemoryError()], ids=["unstable", "memory"])
def test_the_levels_around_a_failed_one_still_give_an_estimate(error, monkeypatch):
    def failing(numerics, solution):
        if numerics.mesh and len(numerics.mesh[1]) == 2049:
            raise error
        return solution

    spy(monkeypatch, failing)
    summary = fpsphere.refine(case("axial-classic"), schemes=["central"]).summary
    assert [level["level"] for level in summary["failed"]] == [2]
    assert summary["observed_order"] == near(2, margin=0.05)


def test_a_reference_that_fails_leaves_the_study_in_doubt(monkeypatch):
    def failing(numerics, solution):
        if numerics.mesh is None:
            raise Unstable
        return solution

    spy(monkeypatch, failing)
    result = fpsphere.refine(case("axial-classic"))
    assert (result.summary["reference"], result.converged) == (None, False)
    assert any("nothing checks the levels" in warning for warning in result.warnings)
    assert result.plot().axes


def test_a_ladder_of_steps_has_the_order_of_its_stepper_and_says_what_it_leaves_out():
    tables = (f'[[level]]\nn_phi = 1\nn_theta = 96\ndt = "{dt} tau"\n' for dt in (0.04, 0.02, 0.01))
    Path("steps.toml").write_text("".join(tables))
    cell = case("axial-classic", numerics__theta=1, time__end="5 tau")
    result = fpsphere.refine(cell, "steps.toml")
    assert result.summary["formal_order"] == 1
    assert result.summary["observed_order"] == near(1, margin=0.1)
    assert any("does not refine n_theta" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("axial-classic", {"schemes": ["centrel"]}, "--schemes.*central"),
        ("axial-classic", {"schemes": []}, "--schemes"),
        ("slow/field-ramp", {}, "two-state equation"),
    ],
)
def test_bad_input_is_refused_before_any_solve(name, options, cause, monkeypatch):
    monkeypatch.delattr(levels, "solve")
    with pytest.raises(fpsphere.InputError, match=cause):
        fpsphere.refine(case(name), **options)


def test_a_study_in_which_every_level_fails_is_an_error():
    cell = case("axial-classic", numerics={"theta": 0, "dt": "0.1 tau"})
    with pytest.raises(fpsphere.InputError, match=r"no level could be solved.*unstable"):
        fpsphere.refine(cell)


def test_a_wide_cell_is_studied_through_its_macrospins():
    cell = case("stt-si", device__diameter="60 nm", device__exchange="10 pJ/m", field=None)
    summary = fpsphere.refine(cell).summary
    assert summary["finest"] == near(summary["reference"], rel=0.002)
    assert any("wide cell" in note for note in summary["notes"])


class Stopping(Watch):
    """Saves and stops once so many solves are done; goes on from any checkpoint that it finds."""

    def __init__(self, solves=None):
        super().__init__()
        self.solves, self.checkpoint = solves, Checkpoint(Path("out"), "", Comm())
        self.saved = self.checkpoint.load()

    def tick(self, state=None):
        if len(state().shared["solved"]) == self.solves:
            self.checkpoint.save(state())
            raise Stopped

    def resumed(self):
        return self.saved

    def resumed_slabs(self, first_cell, cells):
        return self.checkpoint.slabs(first_cell, cells)


@pytest.mark.parametrize("solves", [5, 8])
def test_a_study_of_two_schemes_goes_on_where_it_stopped(solves, monkeypatch):
    def job(**options):
        return fpsphere.refine(case("axial-classic"), schemes=["central", "sg"], **options)

    whole = job()
    with pytest.raises(Stopped):
        job(_watch=Stopping(solves))
    asked = spy(monkeypatch)
    resumed = job(_watch=Stopping())
    assert len(asked) == 9 - solves
    assert_close(resumed.wer, whole.wer, rtol=1e-9)
    assert resumed.summary["reference"] == near(whole.summary["reference"], rel=1e-3)


def test_a_checkpoint_and_a_result_of_the_last_release_are_taken_up(capsys):
    old = fpsphere.load_result(STORED / "result-refine")
    assert old.plot().axes[1].lines
    report.show(old, Path("out"), quiet=False)
    assert "relative_error" in capsys.readouterr().out

    shutil.copytree(STORED / "refine", "out")
    invoke("refine", STORED / "refine.toml", "--out", "out", "--resume")
    resumed = fpsphere.load_result("out")
    assert_close(resumed.wer, old.wer, rtol=1e-10)
    index = json.loads((STORED / "refine/checkpoint/index.json").read_text())
    kept = [level["report"]["seconds"] for level in index["shared"]["levels"]]
    assert_close(resumed.seconds[:2], kept)


def test_only_a_level_that_fills_the_ranks_or_is_too_much_for_one_is_cut_into_slabs():
    def small(name, ranks, **changes):
        cell = case("stt-field", **changes)
        problem = reduction(cell).problem
        own = read_ladder(cell, problem, "central", name)
        return [levels.Job(problem, level).is_small(ranks) for level in own.levels]

    assert small("ladder-low-order", 2) == [True] * 4
    assert small("ladder-cluster", 256) == [True, True, False, False]
    assert small("ladder-paper", 256, numerics__stepper="theta") == [True, True, False, False]


def test_workers_give_the_numbers_of_one_process():
    one, two = (fpsphere.refine(AXIAL, schemes=["central", "sg"], workers=n) for n in (1, 2))
    assert_close(two.wer, one.wer, rtol=1e-9)


ON_RANKS = """
import sys
import fpsphere
from fpsphere.runtime.comm import world
from fpsphere.studies.validation import levels

levels.MOST_MEMORY_ALONE = 1.5e6
solve, rank = levels.solve, world().rank

def solved(problem, numerics, watch):
    rows = len(numerics.mesh[1]) - 1 if numerics.mesh else "reference"
    with open(f"rank-{rank}", "a") as log:
        print(rows, file=log)
    if rows == 2048:
        raise fpsphere.errors.Unstable
    return solve(problem, numerics, watch)

levels.solve = solved
fpsphere.refine(sys.argv[1], schemes=["central"]).save("out")
"""


@pytest.mark.ranks
def test_ranks_share_the_small_levels_and_outlive_a_large_one_that_fails():
    call(python("-c", NO_PICTURES + ON_RANKS, AXIAL, ranks=2))
    first, second = (set(Path(f"rank-{rank}").read_text().split()) for rank in (0, 1))
    assert first & second == {"2048", "4096"}
    assert first - second
    assert second - first
    result, alone = fpsphere.load_result("out"), fpsphere.refine(AXIAL, schemes=["central"])
    assert result.ranks[[0, 1, 3]].tolist() == [1, 1, 2]
    assert_close(result.wer[[0, 1, 3]], alone.wer[[0, 1, 3]], rtol=1e-6)
    assert [level["level"] for level in result.summary["failed"]] == [2]
