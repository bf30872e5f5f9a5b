"""The free layer's shape and anisotropy, in each way of stating them."""

import numpy as np
import pytest
from cells import said
from helpers import assert_close, case, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction

MS, THICKNESS, MU0 = 1e6, 2e-9, 4e-7 * np.pi
DISC, OBLONG = [0.05, 0.05, 0.9], [0.08, 0.02, 0.9]


def test_the_stack_may_be_stated_as_in_a_paper():
    def derived(**device):
        size = {"ms": "1200 kA/m", "alpha": 0.01, "thickness": "1.5 nm", "diameter": "30 nm"}
        cell = fpsphere.Case(device=size | device, time={"end": "1 ns"})
        found = fpsphere.run(cell).summary["derived"]
        return np.array([found["delta"], found["tau_d"]])

    usual = derived(hk="240 kA/m")
    keff = 2e-7 * np.pi * 1.2e6 * 2.4e5
    assert_close(derived(keff=f"{keff} J/m^3"), usual, rtol=1e-6)
    assert_close(derived(delta=usual[0]), usual, rtol=1e-6)
    assert_close(derived(hk="240 kA/m", g_factor=4.0046), usual / [1, 2], rtol=1e-3)


def test_an_oblong_layer_has_a_hard_axis_across_it():
    def oblong(length, width, **more):
        return reduction(
            case(
                "stt-si", device__diameter=None, device__length=length, device__width=width, **more
            )
        )

    assert oblong("36 nm", "36 nm").scales.hk == near(reduction(case("stt-si")).scales.hk)
    standing = oblong("60 nm", "30 nm")
    nx, ny, nz = standing.scales.demag
    assert abs(standing.problem.model.hard_axis[1]) == 1
    assert standing.problem.model.hard_field * standing.scales.hk == near(9e5 * (ny - nx))
    lying = oblong("60 nm", "30 nm", device__ki=0, device__easy_axis=[1, 0, 0])
    assert lying.scales.hk == near(9e5 * (ny - nx))
    assert lying.problem.model.hard_field == near((nz - ny) / (ny - nx))


@pytest.mark.parametrize(
    ("name", "axis", "delta", "wer"),
    [("bar", [0, 1, 0], 121.78, 0.0959), ("leaning", [0.07, 0, 1], 61.31, 1.86e-6)],
)
def test_ku_acts_along_its_axis(name, axis, delta, wer):
    assert "device.ku_axis" in said(case(f"inputs/layers/{name}"))
    cell = case(f"inputs/layers/{name}", device__ku_axis=axis)
    result = fpsphere.run(cell)
    assert "ku_axis" not in said(cell)
    assert result.summary["derived"]["delta"] == near(delta, rel=2e-4)
    assert result.wer[-1] == near(wer, rel=0.01)


def test_ku_along_the_normal_is_the_reading_without_an_axis():
    changes = {"device__easy_axis": None, "device__demag": [0.03, 0.05, 0.92]}
    changes["thermal__curie_temperature"] = "900 K"
    plain, stated = (
        reduction(case("inputs/layers/leaning", device__ku_axis=axis, **changes)).scales
        for axis in (None, [0, 0, -1])
    )
    for name in ("hk", "shape_field", "interface", "per_ki"):
        assert getattr(stated, name) == near(getattr(plain, name), rel=1e-5, margin=1)


def test_easy_axis_only_picks_the_end():
    cell = case("inputs/layers/bar", device__ku_axis=[0, 1, 0], device__easy_axis=[0.3, -1, 0])
    assert reduction(cell).problem.model.pole == (0, -1, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"device__ku": None, "device__ki": "1 mJ/m^2"}, "device.ku: missing"),
        ({"device__hard_field": "1 Hk"}, "follows from ku_axis"),
        ({"device__easy_axis": [0, 1, 0]}, "across the easy axis"),
        (
            {"junction": {"ra": "5 ohm um^2", "vcma": "50 fJ/V/m", "barrier_thickness": "1 nm"}},
            "would turn",
        ),
    ],
)
def test_what_does_not_go_with_ku_axis_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        case("inputs/layers/leaning", device__ku_axis=[0.07, 0, 1], **changes)


def film(**keys):
    device = {"alpha": 0.1, "ms": MS, "thickness": THICKNESS, "diameter": "30 nm", "demag": DISC}
    return fpsphere.Case(device=device | keys, time={"end": "1 ns"})


