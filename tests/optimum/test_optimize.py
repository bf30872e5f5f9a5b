"""`optimize`, against plain runs, `target` and the datasheet."""

import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, case, invoke, near, several

import fpsphere
from fpsphere.errors import SolverError
from fpsphere.io import toml
from fpsphere.optimum import rounds, surrogate
from fpsphere.optimum.space import Space
from fpsphere.studies import rates

LENGTH = {"minimize": "time.end", "time.end": {"from": "1 tau", "to": "30 tau"}}


def axial(optimize=LENGTH, **changes):
    cell = fpsphere.Case(
        device={"alpha": 0.01, "delta": 60},
        stt={"current": "-2 Ic"},
        time={"end": "20 tau"},
        requirements={"wer": 1e-9},
        optimize=optimize,
    )
    return cell.replace({key.replace("__", "."): value for key, value in changes.items()})


def design_of(result):
    return fpsphere.Case(**tomllib.loads(result.texts["optimized.toml"]))


def optimized(cell):
    result = fpsphere.optimize(cell, workers=1)
    assert result.converged, result.warnings
    return result, result.summary


def written(cell):
    Path("cell.toml").write_text(toml.dumps(cell.to_dict()))
    return "cell.toml"


@pytest.mark.parametrize("start", ["20 tau", "0.5 tau"])
def test_the_shortest_pulse_is_that_of_target_even_from_one_that_does_not_write(start):
    result, summary = optimized(axial(time__end=start))
    shortest = fpsphere.target(axial(), 1e-9, workers=1).summary["tau"]
    assert shortest < summary["best"] < 1.005 * shortest
    assert (summary["binds"], summary["feasible"]) == (["wer"], True)
    assert summary["first_missed"] == ([] if start == "20 tau" else ["wer"])
    less, more = (other["wer"] for other in summary["other_drives"])
    assert more < 1e-9 < less
    assert fpsphere.run(design_of(result).replace({"stt.current": "-1.9 Ic"})).wer[-1] == near(
        less, 0.01
    )


def test_a_key_that_gains_one_per_cent_is_moved_too():
    """The pulse's length grows only as the logarithm of Δ."""
    _, summary = optimized(axial(LENGTH | {"device.delta": {"from": 45, "to": 80}}))
    shortest = fpsphere.target(axial(device__delta=45), 1e-9, workers=1).summary["tau"]
    assert shortest < summary["best"] < 1.005 * shortest
    assert summary["binds"] == ["wer", "device.delta"]


def test_requirements_that_no_design_meets_give_the_nearest():
    """The rate is all but 1 over most of the box, and the start is there."""
    free = LENGTH | {"time.end": {"from": "0.2 tau", "to": "3 tau"}}
    result, summary = optimized(axial(free, time__end="0.3 tau"))
    assert summary["best"] == near(3)
    assert (summary["missed"], summary["binds"]) == (["wer"], ["wer", "time.end"])
    assert "This is the nearest" in " ".join(result.warnings)


def test_the_best_current_for_an_array_is_not_that_for_one_cell():
    """An SOT write fails at too little current and at too much, but not alike."""
    cell = fpsphere.Case(
        device={"alpha": 0.3, "delta": 25},
        sot={"current": "0.45 Ic"},
        field={"h": ["-0.26 Hk", 0, 0]},
        time={"end": "3 tau", "relax": "3 tau"},
        optimize={"minimize": "wer_settled", "sot.current": {"from": "0.2 Ic", "to": "0.6 Ic"}},
    )
    spread = {"variation.sot.current": {"sigma": "8 %"}, "time.every": "3 tau"}
    (alone, _), (result, summary) = optimized(cell), optimized(cell.replace(spread))
    means = [
        fpsphere.variation(design_of(own).replace(spread)).wer_mean[-1] for own in (result, alone)
    ]
    assert summary["quantity"] == "wer_mean"
    assert summary["best"] == near(means[0], 0.01)
    assert means[0] * (1 + 2 * summary["best_error"] / summary["best"]) < means[1]


def test_a_shaped_pulse_saves_an_sot_write():
    result, summary = optimized(case("why/shaped"))
    assert summary["first"] == near(5.1e-6, 0.02)
    assert summary["best"] < 1e-11
    assert fpsphere.run(design_of(result)).wer_settled[-1] == near(summary["best"], 0.01)
    levels = summary["parameters"]["sot.current"]
    assert (len(levels), levels[0], levels[-1], max(levels)) == (13, 0, 0, near(0.5))
    assert_close(result.tables["waveform"]["sot.current"], levels)
    assert len(result.plot().axes) == 2


