"""Error bars, budgets, warnings and symmetries."""

import numpy as np
import pytest
from fpsphere.wer.form import Form
from helpers import DATA, case, cli, reference, sets
from scipy.spatial.transform import Rotation

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.physics.rates import RATES
from fpsphere.studies.validation.refine import extrapolate


def test_a_missed_tolerance_is_marked_and_exits_with_3():
    done = cli(
        "run", DATA / "sot.toml", "--out", "out", *sets(numerics__memory_budget="30MB"), status=3
    )
    result = fpsphere.load_result("out")
    assert "numerics.memory_budget" in done.stderr
    assert result.converged is False
    assert result.doubtful[-1] == 1
    assert (result.wer >= 0).all()
    assert (abs(result.wer[1:] - reference("sot")[1]) <= 2 * result.wer_error[1:]).all()


def test_a_row_that_still_rings_is_not_replaced_from_a_space_made_for_later_ones():
    changes = {"time": {"end": "3 tau", "every": "0.25 tau"}, "numerics__floor": 1e-6}
    result = fpsphere.run(case("sot", numerics__rates=["wer"], **changes))
    assert (abs(result.wer[2::2] - reference("sot")[1][:6]) <= result.wer_error[2::2]).all()
    assert max(solve["steps"] for solve in result.summary["rungs"]) < 10  # it never stalled


def test_the_chance_to_come_back_during_a_rest_is_right_in_time():
    """It is nearly one number over the far well. The truth is from spherical harmonics."""
    cell = fpsphere.Case(
        device={"alpha": 0.02449, "delta": 22.93},
        stt={"current": "-2.845 Ic", "asymmetry": 1.464, "field_like": 0.01313},
        sot={"current": "-0.02438 Ic"},
        field={"h": ["-0.0474 Hk", "0.0428 Hk", "0.0104 Hk"]},
        time={"end": "8.004 tau", "every": "0.8004 tau", "relax": "5 tau"},
        numerics={"rates": ["wer_settled"]},
    )
    table = fpsphere.run(cell).table
    assert abs(table["wer_settled"][-1] - 2.2357e-8) <= table["wer_settled_error"][-1]


def test_noise_under_the_floor_is_given_as_a_bound():
    result = fpsphere.run(
        case("high-damping", device__delta=60, stt__current="-4 Ic", time__end="12 tau")
    )
    assert result.converged
    assert result.wer[-1] == 0 < result.wer_error[-1] <= 1e-12


@pytest.mark.parametrize(
    ("name", "numerics", "words"),
    [
        ("sot", {"scheme": "central", "mesh": [32, 128], "dt": "0.1 tau"}, "negative part"),
        ("stt-field", {"mesh": [24, 48], "dt": "0.1 tau"}, "negative part"),
        ("stt-field", {"scheme": "sg", "mesh": [32, 128], "dt": "0.1 tau"}, "diffusion of its own"),
        ("stt-axial", {"mesh": [1, 256], "theta": 1, "dt": "0.05 tau"}, "step is too coarse"),
    ],
)
def test_coarse_pinned_numerics_warn(name, numerics, words):
    result = fpsphere.run(case(name, numerics=numerics))
    assert any(words in warning for warning in result.warnings)
    assert (result.wer >= 0).all()


@pytest.mark.parametrize(
    "numerics", [{"mesh": [1, 256]}, {"scheme": "central", "mesh": [1, 1024]}, {"dt": "0.01 tau"}]
)
def test_adequate_pinned_numerics_do_not(numerics):
    result = fpsphere.run(case("stt-axial", numerics=numerics))
    assert not result.warnings
    np.testing.assert_allclose(result.wer[1:], reference("stt-axial")[1], rtol=0.01)


@pytest.mark.parametrize("backend", ["petsc", "scipy"])
def test_a_tail_is_not_left_in_the_rounding_of_the_peak(backend):
    for cells in (384, 512, 640, 1024):
        result = fpsphere.run(case("stt-axial", numerics={"mesh": [1, cells], "backend": backend}))
        np.testing.assert_allclose(result.wer[1:], reference("stt-axial")[1], rtol=1e-3)


