"""The solver against spherical harmonics, and on the ordinary cells."""

import sys

import numpy as np
import pytest
from helpers import ROOT, assert_close, assert_meets_reference, case, cli, near, reference, sets

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.report import _dear_side_rates
from fpsphere.wer.volumes.absorption import Absorption
from fpsphere.wer.volumes.convergence import Convergence, inherited

sys.path.append(str(ROOT / "benchmarks"))
import harmonics
from devices import random_cell, random_device


def test_the_harmonics_meet_the_references():
    for name, degree, order in (("high-damping", 96, 44), ("axial-classic", 200, 0)):
        found = harmonics.rates(case(name), degree, order, 60)["wer"]
        assert_close(found, reference(name)[1], rtol=2e-3)


@pytest.mark.parametrize(("seed", "order"), [(7, 0), (19, 0), (31, 0), (4, 30)])
def test_error_bars_hold_on_random_devices(seed, order):
    device = fpsphere.Case(**random_device(seed))
    result = fpsphere.run(device, workers=1)
    assert result.converged
    for name, truth in harmonics.rates(device, 130 if order else 260, order, 100).items():
        apart, seen = abs(result.table[name][1:] - truth), truth > 1e-9
        assert (apart <= 2 * result.table[f"{name}_error"][1:] + 1e-3 * truth)[seen].all()


def test_a_write_that_rises_from_rest_is_absorbed_once_it_is_under_way():
    current = [["0.5 tau", 0], ["1 tau", "-2.1 Ic"]]
    rising = case(
        "high-damping", stt__current=current, device__delta=35, numerics__method="finite-volume"
    )
    form = Absorption.of(reduction(rising).problem, 1e-15)
    assert form.region
    assert form.onset == near(0.75)
    result, truth = fpsphere.run(rising), harmonics.rates(rising, 90, 16, 60)["wer"]
    assert result.converged
    assert (abs(result.wer[1:] - truth) <= 2 * result.wer_error[1:] + 1e-4 * truth).all()


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("read-field", "p_switch"),
        ("stt-magnet", "wer"),
        ("stt-stray", "wer"),
        ("stt-ellipse", "wer"),
        ("stt-canted", "wer_settled"),
        ("sot-z", "wer_settled"),
        ("sot-stt", "wer_settled"),
    ],
)
def test_ordinary_cells_meet_their_curves(name, rate):
    rows = {"time__every": "2 tau"} if name == "read-field" else {}
    result = fpsphere.run(case(f"cells/{name}", numerics__rates=[rate], **rows))
    assert_meets_reference(result, f"cells/{name}", floor=1e-10)
    assert np.isnan(result.table["wer" if rate != "wer" else "p_switch"]).all()


def test_an_in_plane_cell_agrees_with_trajectories():
    cell = case("cells/sot-y", time__end="0.4 tau", time__every="0.1 tau", numerics__rates=["wer"])
    solved, counted = fpsphere.run(cell), fpsphere.trajectories(cell, 20_000)
    assert 0 < counted.wer[-1] < 0.5
    assert (abs(counted.wer - solved.wer) <= counted.wer_high - counted.wer_low).all()


def test_a_constant_segment_takes_one_factorisation_and_few_solves():
    summary = fpsphere.run(
        case("stt-field", numerics={"mesh": [48, 96], "rates": ["wer"]}, time__end="4 tau")
    ).summary
    assert summary["factorisations"] <= 2
    assert summary["linear_solves"] < 200


def test_the_main_rate_is_shown_first():
    lines = cli(
        "run",
        ROOT / "tests/data/stt-field.toml",
        "--workers",
        1,
        *sets(time__end="3 tau", time__every="0.1 tau", numerics__floor=1e-9),
    ).stdout
    assert lines.startswith("wer at the end")
    assert "Still solving for p_switch" in lines


def test_a_dear_side_rate_is_named():
    def notes(main, side):
        found = dict.fromkeys(("wer", "p_switch"), Estimate.of(np.zeros(1), np.zeros(1), ""))
        levels = [
            {"quantities": [n], "seconds": s} for n, s in zip(found, (main, side), strict=True)
        ]
        return _dear_side_rates(levels, found)

    assert 'numerics.rates = ["wer"]' in notes(1, 3)[0]
    assert not notes(3, 1)


def test_two_meshes_that_agree_by_chance_are_not_believed():
    solves = np.array([6.224e-8, 6.26e-8, 2e-8])[:, None]
    assert Convergence(7).error(solves)[0] > 0.02 * solves[0, 0]


def test_solves_that_converge_slowly_are_not_believed():
    solves = 7.1211e-8 * (1 - np.array([0.0093, 0.0131, 0.0245]))[:, None]
    assert Convergence(7).error(solves)[0] > 7.1211e-8 - solves[0, 0]


def test_a_change_is_inherited_by_later_rows_and_shrinks_as_the_rate_falls():
    changes, values = np.array([[0, 8e-8, 5e-9, 0, 0], [1e-6, 3e-6, 7e-6, 7e-8, 7e-7]])[..., None]
    assert_close(inherited(changes, values)[:, 0], [0, 8e-8, 8e-8, 8e-10, 8e-10])


def test_a_settled_rate_ends_in_the_return_from_the_far_well():
    """The value is that of the harmonics, at degrees 170 and 220."""
    times = {"end": "11 tau", "every": "11 tau", "relax": "10 tau"}
    result = fpsphere.run(
        case(
            "cells/stt-magnet",
            time=times,
            numerics={"rates": ["wer_settled"], "method": "finite-volume"},
        )
    )
    assert result.converged
    assert abs(result.wer_settled[-1] - 7.1211e-8) < result.wer_settled_error[-1]


def test_the_escape_from_a_deep_tilted_well_meets_the_committor():
    cell = random_cell(2).replace({"device.alpha": 0.2})
    summary, truth = fpsphere.run(cell).summary, harmonics.escape_rate(cell, 140, 30)
    assert abs(summary["escape_rate"] - truth) < summary["escape_rate_error"] < 0.01 * truth


def test_rates_must_exist_and_apply():
    with pytest.raises(fpsphere.InputError, match="Did you mean"):
        case("sot", numerics__rates=["wre"])
    with pytest.raises(fpsphere.InputError, match=r"time\.relax"):
        case("sot", numerics__rates=["p_switch_settled"])


def test_the_start_is_the_well_and_not_the_hemisphere():
    cell = case("long/opposed-write", time__every="1 tau")
    solved = fpsphere.run(cell)
    assert_meets_reference(solved, "long/opposed-write")
    counted = fpsphere.trajectories(
        cell.replace({"time.end": "5 tau", "device.alpha": 0.1}), 50_000
    )
    assert (abs(counted.wer - solved.wer[:6]) <= counted.wer_high - counted.wer_low).all()
    rho, _ = fpsphere.fipy_equation(cell.replace({"numerics.mesh": [1, 400]}))
    assert rho.value[np.cos(rho.mesh.y.value) < 0.59].max() == 0


def test_a_field_that_leaves_no_well_is_named():
    warnings = fpsphere.info(case("axial-classic", field__h=["0.7 Hk", 0, "-0.5 Hk"]))["warnings"]
    assert any("no minimum" in warning for warning in warnings)
