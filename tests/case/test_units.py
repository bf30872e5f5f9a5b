"""Units as people and papers write them."""

import numpy as np
import pytest
from cells import said
from helpers import case, near
from hypothesis import given
from hypothesis import strategies as st

from fpsphere import InputError
from fpsphere.case import units
from fpsphere.case.case import reduction


@pytest.mark.parametrize(
    ("text", "value"),
    [("300 Oe", 23873.24), ("30 mT", 23873.24), ("0.3kOe", 23873.24), ("300 G", 23873.24)],
)
def test_fields(text, value):
    assert units.quantity(text, "h", units.FIELD) == near(value)


def test_a_current_density_uses_the_area_that_the_current_crosses():
    stt = reduction(case("stt-si", stt__current="5 MA/cm^2"))
    assert stt.problem.model.drive()[3] * stt.scales.ic["stt"] == near(5e10 * np.pi * 18e-9**2)
    sot = reduction(case("sot-si", sot__current="5 MA/cm^2"))
    assert sot.problem.model.drive()[3] * sot.scales.ic["sot"] == near(5e10 * 385e-18)


def test_si_values_need_a_scale():
    with pytest.raises(InputError, match="critical_current"):
        case("stt-axial", stt__current="-50 uA")


@given(
    st.floats(1e-3, 1e3),
    st.sampled_from([("nm", 1e-9), ("µm", 1e-6), ("um", 1e-6), ("Å", 1e-10)]),
    st.sampled_from(["", " ", "\u202f"]),
)
def test_any_number_with_a_unit_reads_back(number, unit, space):
    assert units.to_si(
        *units.split(f"{number}{space}{unit[0]}", "k", units.LENGTH), "k", units.LENGTH
    ) == near(number * unit[1], rel=1e-12)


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
