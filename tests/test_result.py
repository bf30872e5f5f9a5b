"""A result is printed, pickled, saved and read back."""

import pickle
from pathlib import Path

import pytest
from helpers import assert_close, case

import fpsphere
from fpsphere.result import is_blank


def test_a_result_pickles_prints_briefly_and_has_its_arrays():
    seen = []
    result = fpsphere.run(
        case("high-damping", output__snapshots=3), progress=lambda *now: seen.append(now)
    )
    copy = pickle.loads(pickle.dumps(result))
    copy.save("out")
    assert seen
    assert len(repr(copy)) < 160
    assert list(copy.to_pandas()) == list(result.table)
    for densities in (result.densities, fpsphere.load_result("out").densities):
        assert_close((densities.rho * densities.areas).sum(axis=(1, 2)), 1)
        assert densities.directions[2].ravel()[densities.rho[-1].argmax()] < -0.9
    assert Path("out/density.pvd").exists()


def test_a_saved_result_reads_back_and_a_later_format_is_refused():
    result = fpsphere.run(case("axial-classic", time__relax="2 tau"))
    result.save("out")
    loaded = fpsphere.load_result("out")
    assert list(loaded.table)[:7] == [
        "tau",
        "time_s",
        "wer",
        "wer_error",
        "p_switch",
        "wer_settled",
        "wer_settled_error",
    ]
    for name, column in result.table.items():
        if is_blank(column):
            assert is_blank(loaded.table[name])
        else:
            assert_close(loaded.table[name], column, rtol=1e-14)
    assert fpsphere.Case(**loaded.summary["case"]) == case("axial-classic", time__relax="2 tau")
    summary = Path("out/summary.json")
    summary.write_text(summary.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(fpsphere.InputError, match="Upgrade"):
        fpsphere.load_result("out")
