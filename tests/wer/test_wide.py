"""Cells that reverse by a domain wall."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, case, near

import fpsphere
from fpsphere import wall
from fpsphere.case.case import reduction
from fpsphere.errors import Stopped
from fpsphere.io.checkpoint import Checkpoint
from fpsphere.runtime.comm import Comm
from fpsphere.runtime.watch import Watch
from fpsphere.wer.scaled_volume import MEMORY, scaled
from fpsphere.wer.wide import solve as wide_solve
from fpsphere.wer.wide.writes import writes


def test_in_a_write_wer_is_the_whole_macrospins_and_p_switch_the_scaled_ones():
    write = wide(stt=current((0, -2)), time={"end": "8 tau"})
    found = fpsphere.run(write)
    assert_close(found.wer, fpsphere.run(macrospin(write)).wer, rtol=2e-3)
    narrow = fpsphere.run(macrospin(write, share_in(0)))
    assert_close(found.p_switch, narrow.p_switch, rtol=0.01, atol=1e-30)
    assert any("whole macrospin" in warning for warning in found.warnings)


def wide(diameter=60, **tables):
    """The disc has Δ = 185 at 60 nm, and a wall leaves 73 % of its barrier."""
    tables = {"numerics": {"floor": 1e-30}} | tables
    return case("wall/disc", device__diameter=f"{diameter} nm", **tables)


def macrospin(cell, share=1.0):
    """Return the reduced cell with this share of the volume, and no wall."""
    delta = share * reduction(cell).scales.delta
    changes = {"device": {"alpha": 0.01, "delta": delta}, "stt.polarization": None}
    return cell.replace(changes)


def points(unit, *corners):
    return [[f"{tau} tau", f"{level} {unit}"] for tau, level in corners]


def current(*corners):
    return {"current": points("Ic", *corners), "polarization": 0.6}


def share_in(field, diameter=60):
    return wall.barrier_share(reduction(wide(diameter, field__h=[0, 0, field])).problem.model)


def test_a_read_keeps_its_wall_at_any_voltage():
    found = [
        fpsphere.run(case("inputs/wide-read", stt__voltage=f"-{millivolts} mV")).p_switch[-1]
        for millivolts in (45, 47.5, 50, 52.5, 55)
    ]
    assert found[0] == near(5.9e-11, rel=0.02)
    assert_close(np.diff(np.log10(found)), 0.9, atol=0.2)


def test_a_later_write_leaves_the_rows_of_a_hold_alone():
    written = fpsphere.run(case("inputs/hold-then-write"), verify=True)
    held = fpsphere.run(case("inputs/hold-then-write", field__h__z="-1500 Oe"))
    whole = fpsphere.run(case("inputs/hold-then-write", device__exchange=None))
    assert_close(written.p_switch[1:3], held.p_switch[1:3], rtol=0.01)
    assert written.p_switch[2] == near(1.33e-10, rel=0.01)
    assert written.wer[-1] == near(whole.wer[-1], rel=0.01)
    assert written.converged
    assert (written.summary["verified"], written.summary["verified_share"]) == (True, 1)


def test_the_barrier_follows_the_field_of_each_time():
    """The wall gains more in the first field than in the second, so one volume cannot serve."""
    field = points("Hk", (0, -0.3), (100, -0.3), (100, -0.55))
    time = {"end": "1100 tau", "every": "100 tau"}
    found = fpsphere.run(wide(field__h=[0, 0, field], time=time)).p_switch
    for level, slope in (("-0.3 Hk", found[1] / 98), ("-0.55 Hk", (found[-1] - found[2]) / 900)):
        constant = macrospin(wide(field__h=[0, 0, level], time=time), share_in(level))
        rate = fpsphere.info(constant)["escape_rate"]
        assert slope == near(rate, rel=0.03)


def test_the_interpolated_share_is_the_solved_one_in_a_turning_field_and_in_an_oven():
    turning = [points("Hk", (0, 0), (500, 0.1)), 0, points("Hk", (0, -0.1), (500, -0.25))]
    oven = {
        "device__temperature": [["0 tau", "300 K"], ["500 tau", "400 K"]],
        "time__end": "500 tau",
    }
    for cell in (
        wide(field__h=turning, time={"end": "500 tau"}),
        case("inputs/wide-read", stt__voltage=0, **oven),
    ):
        problem = reduction(cell).problem
        model, narrow = problem.model, scaled(problem).model
        for tau in (137.0, 411.0):
            solved = []
            for time in (tau, tau - MEMORY):
                levels = np.array([signal(time) for signal in model.programme])
                solved.append(wall.barrier_share(model.frozen(levels)[0]))
            found = model.diffusion_at(model.drive(tau)) / narrow.diffusion_at(narrow.drive(tau))
            assert found == near(min(solved), rel=2e-4)


def test_a_hold_returns_over_the_far_wells_own_barrier():
    """Both wells share a saddle, so their shares end as those of the whole volume."""
    cell = wide(40, field__h=[0, 0, "0.05 Hk"], time={"end": "1e25 tau"}, device__temperature=700)
    found = fpsphere.run(cell)
    assert found.p_switch[-1] == near(np.exp(-0.2 * reduction(cell).scales.delta), rel=0.2)
    odds = found.summary["dwell_down_tau"] / found.summary["dwell_up_tau"]
    assert found.p_switch[-1] == near(odds / (1 + odds), rel=0.01)
    assert not any("may come back" in warning for warning in found.warnings)
    settled = fpsphere.run(cell.replace({"time.relax": "5 tau"}))
    assert any("may come back" in warning for warning in settled.warnings)


def test_a_write_with_edges_is_the_whole_macrospins_and_a_rest_after_it_loses_bits_by_the_wall():
    pulse = current((0, 0), (1, 0), (1.5, -2), (12, -2), (12.5, 0))
    cell = wide(50, stt=pulse, device__temperature=700, time={"end": "1e22 tau", "spacing": "log"})
    found = fpsphere.run(cell, verify=True)
    whole = fpsphere.run(macrospin(cell).replace({"time": {"end": "100 tau"}})).wer[-1]
    rate = fpsphere.info(cell.replace({"stt": None}))["escape_rate"]
    late = found.tau > 100
    assert rate * 1e22 > 10
    assert_close(found.wer[late], whole - np.expm1(-2 * rate * found.tau[late]) / 2, rtol=0.01)
    assert found.converged
    assert found.summary["verified"]


def test_an_edge_does_not_bring_back_the_cells_that_a_wall_has_reversed():
    field = points("Hk", (0, -0.5), (1e14, -0.5), (1e14, 0))
    time = {"end": "2e14 tau", "every": "1e14 tau"}
    found = fpsphere.run(wide(field__h=[0, 0, field], time=time, numerics={}))
    assert 1e-6 < found.wer[1] < 0.9
    assert found.wer[2] == near(found.wer[1], rel=0.01)
    assert found.converged


def test_wer_has_no_jump_at_the_threshold_or_at_the_end_of_a_write():
    time = {"end": "202 tau", "every": "1 tau"}
    levels = np.linspace(0.9, 1.06, 9)
    found = [fpsphere.run(wide(stt=current((0, -i)), time=time)) for i in levels]
    logs = np.log([result.wer for result in found])
    assert all(result.converged for result in found)
    assert (np.diff(logs[:, -1]) < 0).all()
    assert abs(np.diff(logs[:, -1], 2)).max() < 0.4 * abs(np.diff(logs[:, -1])).max()
    assert (np.diff(logs[:, 150:]) < 0).all()
    assert abs(np.diff(logs[:, 150:])).max() < 0.3


class StopsInMacrospin(Watch):
    """Saves and stops once so many macrospins are done, or goes on from the checkpoint."""

    def __init__(self, done):
        super().__init__()
        self.done = done
        self.checkpoint = Checkpoint(Path("out"), "wide", Comm())

    def tick(self, state=None):
        if state and len(state().shared["macrospins"]) == self.done:
            self.checkpoint.save(state())
            raise Stopped

    def resumed(self):
        return self.checkpoint.load() if self.done is None else None


@pytest.mark.parametrize("done", [0, 1])
def test_a_stopped_wide_cell_goes_on_in_either_macrospin(done):
    cell = wide(stt=current((0, 0), (1, 0), (1, -2)), time={"end": "8 tau"})
    whole = fpsphere.run(cell)
    with pytest.raises(Stopped):
        fpsphere.run(cell, _watch=StopsInMacrospin(done))
    resumed = fpsphere.run(cell, _watch=StopsInMacrospin(None))
    assert_close(resumed.wer, whole.wer, rtol=1e-9)
    assert_close(resumed.p_switch, whole.p_switch, rtol=1e-9)


def test_compare_sets_trajectories_beside_the_macrospin_that_they_follow():
    cell = wide(stt=current((0, -0.98)), time={"end": "30 tau"}, numerics={}, device__alpha=0.3)
    found = fpsphere.compare(cell, 2000, schemes=["high-order"], workers=1)
    assert found.summary["verdicts"]["high-order"]["agrees"]
    assert_close(found.table["wer_sllg"][-1], fpsphere.run(macrospin(cell)).wer[-1], atol=0.04)


def test_wer_is_the_same_however_a_waveform_is_tabulated():
    def wer(*corners):
        time = {"end": "1000 tau", "every": "100 tau"}
        return fpsphere.run(wide(120, stt=current(*corners), time=time, numerics={})).wer

    ramp = [(tau, -1.3e-3 * tau) for tau in range(0, 1001, 100)]
    assert_close(wer(*ramp), wer(ramp[0], ramp[-1]), rtol=0.01, atol=1e-12)
    assert_close(wer((0, -0.85), (190, -0.85), (190, -0.850001)), wer((0, -0.85)), rtol=0.01)
    hold = [(0, -0.85), (840, -0.85)]
    assert_close(wer(*hold, (900, -0.859))[:10], wer(*hold, (1040, -0.88))[:10], rtol=0.003)


def test_a_write_gets_shorter_without_a_jump_as_its_edge_gets_weaker():
    def length(*corners):
        model = reduction(wide(stt=current(*corners))).problem.model
        return sum(end - start for start, end in writes(model, 1e4))

    steps = [length((0, 0), (500, 0), (500, size)) for size in np.linspace(0, 0.03, 61)]
    ramps = [length((0, 0), (500, 0), (2e4, top)) for top in np.linspace(3, 6, 61)]
    assert (steps[0], steps[-1], ramps[0]) == (0, near(200), 0)
    assert ramps[-1] > 100
    assert max(abs(np.diff(lengths)).max() for lengths in (steps, ramps)) < 25


def test_where_a_field_ramp_ends_does_not_change_its_rows():
    def rows(end):
        field = points("Hk", (0, 0), (end, -1e-3 * end))
        time = {"end": f"{end} tau", "every": "60 tau"}
        cell = wide(120, field__h=[0, 0, field], time=time, numerics={"rates": ["p_switch"]})
        return fpsphere.run(cell).p_switch[12:16]

    assert_close(rows(900), rows(1500), rtol=0.005)


@pytest.mark.parametrize(
    ("voltage", "end"),
    [("-0.6 V", "1 ns"), ([[0, "-0.6 V"], ["1 ns", "-0.6 V"], ["1 ns", 0]], "1 ms")],
)
def test_a_pulse_is_not_judged_by_a_temperature_that_it_never_reaches(voltage, end):
    heat = {"thermal__resistance": "2800 K/mW", "thermal__time_constant": "10 ns"}
    cell = case("inputs/wide-read", stt__voltage=voltage, time__end=end, numerics={}, **heat)
    assert fpsphere.run(cell).converged


def test_the_mean_of_a_wide_cell_has_no_jump_at_zero_field():
    cell = wide(stt={"current": "0.3 Ic", "polarization": 0.6}, device__temperature=900)
    none, some = (fpsphere.info(cell.replace({"field.h.z": f"{h} Hk"})) for h in (0, 1e-4))
    assert some["mean_m"] == near(none["mean_m"], margin=some["mean_m_error"])
    assert some["mean_m_error"] < 0.01


def test_verify_takes_a_slow_ramp_of_a_wide_junction():
    ramp = [["0 s", "-10 mV"], ["1 s", "-45 mV"]]
    cell = case(
        "inputs/wide-read", stt__voltage=ramp, time__end="1 s", numerics__rates=["p_switch"]
    )
    assert fpsphere.run(cell, verify=True).summary["verified"]


@pytest.mark.parametrize(
    ("field", "later", "end"),
    [("0.35 Hk", 0, 1900), ("0.35 Hk", 0, 11_000), ("0.35 Hk", 0, 30_000), (0, 0.6, 60)],
)
def test_a_written_bit_is_lost_as_one_that_starts_there(field, later, end):
    """The write is strong enough to leave nothing. A rest or a read begins at 50 τ."""
    time = {"end": f"{end} tau", "every": f"{end} tau"}
    rest = [(50, 0), (50, later)]
    cell = wide(field__h=[0, 0, field], stt=current((0, -4), (20, -4), (20, 0), *rest), time=time)
    written = fpsphere.run(cell)
    started = fpsphere.run(cell.replace({"stt": current(*rest), "device.start": "down"}))
    # The whole macrospin loses nothing in the write's 220 τ.
    share = 1 if later else 1 - 220 / end
    assert written.wer[-1] == near(share * started.p_switch[-1], rel=0.01)
    assert written.converged


def test_the_moments_go_with_wer_through_the_end_of_a_write():
    time = {"end": "260 tau", "every": "2 tau"}
    pulse = current((0, -0.9), (25, -0.9), (25, 0))
    found = fpsphere.run(wide(stt=pulse, time=time, output={"moments": True}, numerics={}))
    late = found.tau > 60
    assert 0.1 < found.wer[-1] < 0.9
    assert found.wer[-1] + found.p_switch[-1] > 1.05
    assert_close(found.mz[late], 2 * found.wer[late] - 1, atol=0.01)


def test_what_only_one_macrospin_gives_is_warned_of():
    time = {"end": "300 tau", "relax": "1e4 tau"}
    cell = wide(stt=current((0, -2), (8, -2), (8, 0)), time=time, output={"snapshots": 2})
    keys = [warning.split(":")[0] for warning in fpsphere.run(cell).warnings]
    assert {"output.snapshots", "time.relax"} <= set(keys)


def test_the_snapshots_explain_the_macrospin_that_gives_the_main_rate():
    time = {"end": "2 tau", "every": "1 tau"}
    numerics = {"rates": ["p_switch", "wer"]}
    cell = wide(stt=current((0, -1.1)), time=time, numerics=numerics, output={"snapshots": 3})
    result = fpsphere.run(cell)
    found = result.densities
    sums = (found.rho * found.chance_to_fail * found.areas).sum(axis=(1, 2))
    assert_close(sums, result.p_switch[-1], rtol=0.02)


def test_a_figure_that_one_macrospin_misses_is_not_hidden_by_the_other(monkeypatch):
    solve = wide_solve.solve_macrospin

    def spoilt(problem, *arguments):
        """Neither converges, but only the scaled one, which has the body, misses a figure."""
        found = solve(problem, *arguments)
        mz = found.figures["mz"]
        errors = mz.errors + (1 if problem.model.body else 0)
        figures = found.figures | {"mz": replace(mz, errors=errors)}
        return replace(found, figures=figures, converged=False)

    monkeypatch.setattr(wide_solve, "solve_macrospin", spoilt)
    time = {"end": "300 tau", "every": "100 tau"}
    pulse = current((0, -2), (8, -2), (8, 0))
    found = fpsphere.run(wide(stt=pulse, time=time, output={"moments": True}, numerics={}))
    assert found.converged is False
    assert any("not met for mz" in warning for warning in found.warnings)
