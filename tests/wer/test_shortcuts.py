"""Where path integration saves work. The cells are axial, so a line of cells judges them
exactly."""

import numpy as np
import pytest
from helpers import assert_close, case, near

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.wer.path_integral import PathIntegral

PATHS, VOLUMES = "path-integral", "finite-volume"
FAINT = {"h": ["1e-6 Hk", 0, 0]}
"""This field changes no rate, but ends the symmetry."""


def cell(delta, current, time, alpha=0.1, **tables):
    device = {"alpha": alpha, "delta": delta}
    return fpsphere.Case(device=device, stt={"current": current}, time=time, **tables)


def judged(own, names=("wer", "p_switch")):
    """Return the result of path integration, which must be within its error bars."""
    true = fpsphere.run(own.replace({"numerics.tolerance": 2e-4}), workers=1)
    found = fpsphere.run(own.replace({"numerics.method": PATHS}), workers=1)
    assert found.converged
    for name in names:
        assert found.summary["methods"][name] == PATHS
        allowed = found.table[f"{name}_error"] + true.table[f"{name}_error"]
        assert (abs(found.table[name] - true.table[name]) <= allowed).all()
    return found


def steps(result):
    return max(level["steps"] for level in result.summary["rungs"])


def test_a_long_read_is_stepped_only_until_its_flux_is_steady():
    rows = {"end": "1500 tau", "every": "5 tau", "relax": "3 tau"}
    names = ["wer", "p_switch", "p_switch_settled"]
    found = judged(cell(40, "-0.3 Ic", rows, numerics={"rates": names}), names)
    assert found.p_switch[-1] > 1e-7
    assert steps(found) < 600


def test_cells_that_come_back_from_the_far_well_are_counted():
    rows = {"end": "1e14 tau", "spacing": "log"}
    found = judged(cell(30, 0, rows, field={"h": [0, 0, "-0.02 Hk"]}))
    assert found.wer[-1] == near(1 / (1 + np.exp(2.4)), 0.05)


def test_a_slight_current_is_given_the_time_to_act():
    """The flux of the start is steady at once, and only then drifts by 1 %."""
    own = cell(60, "-1e-4 Ic", {"end": "1e18 tau", "every": "5e17 tau"}, alpha=0.015)
    assert judged(own).p_switch[-1] > 1e-9


def test_cells_on_their_way_are_not_taken_for_a_steady_trickle():
    """For some τ, the only flux of this write is that of the masses which are dropped."""
    found = judged(cell(150, "-1.02 Ic", {"end": "30 tau", "every": "10 tau"}))
    assert found.p_switch[-1] > 0.1


@pytest.mark.parametrize(("delta", "current"), [(150, 0), (60, "-0.2 Ic"), (50, "0.25 Ic")])
def test_an_escape_rate_has_its_digits_at_any_barrier(delta, current):
    axial = cell(delta, current, {"end": "1 tau"}, alpha=0.03)
    found = fpsphere.info(axial.replace({"field": FAINT}))
    assert found["escape_rate"] == near(1 / fpsphere.info(axial)["dwell_up_tau"], 0.005)
    assert found["escape_rate_error"] < 0.01 * found["escape_rate"]


def test_the_solve_of_the_rows_gives_the_escape_rate_too(monkeypatch):
    for solver in ("volumes.solver.FiniteVolumes", "path_escape.PathEscape"):
        monkeypatch.setattr(f"fpsphere.wer.{solver}.refined", None)
    found = fpsphere.run(case("dear/high-barrier"), workers=1)
    assert found.converged
    assert found.summary["methods"]["escape_rate"] == PATHS
    assert found.summary["escape_rate"] == near(1.038e-35, 0.01)  # By 168 × 288 finite volumes.


def test_rows_of_a_steady_flux_are_checked_by_the_finite_volumes(monkeypatch):
    own = cell(30, "-0.1 Ic", {"end": "1e6 tau", "every": "5e5 tau"}, field={"h": ["0.1 Hk", 0, 0]})
    found = fpsphere.run(own, workers=1, verify=True)
    assert found.summary["methods"]["p_switch"] == PATHS
    assert found.summary["verified"]

    limit = PathIntegral._limit
    monkeypatch.setattr(PathIntegral, "_limit", lambda *a: np.multiply(limit(*a), 0.95))
    only = own.replace({"numerics.rates": ["p_switch"]})
    assert fpsphere.run(only, workers=1, verify=True).summary["verified"] is False