def test_the_stack_of_least_energy_is_signed_off():
    invoke("optimise", DATA / "why/stack.toml", "--out", "out")
    summary = fpsphere.load_result("out").summary
    assert summary["best"] < 370e-15
    # A prototype that minimised the dearest write itself found 362 fJ.
    assert summary["worst_energy"]["value"] == near(362e-15, 0.03)
    assert summary["binds"] == ["wer", "read_disturb", "device.diameter"]
    assert fpsphere.run("out/optimized.toml").energy_J[-1] == near(summary["best"], 0.01)
    verdicts = fpsphere.report("out/optimized.toml").summary["verdicts"]
    assert [entry["verdict"] for entry in verdicts] == ["met"] * 4


def test_each_point_of_a_shape_keeps_to_the_voltage():
    points = [[0, 0], *([f"{time} ns", "-0.3 V"] for time in (0.5, 2, 3.5)), ["4 ns", 0]]
    free = {"minimize": "wer", "stt.voltage": {"from": "-1.2 V", "to": 0, "shape": True}}
    changes = {"stt.voltage": points, "time.end": "4 ns", "device.diameter": "26 nm"}
    changes |= {"requirements": {"max_voltage": "0.4 V"}, "optimize": free}
    result, summary = optimized(case("why/stack").replace(changes))
    assert_close(summary["parameters"]["stt.voltage"], [0, -0.4, -0.4, -0.4, 0], 1e-3)
    assert summary["binds"] == ["max_voltage"]
    assert len(result.step) < 15


def test_a_precessional_write_leaves_the_valley_of_its_third_half_turn():
    free = {"minimize": "wer_settled", "time.end": {"from": "0.2 ns", "to": "3 ns"}}
    cell = case("vcma", time__end="2.3 ns", device__delta=15, time__relax="3 ns", optimize=free)
    _, summary = optimized(cell)
    lowest = fpsphere.run(cell).summary["lowest"]
    assert summary["parameters"]["time.end"] == near(lowest["time_s"], 0.05)
    assert summary["best"] < 1.03 * lowest["value"]


def test_the_words_that_a_chip_loses_are_a_constraint():
    asked = {"words_lost": 0.01, "retention_time": "1e12 tau"}
    chip = {"words": 1e6, "writes": 1e12}
    result, summary = optimized(axial(requirements=asked, chip=chip))
    (verdict,) = summary["verdicts"]
    assert (verdict["verdict"], summary["binds"]) == ("met", ["words_lost"])
    wer = fpsphere.run(design_of(result)).wer[-1]
    assert 1e12 * 72 * 71 / 2 * wer**2 == near(0.0095, 0.05)


def test_a_write_in_a_stray_field_must_not_fall_back():
    """The verdict is undecided if the rate misses its limit after a rest, so that binds here."""
    asked = {"wer": 1e-7, "field": "0.1 Hk"}
    cell = axial(requirements=asked, device__alpha=0.1, device__delta=42, stt__current="-2.5 Ic")
    _, summary = optimized(cell.replace({"time.end": "10 tau"}))
    (verdict,) = summary["verdicts"]
    assert (verdict["verdict"], summary["binds"]) == ("met", ["wer"])
    rested = fpsphere.Case(**verdict["case"]).replace({"time.relax": "5 tau", "numerics": None})
    assert fpsphere.run(rested).wer_settled[-1] == near(0.95e-7, 0.03)


def test_a_softer_cell_without_a_requirement_on_its_bit_is_warned_of():
    free = {"minimize": "wer", "device.delta": {"from": 20, "to": 80}}
    result, summary = optimized(axial(free, requirements=None, time__end="8 tau"))
    assert summary["parameters"] == {"device.delta": near(20)}
    assert "Add requirements.retention" in result.warnings[0]


def test_a_search_that_rough_solves_mislead_keeps_the_start_and_is_in_doubt(monkeypatch):
    logs, slopes = surrogate.rough_logs, surrogate.rough_slopes
    monkeypatch.setattr(surrogate, "rough_logs", lambda *given: -30 - logs(*given))
    monkeypatch.setattr(surrogate, "rough_slopes", lambda *given: -np.array(slopes(*given)))
    free = {"minimize": "wer", "stt.current": {"from": "-2.2 Ic", "to": "-1.8 Ic"}}
    result = fpsphere.optimize(axial(free, requirements=None, time__end="8 tau"), workers=1)
    assert result.summary["best"] == result.summary["first"]
    assert result.converged is False
    assert "did not bear out" in result.warnings[-1]


