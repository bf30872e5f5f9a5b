"""FiPy terms of a user's own, in `run` and `refine`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, NO_PICTURES, assert_close, assert_meets_reference, call, case, python

import fpsphere
from fpsphere import FluxTerm, InputError
from fpsphere.case.case import reduction
from fpsphere.fvm.fipy_internals import fipy

CELL = fpsphere.Case(
    device={"alpha": 0.2, "delta": 20},
    stt={"current": "-2 Ic"},
    time={"end": "4 tau"},
    numerics={"rates": ["wer"]},
)


def half_as_a_term(whole):
    current = float(whole.get("stt.current").split()[0])
    half = whole.replace({"stt.current": f"{current / 2} Ic"})
    full, part = (reduction(own).problem.model for own in (whole, half))
    return half, lambda mesh: FluxTerm(lambda m: full.drift(m) - part.drift(m), 0)


def across(m):
    return np.cross(m, np.cross([0.1, 0, 0], m, axisb=0, axisc=0), axis=0)


@pytest.mark.parametrize("name", ["stt-axial", "stt-field"])
def test_half_of_a_current_can_be_a_term(name):
    half, terms = half_as_a_term(case(name, numerics={"rates": ["wer"], "floor": 1e-9}))
    assert_meets_reference(fpsphere.run(half, terms=terms), name, floor=1e-9)


def test_a_flux_term_takes_the_cases_scheme_and_stepper():
    pinned = {"scheme": "sg", "mesh": [1, 100], "theta": 0.5, "dt": "0.02 tau"}
    whole = CELL.replace({"numerics": pinned})
    half, terms = half_as_a_term(whole)
    assert_close(fpsphere.run(half, terms=terms).wer, fpsphere.run(whole).wer, rtol=1e-9)


def test_a_term_can_undo_what_the_shortcuts_rely_on():
    """The case alone is a read, and is written once the term has joined it."""
    read = case("high-damping", stt__current="-0.3 Ic", numerics={"floor": 1e-8})
    whole = case("high-damping", numerics={"floor": 1e-8})
    full, part = (reduction(own).problem.model for own in (whole, read))
    result = fpsphere.run(
        read, terms=lambda _: FluxTerm(lambda m: full.drift(m) - part.drift(m), 0)
    )
    assert_meets_reference(result, "high-damping", floor=1e-8)
    assert "barrier" not in " ".join(result.summary)
    assert set(result.summary["methods"].values()) == {"finite-volume"}


def test_what_a_sink_removes_has_switched_also_in_the_rest():
    cell = CELL.replace({"time.relax": "1 tau", "numerics.rates": None, "numerics.floor": 1e-5})
    plain = fpsphere.run(cell)
    result = fpsphere.run(cell, terms=lambda mesh: [fipy.ImplicitSourceTerm(0.5)])
    assert result.converged
    assert_close(result.wer, plain.wer * np.exp(-0.5 * plain.tau), rtol=0.005)
    assert_close(result.wer_settled, plain.wer_settled * np.exp(-0.5 * (plain.tau + 1)), rtol=0.005)
    assert_close(result.wer + result.p_switch, 1, rtol=0.005)


def test_a_loss_as_slow_as_the_exchange_between_the_wells_is_for_good():
    cell = fpsphere.Case(
        device={"alpha": 0.5, "delta": 12}, time={"end": "1e5 tau"}, numerics={"rates": ["wer"]}
    )
    plain = fpsphere.run(cell)
    result = fpsphere.run(cell, terms=lambda mesh: fipy.ImplicitSourceTerm(1e-5))
    assert result.converged
    assert_close(result.wer, plain.wer * np.exp(-1e-5 * plain.tau), rtol=0.01)


def test_fipys_diffusion_is_that_of_a_flux_term():
    found = [
        fpsphere.run(CELL, terms=terms).wer
        for terms in (
            lambda mesh: -fipy.DiffusionTerm(0.02),
            lambda mesh: 2 * FluxTerm(lambda m: 0 * m, 0.01),
            None,
        )
    ]
    assert_close(found[0], found[1], rtol=0.01)
    assert abs(found[0][-1] / found[2][-1] - 1) > 0.2


@pytest.mark.parametrize(
    ("terms", "changes", "cause"),
    [
        (fipy.ImplicitSourceTerm(1.0), {}, "give a function"),
        (lambda mesh: None, {}, "no FiPy term"),
        (lambda mesh: fipy.TransientTerm(), {}, "leave TransientTerm out"),
        (lambda mesh: fipy.ImplicitSourceTerm(1.0) + 1, {}, "a source"),
        (lambda mesh: fipy.ImplicitSourceTerm(-1.0), {}, "negative rate"),
        (lambda mesh: -fipy.ExplicitDiffusionTerm(0.1), {}, "explicit"),
        (lambda mesh: fipy.DiffusionTerm(var=fipy.CellVariable(mesh=mesh)), {}, "`var`"),
        (lambda mesh: FluxTerm(lambda m: m, 0), {}, "along m"),
        (lambda mesh: FluxTerm(lambda m: m[0], 0), {}, "same shape"),
        (lambda mesh: FluxTerm(across, -1), {}, "no longer positive"),
        (lambda mesh: fipy.DiffusionTerm(0.03), {}, "no longer positive"),
        (lambda mesh: FluxTerm(across, across), {}, "one number"),
        (lambda mesh: FluxTerm(across, 0, "sg"), {}, "numerics.scheme"),
        (lambda mesh: FluxTerm(across, 1 / mesh.numberOfCells), {}, "same on every mesh"),
        (lambda mesh: FluxTerm(across, 0), {"numerics.mesh": [1, 50]}, "not axisymmetric"),
        (lambda mesh: fipy.ImplicitSourceTerm(1.0), {"time.end": "1e9 tau"}, "Shorten"),
        (lambda mesh: FluxTerm(across, 0), {"numerics.method": "path-integral"}, "path integ"),
    ],
)
def test_what_cannot_be_solved_is_refused(terms, changes, cause):
    with pytest.raises(InputError, match=cause):
        fpsphere.run(CELL.replace(changes), terms=terms)


def test_refine_takes_the_terms_on_every_level_and_in_its_reference():
    def terms(mesh):
        return fipy.ImplicitSourceTerm(0.5)

    study = fpsphere.refine(CELL, "ladder-axial-two-point", schemes=["central"], terms=terms)
    summary = study.summary
    truth = fpsphere.run(CELL.replace({"numerics.tolerance": 1e-4})).wer[-1] * np.exp(-2)
    assert_close([summary["tau"], summary["reference"], summary["finest"]], [4, truth, truth], 1e-3)
    assert not study.warnings
    with pytest.raises(InputError, match="not axisymmetric"):
        fpsphere.refine(CELL, "ladder-axial", terms=lambda mesh: FluxTerm(across, 0))


def test_verify_does_not_leave_the_terms_out():
    with pytest.raises(InputError, match="verify"):
        fpsphere.run(CELL, terms=lambda mesh: FluxTerm(across, 0), verify=True)


@pytest.mark.ranks
def test_ranks_share_the_terms():
    Path("solve.py").write_text(
        f"""{NO_PICTURES}
import fpsphere
from fpsphere import FluxTerm
import fipy
case = fpsphere.load_case({str(DATA / "high-damping.toml")!r}, {{"numerics.mesh": [16, 32]}})
def terms(mesh):
    leak = fipy.CellVariable(mesh=mesh, value=mesh.directions[0] ** 2)
    noise = FluxTerm(lambda m: 0 * m, 0.01) - fipy.DiffusionTerm(0.01)
    return fipy.ImplicitSourceTerm(leak) + noise
result = fpsphere.run(case, terms=terms)
result.save(f"out{{result.summary['ranks']}}")
"""
    )
    for ranks in (1, 3):
        call(python("solve.py", ranks=ranks))
    one, three = (fpsphere.load_result(f"out{ranks}") for ranks in (1, 3))
    assert one.wer[-1] > 0
    for name in ("wer", "p_switch"):
        assert_close(three.table[name], one.table[name], rtol=1e-6)
