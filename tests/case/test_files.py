"""Case files as people type and save them."""

from pathlib import Path

import pytest
from cells import essence
from helpers import RUNS, assert_close, case, near

import fpsphere
from fpsphere.case.case import reduction

CLEAN = (RUNS / "stt-si.toml").read_text()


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
