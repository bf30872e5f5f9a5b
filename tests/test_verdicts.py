"""Every key acts or is refused, and every doubt reaches the summary."""

import numpy as np
import pytest
from helpers import case, near

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction
from fpsphere.case.schema import TABLES
from fpsphere.studies import rates
from fpsphere.studies.design import sweep as sweeps
from fpsphere.studies.design.root import Sample, Search
from fpsphere.wer.volumes import system

KEYS = [
    f"{table}.{name}" + (".x" if name in ("h", "direction") or name.endswith("axis") else "")
    for table, model in TABLES.items()
    for name in model.model_fields
]
TABLE = {"V (V)": [-0.5, -0.6, -0.7], "t (ns)": [9, 9, 9], "WER": [1e-2, 1e-3, 1e-4]}
TABLE["I (uA)"] = [-50, -60, -70]


class Enough(Exception):
    pass


def start(job, cell, key):
    if job == "variation":
        fpsphere.variation(cell.replace({f"variation.{key}": {"sigma": "2 %"}}), workers=1)
    elif job == "target":
        fpsphere.target(cell, 1e-3, find=key, rate="wer", workers=1)
    elif job == "fit":
        fpsphere.fit(cell, TABLE, [key], workers=1)
    else:
        from fpsphere.studies.parameters import Parameter

        try:
            parameter = Parameter.of(cell, key)
            values = [
                parameter.written(parameter.value + k * parameter.usual_size(cell) / 50)
                for k in (0, 1)
            ]
        except InputError:
            values = [1e-3, 2e-3]
        fpsphere.sweep(cell.replace({f"sweep.{key}": values}), workers=1)


@pytest.mark.parametrize("job", ["variation", "target", "fit", "sweep"])
@pytest.mark.parametrize("name", ["inputs/design", "inputs/tables/guess"])
def test_every_key_acts_or_is_refused(job, name, monkeypatch):
    """The solver is replaced by a record of what it is asked. A key acts if that differs."""
    asked = {}

    def record(cell, times, drive):
        reduced = reduction(cell)
        problem = reduced.problem
        whole = (
            problem.model,
            problem.relax,
            problem.boundary,
            reduced.scales.tau_d,
            reduced.numerics,
        )
        asked.setdefault(drive, set()).add(repr((whole, times.tolist())))
        if len(asked[drive]) > 1:
            raise Enough

    def solve(self, requests, label):
        for r in requests:
            drive = repr(r.case.to_dict()["stt"].get("voltage", r.case.get("stt.current")))
            record(r.case, r.times, drive if job == "fit" else "")
        return [rates.Rates(0.4 + 0 * r.times, 0 * r.times, True, []) for r in requests]

    def solve_all(points, workers, watch):
        for point in points:
            cell = point.case.replace(point.changes)
            record(cell, reduction(cell).problem.times, "")
        raise AssertionError("the points are all alike")

    monkeypatch.setattr(rates.Solver, "rates", solve)
    monkeypatch.setattr(sweeps, "_solve_all", solve_all)
    cell, acting = case(name, numerics__rates=["wer"]), 0
    for key in KEYS:
        asked.clear()
        try:
            start(job, cell, key)
        except Enough:
            acting += 1
        except InputError:
            pass
        else:
            pytest.fail(f"{key} is accepted, and does nothing")
    assert acting >= 5


def test_a_varied_pulse_width_acts():
    result = fpsphere.variation(case("inputs/varied-width"))
    assert result.wer_mean[-1] == near(9.5e-8, rel=0.02)


def test_a_fault_of_the_case_inside_a_variation_is_an_error():
    with pytest.raises(InputError, match=r"junction\.access"):
        fpsphere.variation(case("1t1mtj", variation={"stt.voltage": {"sigma": "35 %"}}))
    oval = case("axial-classic", device__hard_axis=[1, 0, 0])
    with pytest.raises(InputError, match="cannot be varied"):
        fpsphere.variation(oval.replace({"variation.device.hard_field": {"sigma": "0.1 Hk"}}))


def test_a_third_well_is_refused_for_long_times_alone():
    with pytest.raises(InputError, match="more than two wells"):
        fpsphere.run(case("inputs/three-wells"))
    assert fpsphere.run(case("inputs/three-wells", time__end="1000 tau")).converged


def test_a_sweep_of_the_device_says_that_its_drive_follows():
    result = fpsphere.sweep(
        case("inputs/tables/guess", stt__current="-2 Ic", sweep={"device.delta": [40, 50]})
    )
    assert any("stt.current is written in" in note for note in result.summary["notes"])


