"""Every key that a study is asked to move acts, or is refused."""

import pytest
from helpers import case

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction
from fpsphere.case.schema import TABLES
from fpsphere.studies import rates
from fpsphere.studies.design import sweep as sweeps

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

    def solve_freezing(request):
        return solve(None, [request], "")[0], request

    def solve_all(points, workers, watch):
        for point in points:
            cell = point.case.replace(point.changes)
            record(cell, reduction(cell).problem.times, "")
        raise AssertionError("the points are all alike")

    monkeypatch.setattr(rates.Solver, "rates", solve)
    monkeypatch.setattr("fpsphere.studies.calibration.fit.freezing_rates", solve_freezing)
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
