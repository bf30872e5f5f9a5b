"""Whole solves by path integration."""

import pytest
from helpers import DATA, assert_close, assert_meets_reference, case, on_ranks, several

import fpsphere

PATHS, VOLUMES = "path-integral", "finite-volume"


@pytest.mark.ranks
def test_path_integration_says_that_every_rank_repeated_it():
    changes = {"time__end": "0.2 tau", "time__every": "0.1 tau", "numerics__floor": 1e-3}
    shared = on_ranks(2, "sot", **changes)
    assert "path-integral" in str(shared.summary["methods"])
    assert ["without mpiexec" in w for w in shared.warnings if "2 ranks repeated" in w] == [True]


@pytest.mark.parametrize("name", sorted(path.stem for path in (DATA / "tails").glob("*.toml")))
def test_every_tail_is_met_with_default_numerics(name):
    result = fpsphere.run(case(f"tails/{name}"), workers=1)
    assert_meets_reference(result, f"tails/{name}")
    if (DATA / f"cells/{name}.csv").exists():
        assert_meets_reference(result, f"cells/{name}")
    assert any(PATHS in method for method in result.summary["methods"].values())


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
    several(["run", DATA / "tails/sot-z.toml", "--out", "out"], ranks=2)
    shared, alone = fpsphere.load_result("out"), fpsphere.run(case("tails/sot-z"))
    assert shared.summary["methods"] == alone.summary["methods"]
    assert_close(shared.wer, alone.wer, rtol=1e-8)
