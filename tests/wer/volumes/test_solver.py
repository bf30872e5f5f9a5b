"""Finite volumes with chosen numerics, on rows that are hard to get right."""

import numpy as np
import pytest
from helpers import assert_close, case, near, reference

import fpsphere


def test_a_row_that_still_rings_is_not_replaced_from_a_space_made_for_later_ones():
    changes = {"time": {"end": "3 tau", "every": "0.25 tau"}, "numerics__floor": 1e-6}
    changes["numerics__method"] = "finite-volume"
    result = fpsphere.run(case("sot", numerics__rates=["wer"], **changes))
    assert (abs(result.wer[2::2] - reference("sot")[1][:6]) <= result.wer_error[2::2]).all()
    assert max(solve["steps"] for solve in result.summary["rungs"]) < 10  # it never stalled


def test_the_chance_to_come_back_during_a_rest_is_right_in_time():
    """It is nearly one number over the far well. The truth is from spherical harmonics."""
    cell = fpsphere.Case(
        device={"alpha": 0.02449, "delta": 22.93},
        stt={"current": "-2.845 Ic", "asymmetry": 1.464, "field_like": 0.01313},
        sot={"current": "-0.02438 Ic"},
        field={"h": ["-0.0474 Hk", "0.0428 Hk", "0.0104 Hk"]},
        time={"end": "8.004 tau", "every": "0.8004 tau", "relax": "5 tau"},
        numerics={"rates": ["wer_settled"], "method": "finite-volume"},
    )
    table = fpsphere.run(cell).table
    assert abs(table["wer_settled"][-1] - 2.2357e-8) <= table["wer_settled_error"][-1]


@pytest.mark.parametrize(("delta", "end", "rate"), [(80, 2, "p_switch"), (128.67, 5, "wer")])
def test_cells_that_are_still_on_their_way_are_seen(delta, end, rate):
    """Many rows make a Krylov space's shift small, and a small space then ends before the equator.

    The judge takes short steps of another scheme.
    """
    cell = fpsphere.Case(
        device={"alpha": 0.01, "delta": delta},
        stt={"current": "-1.1 Ic"},
        time={"end": f"{end} tau"},
        numerics={"rates": [rate]},
    )
    stepped = {"scheme": "central", "mesh": [1, 4000], "theta": 0.5, "dt": "0.002 tau"}
    truth = fpsphere.run(cell.replace({"numerics": stepped})).table[rate][-1]
    assert 1e-6 < truth < 0.98
    assert fpsphere.run(cell).table[rate][-1] == near(truth, 0.01)


@pytest.mark.parametrize("numerics", [{}, {"mesh": [1, 400]}])
def test_a_rate_that_creeps_past_the_rounding_of_the_peak_keeps_rising(numerics):
    cell = fpsphere.Case(
        device={"alpha": 0.1, "delta": 72},
        stt={"current": "-0.3 Ic"},
        time={"end": "200 tau"},
        numerics={"rates": ["p_switch"], "floor": 1e-20, **numerics},
    )
    result = fpsphere.run(cell)
    assert result.p_switch[50] < 1e-13 < result.p_switch[150]
    slopes = np.diff(result.p_switch[50:]) / np.diff(result.tau[50:])
    assert_close(slopes, result.summary["escape_rate"], rtol=0.01)


def test_a_settled_rate_ends_in_the_return_from_the_far_well():
    """The value is that of the harmonics, at degrees 170 and 220."""
    times = {"end": "11 tau", "every": "11 tau", "relax": "10 tau"}
    result = fpsphere.run(
        case(
            "cells/stt-magnet",
            time=times,
            numerics={"rates": ["wer_settled"], "method": "finite-volume"},
        )
    )
    assert result.converged
    assert abs(result.wer_settled[-1] - 7.1211e-8) < result.wer_settled_error[-1]


def test_wer_settled_is_the_wer_after_the_current_stops():
    settled = fpsphere.run(case("high-damping", time__relax="4 tau", time__end="2 tau"))
    stopped = [[0, "-2.1 Ic"], ["2 tau", "-2.1 Ic"], ["2 tau", 0]]
    forward = fpsphere.run(case("high-damping", stt__current=stopped, time__end="6 tau"))
    assert settled.wer_settled[-1] == near(forward.wer[-1], rel=0.005)
