"""Cases and tables as people type and save them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import RUNS, assert_close, case, measurements, near
from hypothesis import given
from hypothesis import strategies as st

import fpsphere
from fpsphere import InputError
from fpsphere.case import schema, units
from fpsphere.case.case import reduction
from fpsphere.io.table import read_table

CLEAN = (RUNS / "stt-si.toml").read_text()


def essence(loaded):
    reduced = reduction(loaded)
    model = reduced.problem.model
    return [model.delta, *model.pole, *model.drive(), *reduced.problem.times]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("uA", "µA")
        .replace("300 K", "26.85 °C")
        .replace("m^2", "m²")
        .encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("uA", "\u03bcA").replace("-50", "\u221250").encode(),
        CLEAN.replace('"-50 uA"', "\u22125e\u22125").encode(),
        CLEAN.replace("36 nm", "36nm").replace("1.9 nm", "19\u00a0Å").encode(),
        CLEAN.replace('"36 nm"', "\u201c36 nm\u201d").replace("alpha =", "alpha\u00a0=").encode(),
        CLEAN.replace("[device]", '[Device]\nSTART = "Up"')
        .replace("ms =", "Ms =")
        .replace("[stt]", "[STT]")
        .encode(),
        CLEAN.replace("900 kA/m", "900 emu/cm^3")
        .replace("mJ/m^2", "erg/cm2")
        .replace("= 0.6", '= "60 %"')
        .encode(),
    ],
)
def test_variants_of_a_case_give_the_clean_result(data):
    Path("case.toml").write_bytes(data)
    assert_close(essence(fpsphere.load_case("case.toml")), essence(case("stt-si")), rtol=1e-12)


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
    ("key", "value", "words"),
    [
        ("device.diametre", "36 nm", "Did you mean diameter"),
        ("devise.alpha", 0.01, "Did you mean device"),
        ("device.diameter", 36, r"device\.diameter.*bare number.*36 nm"),
        ("device.diameter", "36 ns", r"device\.diameter.*not a unit of a length"),
        ("device.diameter", "36,5 nm", "point for decimals"),
        ("device.alpha", float("nan"), r"device\.alpha.*finite"),
        ("device.alpha", True, r"device\.alpha"),
        ("device.thickness", "3 nm", r"device\.thickness.*too thick"),
        ("device.delta", 60, "one of them"),
        ("device.hard_field", "2 Hk", r"device\.hard_axis"),
        ("stt.direction", [0, 0, 0], r"stt\.direction.*zero"),
        ("stt.current", "-0.05 MA", "mA is not MA"),
        ("stt.current", [["2 ns", 0], ["1 ns", 0]], "Sort"),
        ("stt.current", {"file": "none.csv"}, r"none\.csv"),
        ("numerics.scheme", "centrl", "Did you mean central"),
        ("time.end", 10, r"time\.end.*seconds"),
        ("time.end", None, r"time\.end: missing"),
    ],
)
def test_bad_values_name_their_key_and_a_remedy(key, value, words):
    with pytest.raises(InputError, match=words):
        case("stt-si").replace({key: value})


def test_si_values_need_a_scale():
    with pytest.raises(InputError, match="critical_current"):
        case("stt-axial", stt__current="-50 uA")


@pytest.mark.parametrize(
    "changes",
    [
        {"numerics.mesh": [10**6, 10**6]},
        {"numerics.dt": "1e-11 tau"},
        {"time.every": "1e-9 tau"},
        {"output.snapshots": 10**12},
        {"sweep.stt.current": {"from": "-1 Ic", "to": "-2 Ic", "count": 10**12}},
        {"sweep": {f"device.{key}": [1] * 1000 for key in ("alpha", "delta")}},
        {"stt.current": "1 A" + "*A/A" * 10_000},
    ],
)
def test_limits_are_refused_before_any_work(changes):
    with pytest.raises(InputError, match="limit"):
        fpsphere.sweep(case("stt-axial").replace(changes))


KEYS = [f"{table}.{name}" for table, model in schema.TABLES.items() for name in model.model_fields]
SCALARS = (
    st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=8)
    | st.sampled_from(["1 tau", "2 Ic", "1e308 Hk", "3 nm", "9**9**9 m", "1 m^0"])
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["file", "n_phi"]), inner)
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("name", ["sot-si", "stt-field"])
@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=10, max_size=10))
def test_any_value_is_taken_or_refused_cleanly(name, changes):
    base = case(name)
    for key, value in changes:
        try:
            changed = base.replace({key: value})
        except InputError as error:
            assert str(error)
        else:
            assert np.isfinite(essence(changed)).all()


@given(
    st.floats(1e-3, 1e3),
    st.sampled_from([("nm", 1e-9), ("µm", 1e-6), ("um", 1e-6), ("Å", 1e-10)]),
    st.sampled_from(["", " ", "\u202f"]),
)
def test_any_number_with_a_unit_reads_back(number, unit, space):
    assert units.to_si(
        *units.split(f"{number}{space}{unit[0]}", "k", units.LENGTH), "k", units.LENGTH
    ) == near(number * unit[1], rel=1e-12)


ROWS = [
    (-27.5, 3.25, 9_999_540, 10_000_000),
    (-45.0, 12.0, 5765, 10_000_000),
    (-72.125, 20.5, 0, 10_000_000),
]
HEADERS = [
    ["current (uA)", "pulse width (ns)", "errors", "trials"],
    ["I (µA)", "pulse_width_ns", "Errors", "N"],
    ["CURRENT [UA]", "PULSE WIDTH [NS]", "FAILURES", "TRIALS"],
    ["current_ua", "Pulse Width / ns", "n_errors", "n_trials"],
]


def assert_clean(path):
    data = measurements(path, case("calibration"))
    found = np.column_stack(
        [data.settings.levels * 1e6, data.widths * 1e9, data.rates * data.trials, data.trials]
    )
    assert_close(found, ROWS, rtol=1e-12)


@given(
    st.sampled_from(HEADERS),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([[], ["Wafer 7, die 12"], ["# exported 2024-05-01", ""]]),
    st.permutations(range(4)),
    st.booleans(),
)
def test_variants_of_a_table_give_the_clean_numbers(
    tmp_path_factory, header, marks, encoding, newline, title, order, grouped
):
    separator, decimal = marks

    def cell(value):
        text = f"{value:,}" if grouped else str(value)
        text = text.translate(str.maketrans(".,", ",.")) if decimal == "," else text
        return f'"{text}"' if separator in text else text

    lines = [
        separator.join(row[k] for k in order)
        for row in [header, *([*map(cell, row)] for row in ROWS)]
    ]
    path = tmp_path_factory.mktemp("table") / "data.csv"
    path.write_bytes(newline.join([*title, *lines, separator * 3]).encode(encoding))
    assert_clean(path)


def test_a_workbook_with_a_title_and_a_row_of_units():
    book = openpyxl.Workbook()
    for row in [
        ["Wafer 7"],
        [],
        ["current", "pulse width", "errors", "trials"],
        ["µA", "ns"],
        *ROWS,
    ]:
        book.active.append(row)
    book.save("data.xlsx")
    assert_clean(Path("data.xlsx"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"t;i\n1.500;2\n2.250;3\n", "decimal or thousands"),
        (b"t,i\n1,5,2,5\n2,5,3,5\n", "decimal commas"),
        (b"t,i\n1,\n2,3\n3,4\n", "line 2.*empty"),
        (b"t,i\n1,2\n2,n/a\n3,4\n", "line 3.*not a number"),
        (b"t,i\n1,2\n#DIV/0!,3\n3,4\n", "line 3.*not a number"),
        (b"t,i\n", "no rows"),
        (b"PK\x03\x04 cut short", "xlsx"),
        (b"\x89PNG\x00\x01\x02\xff", "not a text file"),
    ],
)
def test_an_ambiguous_or_broken_table_names_the_cause(data, words):
    Path("data.csv").write_bytes(data)
    with pytest.raises(InputError, match=words):
        [column.numbers() for column in read_table(Path("data.csv")).columns]


def test_a_waveform_file_is_read_beside_its_case_and_becomes_part_of_it():
    Path("cases").mkdir()
    Path("cases/trace.tsv").write_text("I [mA]\tTime [ns]\n0\t0\n-0,05\t1,5\n")
    Path("cases/c.toml").write_text(CLEAN.replace('"-50 uA"', '{file = "trace.tsv"}'))
    loaded = fpsphere.load_case("cases/c.toml")
    Path("cases/trace.tsv").unlink()
    inline = case("stt-si", stt__current=[[0, 0], ["1.5 ns", "-50 uA"]])
    for tau in (0.3, 2.0):
        assert reduction(fpsphere.Case(**loaded.to_dict())).problem.model.drive(tau) == near(
            reduction(inline).problem.model.drive(tau)
        )