def test_a_failed_slope_leaves_the_best_so_far(monkeypatch):
    def failing(*_):
        raise SolverError("no answer")

    monkeypatch.setattr(surrogate, "rough_slopes", failing)
    result = fpsphere.optimize(axial(), workers=1)
    assert (result.summary["best"], result.converged) == (20, False)
    assert "no answer" in result.warnings[-1]


@pytest.mark.usefixtures("blank_pictures")
def test_a_stop_leaves_the_best_so_far_and_resumes_without_solving_again(monkeypatch):
    solved = []
    solve, confirm = rates._solved, rounds.Rounds._confirmed

    def stopping(self, x):
        if self.history.round:
            signal.raise_signal(signal.SIGTERM)
        return confirm(self, x)

    monkeypatch.setattr(rates, "_solved", lambda own: solved.append(own.digest) or solve(own))
    words = ("optimize", written(axial()), "--out", "out", "--workers", 1)
    with monkeypatch.context() as patched:
        patched.setattr(rounds.Rounds, "_confirmed", stopping)
        assert "out/optimized.toml" in invoke(*words, status=1).stderr
    assert "from a rough solve" in Path("out/optimized.toml").read_text()
    assert float(fpsphere.load_case("out/optimized.toml").get("time.end").split()[0]) < 13

    done = invoke(*words, "--resume")
    assert len(solved) == len(set(solved))
    assert "local" in done.stdout
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(
        ["history.csv", "optimize.png", "optimized.toml", "summary.json"]
    )
    # The result can be the next start, in its own folder.
    before = Path("out/optimized.toml").read_text()
    invoke("optimize", "out/optimized.toml", "--out", "out", "--force")
    assert Path("out/optimized.toml").read_text() == before
    assert not list(Path("out").glob("*so-far*"))


@pytest.mark.ranks
def test_ranks_find_the_same_design():
    path = written(axial())
    several(
        ["optimize", path, "--out", "out"],
        ["run", path, "--sensitivity", "--out", "slopes"],
        ranks=2,
    )
    assert fpsphere.load_result("out").summary["best"] == near(optimized(axial())[1]["best"], 1e-4)
    table = fpsphere.load_result("slopes").tables["sensitivity"]
    assert table["log_slope"][table["key"] == "time.end"] == near(-40, 0.02)


def test_every_waveform_keeps_its_share_of_a_free_end():
    cell = case("why/stack").replace(
        {
            "stt.voltage": [[0, 0], ["2 ns", "-0.7 V"], ["20 ns", "-0.35 V"]],
            "device.temperature": [[0, "300 K"], ["10 ns", "320 K"]],
        }
    )
    design = Space.of(cell).case_at(np.array([0, 1, 0, 0]))
    assert design.get("time.end") == "5 ns"
    assert design.get("stt.voltage") == [
        ["0 s", "0 V"],
        ["5e-10 s", "-1 V"],
        ["5e-09 s", "-0.5 V"],
    ]
    assert design.get("device.temperature")[1] == ["2.5e-09 s", "320 K"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"optimize": None}, "optimize.minimize: missing"),
        ({"optimize.minimize": "wre"}, "is no rate"),
        ({"optimize.minimize": "wer_settled"}, "Set time.relax"),
        ({"optimize.minimize": "time.end", "optimize.time.end": None}, "free it"),
        ({"optimize": {"minimize": "wer"}}, "free at least one key"),
        ({"optimize.maximize": "wer"}, "unknown key"),
        ({"optimize.device.ki": [1, 2]}, "expected its two bounds"),
        ({"optimize.device.ki": {"from": 1e-3, "to": 2e-3, "count": 3}}, "expected its two bounds"),
        ({"optimize.device.diameter": {"from": "45 nm", "to": "25 nm"}}, "must be less than"),
        ({"optimize.device.diameter": {"from": 25, "to": 45}}, "A bare number is in SI"),
        ({"optimize.device.diameter": {"from": "25 V", "to": "45 V"}}, "not a unit of a length"),
        ({"optimize.time.end": {"from": 0, "to": "9 ns"}}, "positive time"),
        ({"optimize.stt.voltage": {"from": -1, "to": 0, "shape": True}}, "at least three"),
        ({"optimize.stt.current": {"from": "-9 uA", "to": 0}}, "driven by stt.voltage"),
        ({"optimize.field.theta": {"from": 0, "to": 1}}, "has no effect"),
        ({"requirements": {"read_disturb": 1e-9}}, "needs requirements.read"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(fpsphere.InputError, match=words):
        fpsphere.optimize(case("why/stack").replace(changes), workers=1)
