"""Snapshots: the density, the cells that fail and the chance to fail."""

import contextlib
import copy
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, case, cli, sets

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.errors import Stopped
from fpsphere.pathint.schedule import Schedule
from fpsphere.runtime.watch import Watch

CAP = {"theta": ["antipodal", "absorbing"], "theta_range": ["0 deg", "150 deg"]}
TILTED = {"field__h": ["0.15 Hk", 0, 0], "device__alpha": 0.2, "device__delta": 20}


def total(densities, values):
    return (values * densities.areas).sum(axis=(1, 2))


def starting(result):
    densities = result.densities
    north = np.tensordot(result.summary["derived"]["pole"], densities.directions, 1) > 0
    return total(densities, densities.rho * north)


def assert_sound(result, rate):
    """The cells are positive, and the chance to fail adds up to the last row at every time."""
    densities = result.densities
    assert result.converged
    assert densities.rho.min() > 0
    assert 0 <= densities.chance_to_fail.min() <= densities.chance_to_fail.max() <= 1
    assert result.summary["snapshots"]["failing"] == rate
    chance = total(densities, densities.rho * densities.chance_to_fail)
    assert_close(chance, result.table[rate][-1], rtol=0.02)
    assert_close(total(densities, densities.failing), 1)


@pytest.mark.parametrize(
    ("name", "count", "rate"),
    [("stt-field", 5, "wer"), ("sot", 5, "wer"), ("tails/sot-working", 7, "wer_settled")],
)
def test_the_references_are_met(name, count, rate):
    result = fpsphere.run(case(name, output__snapshots=count))
    densities = result.densities
    assert_sound(result, rate)
    assert_close(np.diff(densities.theta), np.pi / len(densities.rho[0]))
    wer = np.exp(np.interp(densities.tau, result.tau, np.log(result.wer + 1e-300)))
    assert_close(starting(result), wer, rtol=0.02, atol=2e-14)
    # Ringing would make the logarithm zigzag from row to row.
    logs = np.log(densities.rho[1:])
    assert np.median(abs(np.diff(logs, 4, axis=1))[densities.rho[1:, 2:-2] > 1e-9]) < 0.02
    if (path := DATA / "why" / f"{Path(name).name}-failing.csv").exists():
        means = [total(densities, densities.failing * m) for m in densities.directions]
        truth = np.loadtxt(path, delimiter=",", skiprows=1).T
        assert_close([densities.tau, *means], truth, atol=0.02)


def test_the_curve_does_not_depend_on_the_snapshots():
    plain, drawn = (fpsphere.run(case("high-damping", output__snapshots=n)) for n in (0, 3))
    assert_close(drawn.wer, plain.wer, rtol=0)


def test_both_methods_give_the_same_cells_under_a_pulse():
    """Some times lie between the rows, and within a step of either end or of each other."""
    pulse = [["0 tau", "0 Ic"], ["0.5 tau", "-3 Ic"], ["2 tau", "-3 Ic"], ["2 tau", "-1 Ic"]]
    times = [f"{tau} tau" for tau in (0.002, 0.77, 0.79, 2, 2.99, 3)]
    cell = case("stt-axial", **TILTED, stt__current=pulse, output__snapshots=times)
    cell = cell.replace({"time": {"end": "3 tau", "relax": "1 tau"}, "numerics.rates": None})
    paths = fpsphere.run(cell)
    assert_sound(paths, "wer_settled")
    assert paths.summary["snapshots"]["method"] == "path-integral"
    own = paths.densities
    volumes = fpsphere.run(cell.replace({"numerics.mesh": [64, 64]})).densities

    def coarse(values):
        return (values * own.areas).reshape(len(times), 64, 2, 64, 4).sum(axis=(2, 4))

    for name in ("rho", "failing"):
        apart = abs(coarse(getattr(own, name)) - getattr(volumes, name) * volumes.areas)
        assert apart.sum(axis=(1, 2)).max() < 0.02, name


def test_a_snapshot_in_the_second_step_follows_a_new_relaxation(monkeypatch):
    monkeypatch.setattr("fpsphere.pathint.relaxation._KEPT", {})
    monkeypatch.setattr("fpsphere.wer.snapshots.solve.MOST_SOLVES", 1)
    cell = case("high-damping", time={"end": "2 tau", "relax": "1 tau"})
    step = Schedule.of(reduction(cell).problem.model, 2.0).times(0, 2.0)[1]
    numerics = {"rates": ["wer_settled"], "method": "finite-volume"}
    cell = cell.replace({"output.snapshots": [f"{1.5 * step} tau"], "numerics": numerics})
    monkeypatch.setattr("fpsphere.pathint.schedule.insort", lambda cuts, tau: None)
    assert starting(fpsphere.run(cell))[0] > 0.99