def test_rows_far_within_the_first_step_need_few_nodes():
    found = judged(cell(18, "-0.7 Ic", {"end": "0.06 tau", "every": "1e-4 tau"}, alpha=0.05))
    assert found.p_switch[1] > 1e-10
    assert max(level["mesh"][1] for level in found.summary["rungs"]) < 300


def test_steps_under_a_slow_ramp_share_their_matrices():
    ramp = [[0, "-0.9 Ic"], ["25 tau", "-1.3 Ic"]]
    slow, constant = (
        judged(cell(30, current, {"end": "25 tau", "every": "0.5 tau"}, alpha=0.03))
        for current in (ramp, "-1.1 Ic")
    )
    first_costs = [result.summary["rungs"][0]["cost"] for result in (slow, constant)]
    assert first_costs[0] < 4 * first_costs[1]


def test_a_long_rest_is_not_stepped_to_its_end():
    """Over so low a barrier, a hundredth of the rate comes from the rest's own slow escape."""
    rows = {"end": "4 tau", "every": "2 tau", "relax": "1500 tau"}
    found = judged(cell(18, "-3 Ic", rows, numerics={"rates": ["wer_settled"]}), ["wer_settled"])
    assert sum(level["cost"] for level in found.summary["rungs"]) < 0.5


def test_a_rest_that_no_line_can_continue_is_left_to_the_finite_volumes():
    rows = {"end": "8 tau", "every": "4 tau", "relax": "1e7 tau"}
    numerics = {"rates": ["wer_settled"], "tolerance": 0.1, "floor": 1e-6}
    own = cell(40, "-2 Ic", rows, alpha=0.05, field={"h": ["0.1 Hk", 0, 0]}, numerics=numerics)
    found = fpsphere.run(own, workers=1)
    assert found.converged
    assert found.summary["methods"]["wer_settled"] == VOLUMES


def test_a_faint_field_gets_few_columns():
    write = cell(50, "-2 Ic", {"end": "10 tau"}, numerics={"method": VOLUMES, "rates": ["wer"]})
    found = fpsphere.run(write.replace({"field.h": ["1e-4 Hk", 0, 0]}), workers=1)
    assert found.summary["mesh"][0] <= 16
    assert_close(found.wer, fpsphere.run(write).wer, rtol=0.003)


def test_a_slow_ramp_in_a_faint_field_is_that_of_the_axial_cell():
    found = fpsphere.run(case("dear/faint-field"), workers=1)
    true = fpsphere.run(case("dear/faint-field", field__h=[0, 0, 0]))
    assert found.converged
    assert_close(found.wer, true.wer, rtol=0.01, atol=1e-14)
    assert_close(found.p_switch, true.p_switch, rtol=0.01, atol=1e-14)


def test_a_round_disc_first_leaves_its_hemisphere_by_precession():
    """A tilt m_z turns it at k m_z/α, across both ends of its half circle."""
    disc = case("dear/round-p-bit")
    model = reduction(disc).problem.model
    found = fpsphere.run(disc, workers=1)
    speed = np.sqrt(model.hard_field / (2 * model.delta)) / model.alpha
    at_rim = np.exp(-model.delta / 2) / (np.pi * np.i0(model.delta / 2))
    spread = np.hypot(speed * found.tau[1], np.sqrt(found.tau[1] / model.delta))
    assert found.converged
    assert found.p_switch[1] == near(2 * at_rim * spread / np.sqrt(2 * np.pi), 0.01)


def test_a_solve_that_gives_every_rate_is_not_joined_by_others():
    """The settled rate starts at 1, where only rounding is left of its complement."""
    found = fpsphere.run(case("stt-field-settled"), workers=1)
    assert [level["method"] for level in found.summary["rungs"]] == [PATHS, PATHS]
    assert found.wer_settled[0] == near(1, 1e-5)


def test_finite_volumes_that_are_nearly_done_keep_a_write():
    """The second mesh of this write repeats a step, which once made the next seem far too dear."""
    found = fpsphere.run(case("stt-field", time__end="10 tau", numerics=None), workers=1)
    used = {own["method"] for own in found.summary["rungs"] if "wer" in own["quantities"]}
    assert used == {VOLUMES}
