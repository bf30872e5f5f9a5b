"""Layers that are not a flat perpendicular film, and units as papers write them."""

import pytest
from helpers import case, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction
from fpsphere.case.cautions import cautions, passed_over


def said(cell):
    return " ".join(cautions(cell) + passed_over(cell, "run"))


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


def test_demag_gives_an_in_plane_cell_its_hard_axis():
    assert "device.demag" in said(case("inputs/layers/ellipse"))
    cell = case("inputs/layers/ellipse", device__demag=[0.01, 0.04, 0.95])
    model = reduction(cell).problem.model
    assert "device.demag" not in said(cell)
    assert model.hard_axis == (0, 0, 1)
    assert model.hard_field == near(1300e3 * 0.91 / (300 * 79.5775), rel=1e-5)


def test_a_hard_axis_without_a_field_gets_a_note():
    assert "device.hard_axis has no effect" in said(case("sot", device__hard_axis=[1, 0, 0]))


def test_gauss_keeps_its_reading_and_gets_both_spellings():
    cell = case("inputs/layers/ellipse", device__ms="1200 G")
    same = case("inputs/layers/ellipse", device__ms="0.12 T")
    assert reduction(cell).scales.delta == near(reduction(same).scales.delta)
    assert '"0.12 T"' in said(cell)
    assert '"1200 emu/cm^3"' in said(cell)


@pytest.mark.parametrize(
    ("key", "written", "plain"),
    [
        ("junction.ra", "5 Ωμm2", "5 ohm um^2"),
        ("junction.ra", "5 Ωµm²", "5 ohm um^2"),
        ("device.ms", "0.9×10^6 A/m", "900 kA/m"),
        ("device.ms", "9 x 10⁵ A/m", "900 kA/m"),
        ("device.ki", "1.2·10⁻³ J/m^2", "1.2 mJ/m^2"),
        ("junction.vcma", "60 fJ/V-m", "60 fJ/(V m)"),
        ("thermal.reference_temperature", "0 K", "0.001 K"),
    ],
)
def test_units_as_papers_write_them(key, written, plain):
    junction = {"ra": "4 ohm um^2", "tmr": 1, "vcma": "10 fJ/V/m", "barrier_thickness": "1 nm"}
    cell = case("inputs/design", junction=junction)
    one, other = (reduction(cell.replace({key: value})) for value in (written, plain))
    assert one.scales.delta == near(other.scales.delta, rel=1e-6)
    for name in ("resistance", "vcma"):
        found, expected = (getattr(r.problem.model.junction, name) for r in (one, other))
        assert found == near(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("device", "delta"),
    [
        ({"delta": "60 kT"}, 60),
        ({"delta": "60 k_BT"}, 60),
        ({"delta": "1.5 eV"}, 58.023),
        ({"delta": "1.5 eV", "temperature": "400 K"}, 43.517),
    ],
)
def test_the_barrier_in_kt_or_ev(device, delta):
    cell = case("axial-classic", device={"alpha": 0.01, **device})
    assert reduction(cell).scales.delta == near(delta, rel=1e-4)