@pytest.mark.parametrize(
    ("keys", "pole"),
    [
        ({"ku": -2e5}, [1, 0, 0]),
        ({"ki": -4e-4}, [1, 0, 0]),
        ({"ki": 2e-4, "ku": -3e5}, [1, 0, 0]),
        ({"ku": -2e5, "demag": OBLONG}, [0, 1, 0]),
        ({"ku": -2e5, "ku_axis": [0, 0, 1]}, [1, 0, 0]),
        ({"ku": -2e5, "ku_axis": [0, 0, 1], "easy_axis": [0, -1, 0.2]}, [0, -1, 0]),
        ({"ku": -2e5, "ku_axis": [1, 0, 0]}, [0, 1, 0]),
        ({"ku": -2e5, "ku_axis": [0.6, 0, 0.8], "demag": [1 / 3] * 3}, [0, 1, 0]),
    ],
)
def test_a_negative_anisotropy_has_the_eigenvalues_of_its_tensor(keys, pole):
    axis = keys.get("ku_axis", [0, 0, 1])
    tensor = np.diag([0, 0, 2 * keys.get("ki", 0) / (MU0 * MS * THICKNESS)])
    tensor += 2 * keys.get("ku", 0) / (MU0 * MS) * np.outer(axis, axis)
    (low, middle, high), axes = np.linalg.eigh(tensor - MS * np.diag(keys.get("demag", DISC)))
    reduced = reduction(film(**keys))
    model = reduced.problem.model
    assert reduced.derived()["hk"] == near(high - middle, rel=1e-6, margin=1e-6)
    assert model.hard_field * reduced.scales.hk == near(middle - low)
    assert abs(axes[:, 0] @ model.hard_axis) == near(1)
    assert model.pole == near(pole, margin=1e-12)
    assert "ku_axis" not in said(film(**keys))


@pytest.mark.parametrize("keys", [{"keff": -2e5}, {"hk": -4e5 / (MU0 * MS)}])
def test_a_negative_net_anisotropy_is_told_how_to_give_its_easy_plane(keys):
    with pytest.raises(InputError, match=r'hard_field = "318\.31 kA/m"'):
        film(**keys, demag=None)
    advised = {"hk": 0, "easy_axis": [1, 0, 0], "hard_axis": [0, 0, 1], "hard_field": "318.31 kA/m"}
    reduced = reduction(film(**advised, demag=None))
    assert reduced.problem.model.hard_field * reduced.scales.hk == near(318310)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ku": -2e5, "easy_axis": [0, 0, 1]}, r"device\.ku: .* Raise ku\."),
        ({"ku": 1e5}, r"device\.ku: .* Raise ku\."),
        ({"ku": 1e5, "ku_axis": [0, 0, 1]}, r"device\.ku: .* easy plane"),
        # The layer is perpendicular below 2 k_i/(0.85 μ0 Ms² − 2 Ku), which is 1.58 nm.
        ({"ki": 1e-3, "ku": -1e5}, r"thinner than about 1\.58 nm, or raise ki or ku"),
        ({"ku": -2e5, "demag": OBLONG, "easy_axis": [1, 0, 0]}, r"easy_axis: .*\[0, 1, 0\]"),
        ({"keff": 1e5}, "beside keff"),
    ],
)
def test_a_refusal_names_the_keys_that_the_case_has(keys, words):
    with pytest.raises(InputError, match=words):
        film(**keys)


def test_a_warning_names_the_keys_that_the_case_has():
    assert "beside device.keff" in said(film(keff=1e5, demag="exact"))
    assert "field.magnitude: a bare" in said(film(ki=2e-3).replace({"field.magnitude": 0.1}))


def test_demag_gives_an_in_plane_cell_its_hard_axis():
    assert "device.demag" in said(case("inputs/layers/ellipse"))
    cell = case("inputs/layers/ellipse", device__demag=[0.01, 0.04, 0.95])
    model = reduction(cell).problem.model
    assert "device.demag" not in said(cell)
    assert model.hard_axis == (0, 0, 1)
    assert model.hard_field == near(1300e3 * 0.91 / (300 * 79.5775), rel=1e-5)


def test_a_hard_axis_without_a_field_gets_a_note():
    assert "device.hard_axis has no effect" in said(case("sot", device__hard_axis=[1, 0, 0]))