def test_the_1d_reduction_is_exact():
    flat, whole = (
        fpsphere.run(case("stt-axial", numerics={"mesh": [n, 96], "dt": "0.02 tau"}))
        for n in (1, 8)
    )
    np.testing.assert_allclose(flat.wer, whole.wer, rtol=1e-4)
    assert fpsphere.run(case("stt-axial")).summary["mesh"][0] == 1


def test_turning_the_whole_device_changes_nothing():
    def turned(turn):
        device = {
            "alpha": 0.2,
            "delta": 20,
            "easy_axis": turn([0, 0, 1]),
            "hard_axis": turn([1, 1, 0]),
            "hard_field": "0.3 Hk",
        }
        return fpsphere.Case(
            device=device,
            stt={
                "current": "-2.5 Ic",
                "asymmetry": 1.3,
                "field_like": 0.05,
                "direction": turn([0.2, 0, 1]),
            },
            sot={"current": "0.05 Ic", "field_like_ratio": 0.2, "direction": turn([0, 1, 0])},
            field={"h": [f"{h} Hk" for h in turn([0.1, -0.05, 0.02])]},
            time={"end": "6 tau", "every": "1 tau"},
        )

    plain, other = (
        fpsphere.run(turned(turn)) for turn in (list, Rotation.from_rotvec([0.4, -1.9, 0.7]).apply)
    )
    np.testing.assert_allclose(other.wer, plain.wer, rtol=1e-6)


def test_starting_down_mirrors_starting_up():
    up = fpsphere.run(case("axial-classic", field__h=[0, 0, "0.1 Hk"]))
    down = fpsphere.run(
        case(
            "axial-classic", field__h=[0, 0, "-0.1 Hk"], device__start="down", stt__current="1.5 Ic"
        )
    )
    np.testing.assert_allclose(down.wer, up.wer, rtol=1e-8)


def test_the_trap_is_set_only_where_no_return_matters_and_changes_nothing():
    def trap(device):
        return Form.eased(reduction(device).problem, 1e-15).trap

    assert trap(case("high-damping")) is not None
    assert trap(case("cells/stt-magnet")) is not None
    drained, whole = (
        fpsphere.run(case("high-damping", numerics=numerics))
        for numerics in ({"tolerance": 1e-4}, {"mesh": [32, 160], "dt": "0.1 tau"})
    )
    np.testing.assert_allclose(drained.wer, whole.wer, rtol=2e-4)
    for returning in (
        case("sot"),
        case("high-damping", time__relax="5 tau"),
        case("high-damping", device__delta=6),
    ):
        assert trap(returning) is None


def test_a_rest_keeps_the_trap_from_the_settled_rates_alone():
    reduced = reduction(case("high-damping", time__relax="5 tau"))
    form = Form.eased(reduced.problem, 1e-15)
    drained = {rate for rate in RATES if form.for_rate(rate, reduced.numerics).trap}
    assert drained == {"wer", "p_switch"}


def test_richardson_recovers_a_power_law_on_an_uneven_ladder():
    sizes = np.array([1, 0.7, 0.3, 0.2])
    orders, limits = extrapolate(sizes, 0.25 + 0.1 * sizes**2.5)
    np.testing.assert_allclose([orders[2:], limits[2:]], [[2.5, 2.5], [0.25, 0.25]])


@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("upwind", 1)])
def test_refine_sees_the_order_and_exports_its_meshes(scheme, order):
    import meshio

    result = fpsphere.refine(case("axial-classic", numerics__scheme=scheme), export="vtu")
    assert result.summary["observed_order"] == pytest.approx(order, abs=0.1)
    assert result.summary["richardson"] == pytest.approx(
        reference("axial-classic")[1][-1], rel=0.002
    )
    result.save("out")
    assert meshio.read("out/mesh-0.vtu").cell_data["area"][0].sum() == pytest.approx(4 * np.pi)
