"""Solves on several ranks give the numbers of one.

Starting the ranks costs more than these solves. So the `shared` fixture makes all the runs of one
count of ranks in a single launch.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from helpers import (
    DATA,
    NO_PICTURES,
    RUNS,
    assert_close,
    call,
    case,
    cli,
    from_ranks,
    near,
    python,
    sets,
    several,
)

import fpsphere

pytestmark = pytest.mark.ranks


class Run(NamedTuple):
    ranks: int
    name: str
    changes: dict
    petsc_options: str = ""

    def arguments(self, folder):
        options = ["--", *self.petsc_options.split()] if self.petsc_options else []
        return ["run", DATA / f"{self.name}.toml", "--out", folder, *sets(**self.changes), *options]

    def serial(self):
        return fpsphere.run(case(self.name, **self.changes))

    def label(self):
        return f"{self.ranks}-{self.changes.get('numerics__scheme', self.name)}"


DEEP = {"time__end": "15 tau"}
"""This takes high-damping below 1e-12."""
SCHWARZ, SUPERLU = "-pc_type asm", "-pc_factor_mat_solver_type superlu_dist"


def pinned(ranks, scheme, options="", **changes):
    numerics = {
        "numerics__scheme": scheme,
        "numerics__mesh": [16, 130],
        "numerics__dt": "0.125 tau",
    }
    return Run(ranks, "high-damping", DEEP | changes | numerics, options)


def periodic(gap):
    return {"boundary__theta": "periodic", "boundary__theta_range": [gap, np.pi - gap]}


CHOSEN = [Run(ranks, "high-damping", DEEP) for ranks in (2, 3)]
SCHEMES = [
    pinned(3, "high-order", time__relax="1 tau"),
    pinned(2, "high-order", SCHWARZ),
    pinned(3, "central", SCHWARZ, numerics__stepper="theta"),
    pinned(2, "sg", boundary__theta="absorbing", boundary__theta_range=[0.01, 2.5]),
    pinned(2, "upwind", **periodic(0.5)),
    pinned(2, "hybrid", stt__current=[[0, 0], ["1 tau", "-2.3 Ic"]]),
    pinned(2, "high-order", SUPERLU, time__relax="1 tau"),
    pinned(3, "hybrid-monotone", SUPERLU),
]
SHORT = {
    "numerics__scheme": "sg",
    "numerics__mesh": [16, 600],
    "numerics__theta": 1,
    "device__delta": 60,
    "time__end": "0.3 tau",
    "time__every": "0.01 tau",
    "time__relax": "0.05 tau",
}
SHORT_STEPS = [Run(2, "high-damping", SHORT), Run(3, "high-damping", periodic(0.1) | SHORT)]
RETENTION = Run(2, "long/retention-axial", {"numerics__floor": 1e-10, "time__every": "1 year"})
HEATED = Run(2, "junction/heated", {"numerics__floor": 1e-10, "time__every": "4 ns"})
ALL = [*CHOSEN, *SCHEMES, *SHORT_STEPS, RETENTION, HEATED]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Return a function that gives the result of a run of `ALL` on its ranks."""
    folder = tmp_path_factory.mktemp("ranks")

    @cache
    def launch(ranks):
        commands = [
            run.arguments(folder / str(k)) for k, run in enumerate(ALL) if run.ranks == ranks
        ]
        several(*commands, ranks=ranks, timeout=600)

    def result(run):
        launch(run.ranks)
        return from_ranks(folder / str(ALL.index(run)), run.ranks)

    return result


@pytest.mark.parametrize("run", CHOSEN, ids=Run.label)
def test_chosen_numerics_agree_down_to_1e_12(run, shared):
    serial = run.serial()
    assert serial.wer[-1] < 1e-12
    assert_close(shared(run).wer, serial.wer, rtol=1e-6)


@pytest.mark.parametrize("run", SCHEMES, ids=Run.label)
def test_every_scheme_agrees_across_ranks(run, shared):
    serial, found = run.serial(), shared(run)
    for name in {"wer", "wer_settled"} & set(serial.table):
        assert_close(found.table[name], serial.table[name], rtol=1e-6, atol=1e-19)
    assert found.summary["blended_fraction"] == near(serial.summary["blended_fraction"])


@pytest.mark.parametrize("run", SHORT_STEPS, ids=Run.label)
def test_short_steps_are_solved_on_subdomains_and_keep_a_far_tail(run, shared):
    serial, found = run.serial(), shared(run)
    assert found.summary["linear_solver"] == "fgmres + asm"
    assert "boundary__theta" in run.changes or 0 < serial.p_switch[1] < 1e-12
    for name in ("p_switch", "wer_settled"):
        assert_close(found.table[name], serial.table[name], rtol=1e-9)


@pytest.mark.parametrize(
    ("run", "column"), [(RETENTION, "p_switch"), (HEATED, "energy_J")], ids=["retention", "heated"]
)
def test_long_times_and_a_heated_junction_agree_across_ranks(run, column, shared):
    serial, found = run.serial(), shared(run)
    for key in ("wer", column):
        assert_close(found.table[key], serial.table[key], rtol=1e-4)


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
    program = NO_PICTURES + (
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
