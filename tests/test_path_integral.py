"""Path integration, the choice between the methods, and the second opinion."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, assert_close, assert_meets_reference, case, cli, sets
from scipy.special import ndtr

import fpsphere
from fpsphere import InputError
from fpsphere.pathint.extrapolation import Curve, extrapolated
from fpsphere.pathint.interpolation import interpolated
from fpsphere.pathint.kernel import Diffusion, Threads
from fpsphere.pathint.nodes import sphere_nodes
from fpsphere.pathint.schedule import SPACING
from fpsphere.studies import curve

PATHS, VOLUMES = "path-integral", "finite-volume"


@pytest.mark.parametrize("name", sorted(path.stem for path in (DATA / "tails").glob("*.toml")))
def test_every_tail_is_met_with_default_numerics(name):
    result = fpsphere.run(case(f"tails/{name}"), workers=1)
    assert_meets_reference(result, f"tails/{name}")
    if (DATA / f"cells/{name}.csv").exists():
        assert_meets_reference(result, f"cells/{name}")
    assert any(PATHS in method for method in result.summary["methods"].values())


def test_the_kernel_is_the_heat_kernel_everywhere_on_the_sphere():
    """The first two harmonics decay as exp(−l(l + 1)σ²/2), at the poles too."""
    variance = 0.03**2
    nodes = sphere_nodes(SPACING * variance**0.5)
    theta = np.append(np.linspace(0, 0.3, 300), np.linspace(0.3, np.pi, 300))
    points = np.column_stack([np.sin(theta) * np.cos(9 * theta), np.sin(theta) * np.sin(9 * theta)])
    points = np.column_stack([points, np.cos(theta)])
    axis = np.array([0.6, 0, 0.8])
    with Threads(1) as threads:
        diffusion = Diffusion(nodes, variance, threads)
        for degree, harmonic in ((1, lambda x: x), (2, lambda x: 3 * x**2 - 1)):
            found = diffusion.means(points, harmonic(axis @ nodes.points))
            decay = np.exp(-degree * (degree + 1) * variance / 2)
            assert_close(found, decay * harmonic(points @ axis), atol=1e-5)


def test_interpolation_keeps_away_from_a_corner():
    times, rows = np.linspace(0, 2, 21), np.array([0.93, 1.04])
    found, errors = interpolated(times, np.exp(-abs(times - 1)), rows)
    assert_close(found, np.exp(-abs(rows - 1)), atol=1e-7)
    assert errors.max() < 1e-6


def test_a_rate_that_leaps_within_one_step_is_still_interpolated_and_extrapolated():
    def probit(times, step):
        return 12 * np.sin(3 * times) * (1 + step**2)

    times = [np.linspace(0, 2, n + 1) for n in (32, 24, 16)]
    rows = np.linspace(0.9, 1.2, 14)
    found, errors = extrapolated([Curve(t, probit(t, t[1])) for t in times], 2, rows)
    true = ndtr(probit(rows, 0))
    assert_close(found, true, rtol=1e-4)
    assert (abs(found - true) <= errors).all()


EVERYTHING = {
    "device__hk2": "0.1 Hk",
    "device__alpha": 0.05,
    "device__easy_axis": [0.1, 0, 1],
    "field__h": ["20 kA/m", "10 kA/m", "-25 kA/m"],
    "junction__vcma": "30 fJ/(V m)",
    "junction__barrier_thickness": "1 nm",
    "junction__resistance": "1 kohm",
    "junction__series_resistance": "300 ohm",
    "thermal__resistance": "0.5 K/uW",
    "thermal__time_constant": "0.5 ns",
    "stt__current": None,
    "stt__voltage": [[0, 0], ["0.2 ns", "-0.5 V"], ["1.5 ns", "-0.5 V"], ["1.5 ns", "-0.3 V"]],
    "time": {"end": "2 ns", "every": "0.2 ns", "relax": "1 ns"},
    "numerics__floor": 1e-4,
}


def test_the_two_methods_agree_with_everything_at_once():
    cell = case("junction/heated", **EVERYTHING)
    paths, volumes = (
        fpsphere.run(cell.replace({"numerics.method": method}), workers=1)
        for method in (PATHS, VOLUMES)
    )
    assert paths.converged
    assert volumes.converged
    assert paths.summary["methods"]["energy_J"] == VOLUMES
    assert 1e-6 < paths.wer_settled[-1] < 0.1
    for name in ("wer", "p_switch", "wer_settled"):
        assert paths.summary["methods"][name] == PATHS
        allowed = paths.table[f"{name}_error"] + volumes.table[f"{name}_error"]
        assert (abs(paths.table[name] - volumes.table[name]) <= allowed).all()


def test_a_transistor_and_the_rim_of_a_well_act_in_path_integration():
    """Both cells are axial, so the finite volumes that judge them are all but exact."""
    for cell in (
        case(
            "1t1mtj",
            device__alpha=0.012,
            stt__voltage="-0.8 V",
            time={"end": "8 ns", "every": "0.8 ns"},
        ),
        case("long/opposed-write", device__alpha=0.2, time={"end": "4 tau", "every": "0.5 tau"}),
    ):
        cell = cell.replace({"numerics.rates": None})
        true = fpsphere.run(cell.replace({"numerics.tolerance": 1e-4}))
        found = fpsphere.run(cell.replace({"numerics.method": PATHS}), workers=1)
        assert found.converged
        for name in ("wer", "p_switch"):
            allowed = 2 * found.table[f"{name}_error"] + true.table[f"{name}_error"]
            assert (abs(found.table[name] - true.table[name]) <= allowed).all()


def test_threads_change_nothing_but_rounding():
    one, two = (fpsphere.run(case("tails/sot-working"), workers=n) for n in (1, 2))
    assert_close(one.wer_settled, two.wer_settled, rtol=1e-9)


@pytest.mark.ranks
def test_ranks_give_the_same_numbers():
    cli("run", DATA / "tails/sot-z.toml", "--out", "out", ranks=2)
    shared, alone = fpsphere.load_result("out"), fpsphere.run(case("tails/sot-z"))
    assert shared.summary["methods"] == alone.summary["methods"]
    assert_close(shared.wer, alone.wer, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "changes", "method"),
    [
        ("stt-axial", {}, VOLUMES),
        ("stt-field", {}, VOLUMES),
        ("first-passage", {}, VOLUMES),
        ("tails/sot-working", {}, PATHS),
        ("high-damping", {"numerics__backend": "scipy"}, VOLUMES),
        ("high-damping", {"numerics__scheme": "high-order"}, VOLUMES),
    ],
)
def test_the_choice_of_method(name, changes, method):
    result = fpsphere.run(case(name, numerics__rates=["wer"], **changes), workers=1)
    assert result.summary["methods"] == {"wer": method}


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("first-passage", {}, "boundary.theta.*absorbing"),
        ("sot", {"boundary__phi": "reflecting"}, "boundary.phi.*reflecting"),
        ("sot", {"numerics__mesh": [8, 16]}, "numerics.mesh"),
        ("sot", {"numerics__scheme": "sg"}, "numerics.scheme"),
    ],
)
def test_what_path_integration_does_not_have_is_refused_by_name(name, changes, words):
    with pytest.raises(InputError, match=words):
        case(name, numerics__method=PATHS, **changes)


@pytest.mark.parametrize(
    ("name", "budget"),
    [("long/retention-field", {}), ("tails/sot-z", {"numerics__memory_budget": "2MB"})],
)
def test_rows_beyond_the_budgets_are_marked(name, budget):
    options = sets(numerics__method=PATHS, **budget)
    done = cli("run", DATA / f"{name}.toml", "--out", "out", *options, status=3)
    assert ("memory_budget" if budget else "time_budget") in done.stderr
    assert fpsphere.load_result("out").doubtful[1:].all()


def test_finite_volumes_mark_the_tail_that_they_cannot_reach():
    numerics = {"method": VOLUMES, "rates": ["wer"], "memory_budget": "150 MB"}
    result = fpsphere.run(case("tails/sot-z", numerics=numerics, time__every="0.012 tau"))
    truth = np.genfromtxt(DATA / "tails/sot-z.csv", delimiter=",", names=True)[6:]
    rows = np.rint(truth["tau"] / 0.012).astype(int)
    assert result.converged is False
    assert ((abs(result.wer[rows] / truth["wer"] - 1) < 0.01) | (result.doubtful[rows] == 1)).all()


def test_verify_confirms_a_right_run():
    printed = cli("run", DATA / "high-damping.toml", "--out", "out", "--verify").stdout
    result = fpsphere.load_result("out")
    assert (result.summary["verified"], result.summary["verified_share"]) == (True, 1)
    both = result.tables["verify"]
    assert_close(both["wer"][1:], both["wer_other"][1:], rtol=0.01)
    assert (both["wer"][1:] != both["wer_other"][1:]).all()
    assert "confirms 100% of the rows" in printed


@pytest.mark.parametrize("method", [PATHS, VOLUMES])
def test_verify_is_false_for_a_run_that_is_three_per_cent_wrong(method, monkeypatch):
    solve = curve.solve

    def spoilt(*arguments):
        solution = solve(*arguments)
        right = solution.estimates["wer"]
        wrong = replace(right, values=right.values * np.where(right.values < 1e-4, 1.03, 1))
        return replace(solution, estimates=solution.estimates | {"wer": wrong})

    monkeypatch.setattr(curve, "solve", spoilt)
    result = fpsphere.run(case("high-damping", numerics__method=method), verify=True, workers=1)
    assert result.summary["verified"] is False
    np.testing.assert_array_equal(result.doubtful == 1, result.wer < 1e-4)


def test_verify_exits_with_3_for_a_coarse_mesh_and_is_null_where_it_cannot_check():
    coarse = sets(numerics__mesh="[16, 64]", numerics__scheme="sg")
    done = cli("run", DATA / "high-damping.toml", "--verify", *coarse, status=3)
    assert "disagree" in done.stderr
    result = fpsphere.run(case("first-passage"), verify=True)
    assert (result.summary["verified"], result.summary["verified_share"]) == (None, 0)
    assert any("checked nothing" in warning for warning in result.warnings)


def test_verify_looks_closer_before_it_objects():
    """At the usual tolerance, the finite volumes are 1.4 % low here, with a bar of 0.8 %."""
    cell = fpsphere.Case(
        device={
            "alpha": 0.02202,
            "delta": 39.69,
            "easy_axis": [0, 1, 0],
            "hard_axis": [0, 0, 1],
            "hard_field": "4.072 Hk",
        },
        sot={"current": "-0.1591 Ic"},
        field={"h": ["0.0514 Hk", "-0.0327 Hk", "0.1957 Hk"]},
        time={"end": "1.78 tau"},
        numerics={"rates": ["wer"], "method": PATHS},
    )
    assert fpsphere.run(cell, verify=True, workers=1).summary["verified"]