@pytest.mark.parametrize("name", ["axial-classic", "long/retention-axial"])
def test_a_leak_shows_in_the_mass_error(name, monkeypatch):
    cell = case(name, numerics={"mesh": [1, 320], "rates": ["wer"]})
    assert fpsphere.run(cell).summary["mass_error"] < 1e-7
    closed = system._with_sink
    monkeypatch.setattr(
        system,
        "_with_sink",
        lambda grid, matrix, *rest: closed(
            grid, matrix + system.sparse.diags(1e-5 * grid.areas), *rest
        ),
    )
    assert fpsphere.run(cell).summary["mass_error"] > 1e-5


def test_a_search_that_does_not_close_in_says_so():
    solved = rates.Rates(np.zeros(1), np.zeros(1), True, [])
    search = Search(
        lambda xs, tolerance: {
            x: Sample(1.0 if x < 0.3 else 1e-9, 0, tolerance, solved) for x in xs
        },
        1e-4,
        0.01,
    )
    search.look([0, 1], 0.01)
    root = search.root()
    assert not root.rates.converged
    assert abs(root.value - 0.3) <= root.error < 0.01


def test_a_study_on_a_coarse_pinned_mesh_is_in_doubt():
    numerics = {"mesh": [1, 16], "scheme": "upwind"}
    assert fpsphere.target(case("axial-classic", numerics=numerics), 1e-3).converged is False
    assert fpsphere.target(case("axial-classic", numerics__mesh=[1, 400]), 1e-3).converged is None


@pytest.mark.usefixtures("no_margins")
def test_a_report_passes_over_pinned_numerics():
    requirements = {"retention": 1e-6, "retention_time": "10 years", "temperatures": "85 degC"}
    numerics = {"mesh": [1, 16], "scheme": "upwind"}
    summary = fpsphere.report(
        case("datasheet", numerics=numerics, requirements=requirements)
    ).summary
    assert summary["verdicts"][0]["value"] == near(2.8e-13, rel=0.03)
    assert any("numerics.mesh is not used" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("write", "volts", "limit", "joules"),
    [(("-0.65 V", "15 ns"), 0.9, "none", 569e-15), (("-0.3 V", "3 ns"), None, "none", 569e-15)],
)
@pytest.mark.usefixtures("no_margins")
def test_the_least_energy_does_not_depend_on_the_window(write, volts, limit, joules):
    requirements = {"wer": 1e-9, "max_voltage": volts}
    cell = case("datasheet", stt__voltage=write[0], time__end=write[1], requirements=requirements)
    best = fpsphere.report(cell).summary["least_energy"]
    assert best["energy_J"] == near(joules, rel=0.005)
    assert best["limit"] == limit


@pytest.mark.usefixtures("no_margins")
def test_a_requirement_that_was_not_judged_is_never_met():
    requirements = {"wer": 0.4, "retention": 1e-3, "max_voltage": "1 V"}
    cell = fpsphere.Case(
        device={"alpha": 0.3, "delta": 20, "tau_d": "1 ns", "easy_axis": [0, 1, 0]},
        sot={"current": "-300 uA", "critical_current": "400 uA"},
        stt={"voltage": 0, "critical_current": "30 uA", "direction": [0, 1, 0]},
        junction={"resistance": "5 kohm"},
        time={"end": "8 ns"},
        requirements=requirements,
    )
    result = fpsphere.report(cell)
    verdicts = {verdict["name"]: verdict["verdict"] for verdict in result.summary["verdicts"]}
    assert verdicts == {"wer": "met", "retention": "not judged", "max_voltage": "not judged"}
    page = result.texts["report.html"]
    assert "2 of 3 requirements not judged" in page
    assert "300 µA for 8 ns" in page
    assert "leaves out the SOT track" in page


def test_a_waveform_that_writes_back_is_named():
    (warning,) = [w for w in fpsphere.run(case("inputs/both-ways")).warnings if "rises again" in w]
    assert "lowest at" in warning
    cell = case("inputs/both-ways", time__end="18 ns")
    assert not any("rises again" in w for w in fpsphere.run(cell).warnings)


@pytest.mark.usefixtures("no_margins")
def test_the_least_energy_names_the_limit_that_binds():
    cell = case("datasheet", requirements={"wer": 1e-9, "max_voltage": "0.35 V"})
    best = fpsphere.report(cell).summary["least_energy"]
    assert (best["drive"], best["limit"]) == (0.35, "max_voltage")
    assert best["pulse"] > 30e-9  # The window ends there.
