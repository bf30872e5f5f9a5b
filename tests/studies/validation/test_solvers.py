"""The comparison of linear solvers."""

import os
from pathlib import Path

import numpy as np
import pytest
from cells import PAPER_STEPS
from helpers import DATA, RUNS, case, cli, invoke, near, sets

import fpsphere
from fpsphere import InputError
from fpsphere.runtime import libraries
from fpsphere.studies.validation import solvers as study

LONG_STEPS = {"numerics__mesh": [16, 48], "numerics__dt": "0.5 tau", "time__end": "4 tau"}


def test_a_study_keeps_every_recipe_and_names_each_failure():
    recipes = {
        "default": "",
        "-pc_type ilu -ksp_rtol 1e-4": "",
        "-pc_type none -ksp_max_it 3": "diverged",
        "-pc_type lux": "lux",
        "-pc_type lu -pc_factor_mat_solver_type none_such": "none_such",
        "-pc_type asm -pc_asm_blocks 49": "from 1 to 48",
        "gmres": "follows no option",
        "-pc_tpye ilu": "",
    }
    options = [word for recipe in recipes for word in ("--recipe", recipe)]
    done = invoke(
        "solvers", DATA / "high-damping.toml", "--out", "out", *sets(**LONG_STEPS), *options
    )
    result = fpsphere.load_result("out")
    assert result.recipe.tolist() == list(recipes)
    assert result.table["converged"].tolist() == [not cause for cause in recipes.values()]
    for cause, found in zip(recipes.values(), result.cause, strict=True):
        assert cause in found
        assert found in done.stdout
    assert result.iterations_max[[0, 2]].tolist() == [1, 3]
    assert result.tail_error[0] < 1e-10
    assert np.isnan(result.tail_error[2:7]).all()
    assert "-pc_tpye ilu: The PETSc option -pc_tpye was never read" in done.stderr
    assert Path("out/solvers.png").read_bytes().startswith(b"\x89PNG")

    exact, loose = (
        fpsphere.run(case("high-damping", **LONG_STEPS, numerics__petsc_options=options))
        for options in ("", result.recipe[1])
    )
    apart = max(abs(loose.table[n][1:] / exact.table[n][1:] - 1).max() for n in ("wer", "p_switch"))
    assert result.tail_error[1] == near(apart, rel=1e-3)
    assert result.iterations_mean[1] == near(loose.summary["linear_iterations"]["mean"])


def test_chosen_numerics_give_every_recipe_the_same_solve(monkeypatch):
    """The overlap is kept narrow, so that Schwarz misses the tolerance and must be warned of."""
    libraries.load()
    monkeypatch.setattr("fpsphere.solve.petsc_schwarz.WIDEST_OVERLAP", 0)
    cell = case("stt-axial", numerics__petsc_options="-ksp_type bcgs -pc_type ilu")
    result = fpsphere.solvers(cell)
    good = result.table["converged"] == 1
    assert result.recipe[-1] == "-ksp_type bcgs -pc_type ilu"
    assert good[[0, 1, 2, -1]].all()
    assert result.summary["mesh"] == fpsphere.run(case("stt-axial")).summary["mesh"]
    assert len(set(result.linear_solves[good])) == 1
    assert result.tail_error[:4].max() < 1e-4
    # On long steps, Schwarz meets its residual and still misses the tail.
    assert result.tail_error[4] > 0.01
    assert any(w.startswith(f"{result.recipe[4]}: its solves converge") for w in result.warnings)
    assert result.iterations_max.max() <= 200


def test_a_recipe_that_crashes_or_crawls_ends_only_itself(monkeypatch):
    from fpsphere.solve import petsc_options

    parse = petsc_options.parse
    monkeypatch.setattr(
        petsc_options, "parse", lambda text: os._exit(1) if "die" in text else parse(text)
    )
    result = fpsphere.solvers(case("high-damping", **LONG_STEPS), ["-die", "default"])
    assert result.table["converged"].tolist() == [0, 1]
    assert "crashed" in result.cause[0]

    monkeypatch.setattr(study, "SLOWER", 0.0)
    hurried = fpsphere.solvers(case("high-damping", **LONG_STEPS, numerics__time_budget=1e-6), [""])
    assert "out of time" in hurried.cause[0]


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("sot", {"numerics__method": "path-integral"}, "no linear solves"),
        ("stt-axial", {"numerics__backend": "scipy"}, "asks for scipy"),
        ("slow/field-ramp", {}, "two-state"),
    ],
)
def test_a_case_without_petsc_solves_is_refused(name, changes, cause):
    with pytest.raises(InputError, match=cause):
        fpsphere.solvers(case(name, **changes))


@pytest.mark.ranks
def test_a_study_on_ranks_measures_each_recipes_own_memory():
    greedy = "-pc_type asm -ksp_gmres_restart 500 -ksp_gmres_preallocate"
    recipes = ["default", greedy, "-pc_type ilu", "default"]
    options = [word for recipe in recipes for word in ("--recipe", recipe)]
    changes = PAPER_STEPS | {
        "time__end": "0.004 tau",
        "time__every": "0.004 tau",
        "numerics__floor": 1e-24,
    }
    cell = RUNS / "paper-method.toml"
    cli("solvers", cell, "--out", "out", *sets(**changes), *options, ranks=2)
    result = fpsphere.load_result("out")
    assert result.table["converged"].tolist() == [1, 1, 0, 1]
    assert result.summary["direct_solver"] == "preonly + lu (mumps)"
    assert result.linear_solver[0] == "fgmres + asm"
    assert result.tail_error[0] < 1e-8
    first, large, _, last = result.memory_GB
    assert large > first + 0.04
    assert last == near(first, margin=0.02)