@pytest.mark.parametrize("changes", [{}, TILTED])
def test_with_a_wall_the_cells_that_are_left_fail(changes):
    cell = case("stt-axial", **changes, boundary=CAP, time__end="6 tau", output__snapshots=4)
    result = fpsphere.run(cell.replace({"numerics.rates": ["wer"]}))
    assert_sound(result, "wer")
    assert_close(total(result.densities, result.densities.rho), result.wer[::4], rtol=0.02)


def test_absorbed_cells_count_as_switched():
    cell = case("stt-axial", boundary=CAP, time__end="2 tau", output__snapshots=3)
    result = fpsphere.run(cell.replace({"numerics.rates": ["p_switch"]}))
    assert result.converged
    assert np.isfinite(result.densities.failing[:2]).all()
    assert np.isnan(result.densities.failing[2]).all()
    assert any("`failing` is NaN" in note for note in result.summary["notes"])


@pytest.mark.parametrize("across", [0, 0.1])
def test_bits_are_lost_evenly_over_a_long_rest(across):
    cell = fpsphere.Case(
        device={"alpha": 0.1, "delta": 40},
        field={"h": [f"{across} Hk", 0, 0]},
        time={"end": "1e9 tau"},
        numerics={"rates": ["p_switch"]},
        output={"snapshots": 5},
    )
    result = fpsphere.run(cell)
    assert_sound(result, "p_switch")
    densities = result.densities
    lost = total(densities, densities.failing * (densities.directions[2] < 0))
    assert_close(lost, np.linspace(0, 1, 5), atol=0.005)


def test_a_rate_below_the_floor_still_has_its_failing_cells():
    result = fpsphere.run(case("stt-axial", time__end="20 tau", output__snapshots=3))
    densities = result.densities
    assert result.wer[-1] < 1e-18
    assert total(densities, densities.failing * densities.directions[2])[1] > 0.95


def test_pinned_numerics_keep_their_own_cells():
    numerics = {"scheme": "central", "mesh": [8, 12], "theta": 0.5, "dt": "0.01 tau"}
    cell = case("high-damping", numerics=numerics, time__end="1 tau", output__snapshots=3)
    result = fpsphere.run(cell)
    densities = result.densities
    assert densities.rho.shape == (3, 12, 8)
    assert densities.rho.min() < 0
    chance = total(densities, densities.rho * densities.chance_to_fail)
    assert_close(chance, result.wer[-1], rtol=1e-9)


class StopsOften(Watch):
    """It stops at every seventh tick, and hands that state to the next run."""

    def __init__(self):
        super().__init__()
        self.saved, self.ticks, self.backward_stops = None, 0, 0

    def tick(self, state=None):
        self.ticks += 1
        if self.ticks % 7 == 0:
            self.saved = copy.deepcopy(state())
            self.backward_stops += "backward" in self.saved.shared
            raise Stopped

    def resumed(self):
        return self.saved and copy.deepcopy(self.saved.shared)

    def resumed_slabs(self, first_cell, cells):
        return self.saved.slabs.copy()


def test_a_stop_in_the_backward_solve_loses_nothing():
    cell = case(
        "stt-axial",
        stt__current=[[0, 0], ["1 tau", "-3 Ic"], ["2 tau", "-3 Ic"]],
        time={"end": "3 tau", "relax": "0.5 tau"},
        boundary=CAP,
        numerics={"mesh": [1, 64], "dt": "0.1 tau", "rates": ["p_switch_settled"]},
        output__snapshots=5,
    )
    watch, result = StopsOften(), None
    while result is None and watch.ticks < 500:
        with contextlib.suppress(Stopped):
            result = fpsphere.run(cell, _watch=watch)
    assert watch.backward_stops > 2
    whole = fpsphere.run(cell).densities
    assert_close(result.densities.chance_to_fail, whole.chance_to_fail, rtol=1e-5, atol=1e-12)


def test_snapshots_that_miss_the_curve_are_a_doubt(monkeypatch):
    monkeypatch.setattr("fpsphere.wer.snapshots.solve.MOST_SOLVES", 1)
    result = fpsphere.run(case("sot", output__snapshots=2))
    assert not result.converged
    assert any(warning.startswith("output.snapshots: that at") for warning in result.warnings)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.ranks)])
def test_the_files_hold_all_arrays(ranks):
    import pyvista

    cli("run", DATA / "high-damping.toml", "--out", "out", *sets(output__snapshots=2), ranks=ranks)
    assert Path("out/density.png").stat().st_size > 10_000
    result = fpsphere.load_result("out")
    assert_sound(result, "wer")
    reader = pyvista.get_reader("out/density.pvd")
    reader.set_active_time_point(1)
    sphere = reader.read()[0]
    for name, values in result.densities.arrays.items():
        assert_close(sphere[name], values[1].ravel())
