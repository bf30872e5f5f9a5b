"""Tables as people type and save them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import assert_close, case, measurements
from hypothesis import given
from hypothesis import strategies as st

from fpsphere import InputError
from fpsphere.io.table import read_table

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
