"""Error bars, budgets, warnings and symmetries."""

import numpy as np
import pytest
from helpers import DATA, assert_close, case, cli, near, reference, sets
from scipy.spatial.transform import Rotation

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.grid import Grid
from fpsphere.physics.rates import RATES
from fpsphere.solve.backend import open_backend
from fpsphere.solve.march import FixedSteps, long_step
from fpsphere.wer.volumes.absorption import Absorption
from fpsphere.wer.volumes.evolution import Discretisation, Evolution, Outputs
from fpsphere.wer.volumes.formulation import Formulation, for_rate
from fpsphere.wer.volumes.orientation import Orientation


def test_a_missed_tolerance_is_marked_and_exits_with_3():
    tight = sets(numerics__memory_budget="30MB", numerics__method="finite-volume")
    done = cli("run", DATA / "sot.toml", "--out", "out", *tight, status=3)
    result = fpsphere.load_result("out")
    assert "numerics.memory_budget" in done.stderr
    assert result.converged is False
    assert result.doubtful[-1] == 1
    assert (result.wer >= 0).all()
    assert (abs(result.wer[1:] - reference("sot")[1]) <= 2 * result.wer_error[1:]).all()


def test_a_row_that_still_rings_is_not_replaced_from_a_space_made_for_later_ones():
    changes = {"time": {"end": "3 tau", "every": "0.25 tau"}, "numerics__floor": 1e-6}
    changes["numerics__method"] = "finite-volume"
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
        numerics={"rates": ["wer_settled"], "method": "finite-volume"},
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
    assert_close(result.wer[1:], reference("stt-axial")[1], rtol=0.01)


@pytest.mark.parametrize("backend", ["petsc", "scipy"])
def test_a_tail_is_not_left_in_the_rounding_of_the_peak(backend):
    for cells in (384, 512, 640, 1024):
        result = fpsphere.run(case("stt-axial", numerics={"mesh": [1, cells], "backend": backend}))
        assert_close(result.wer[1:], reference("stt-axial")[1], rtol=1e-3)


def test_the_1d_reduction_is_exact():
    flat, whole = (
        fpsphere.run(case("stt-axial", numerics={"mesh": [n, 96], "dt": "0.02 tau"}))
        for n in (1, 8)
    )
    assert_close(flat.wer, whole.wer, rtol=1e-4)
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
    assert_close(other.wer, plain.wer, rtol=1e-6)


def test_starting_down_mirrors_starting_up():
    up = fpsphere.run(case("axial-classic", field__h=[0, 0, "0.1 Hk"]))
    down = fpsphere.run(
        case(
            "axial-classic", field__h=[0, 0, "-0.1 Hk"], device__start="down", stt__current="1.5 Ic"
        )
    )
    assert_close(down.wer, up.wer, rtol=1e-8)


def test_mass_is_absorbed_only_where_no_return_matters():
    def region(device):
        return Absorption.of(reduction(device).problem, 1e-15).region

    assert region(case("high-damping")) is not None
    assert region(case("cells/stt-magnet")) is not None
    for returning in (
        case("sot"),
        case("high-damping", time__relax="5 tau"),
        case("high-damping", device__delta=6),
    ):
        assert region(returning) is None


def test_absorption_changes_nothing_in_one_and_the_same_solve():
    problem = reduction(case("high-damping")).problem
    orientation = Orientation(problem)
    edges = np.linspace(0, 2 * np.pi, 33), np.linspace(0, np.pi, 161)
    grid = Grid(*edges, frame=orientation.frame())
    outputs = Outputs(("wer",), problem.times, 0.01, 1e-12)
    states = []
    for absorption in (Absorption.of(problem, 1e-15), Absorption()):
        form = Formulation(orientation, absorption)
        discretisation = Discretisation(form, grid, "high-order", FixedSteps(long_step, 0.1))
        with open_backend() as backend:
            run = Evolution(problem, discretisation, outputs, backend)
            list(run.advance())
        states.append(run.state)
    assert states[0].density[-1] > 0.99 > 1e-30 > states[1].density[-1]
    assert_close(*(np.array(state.values)[:, 0] for state in states), rtol=1e-6)


def test_a_rest_keeps_absorption_from_the_settled_rates_alone():
    reduced = reduction(case("high-damping", time__relax="5 tau"))
    absorbing = {
        r for r in RATES if for_rate(reduced.problem, r, reduced.numerics).absorption.region
    }
    assert absorbing == {"wer", "p_switch"}


@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("upwind", 1)])
def test_refine_sees_the_order_and_exports_its_meshes(scheme, order):
    import meshio

    result = fpsphere.refine(case("axial-classic", numerics__scheme=scheme), export="vtu")
    assert result.summary["observed_order"] == near(order, margin=0.1)
    assert result.summary["richardson"] == near(reference("axial-classic")[1][-1], rel=0.002)
    result.save("out")
    assert meshio.read("out/mesh-0.vtu").cell_data["area"][0].sum() == near(4 * np.pi)


@pytest.mark.parametrize(("delta", "end", "rate"), [(80, 2, "p_switch"), (128.67, 5, "wer")])
def test_cells_that_are_still_on_their_way_are_seen(delta, end, rate):
    """Many rows make a Krylov space's shift small, and a small space then ends before the equator.

    The judge takes short steps of another scheme.
    """
    cell = fpsphere.Case(
        device={"alpha": 0.01, "delta": delta},
        stt={"current": "-1.1 Ic"},
        time={"end": f"{end} tau"},
        numerics={"rates": [rate]},
    )
    stepped = {"scheme": "central", "mesh": [1, 4000], "theta": 0.5, "dt": "0.002 tau"}
    truth = fpsphere.run(cell.replace({"numerics": stepped})).table[rate][-1]
    assert 1e-6 < truth < 0.98
    assert fpsphere.run(cell).table[rate][-1] == near(truth, 0.01)


@pytest.mark.parametrize("numerics", [{}, {"mesh": [1, 400]}])
def test_a_rate_that_creeps_past_the_rounding_of_the_peak_keeps_rising(numerics):
    cell = fpsphere.Case(
        device={"alpha": 0.1, "delta": 72},
        stt={"current": "-0.3 Ic"},
        time={"end": "200 tau"},
        numerics={"rates": ["p_switch"], "floor": 1e-20, **numerics},
    )
    result = fpsphere.run(cell)
    assert result.p_switch[50] < 1e-13 < result.p_switch[150]
    slopes = np.diff(result.p_switch[50:]) / np.diff(result.tau[50:])
    assert_close(slopes, result.summary["escape_rate"], rtol=0.01)
