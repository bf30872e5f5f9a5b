"""Waveforms and their segments."""

import numpy as np
import pytest
from helpers import assert_close, case
from hypothesis import given
from hypothesis import strategies as st

import fpsphere
from fpsphere.physics.waveform import Waveform, half_way, segments


def test_a_delayed_step_delays_the_curve():
    late = [[0, 0], ["2 tau", 0], ["2 tau", "-2.1 Ic"]]
    plain, delayed = (
        fpsphere.run(c)
        for c in (case("high-damping"), case("high-damping", stt__current=late, time__end="10 tau"))
    )
    assert_close(delayed.wer[4:], plain.wer, rtol=0.01)


@pytest.mark.parametrize("apart", [-1, 1, 3])
def test_corners_that_differ_by_rounding_act_as_one(apart):
    def wer(corner):
        current = [[0, 0], ["0.41 tau", "-1 Ic"], ["0.6 tau", "-2 Ic"]]
        field = [0, 0, [[0, 0], [f"{corner} tau", "0.1 Hk"]]]
        return fpsphere.run(case("axial-classic", stt__current=current, field__h=field)).wer

    assert_close(wer(0.41 + apart * np.spacing(0.41)), wer(0.41), rtol=1e-3)


@pytest.mark.parametrize(
    ("times", "values", "onset", "least"),
    [
        ((0, 1), (0, 2), 0.5, 1),
        ((0, 1, 1), (0, 0, 2), 1, 2),
        ((0, 1, 2, 3), (0, 2, 2, 0), 0.5, 0),
    ],
)
def test_half_way_gives_every_level_from_then_on(times, values, onset, least):
    tau, later = half_way(segments([Waveform.constant(1.0), Waveform(times, values)], 4.0))
    assert (tau, later[:, 1].min(), later[:, 1].max()) == (onset, least, 2)


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(-5, 5)), min_size=1, max_size=60))
def test_stretches_cover_the_time_and_give_the_waveform_back(points):
    times, values = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    wave = Waveform(tuple(t / 100 for t in times), tuple(map(float, values)))
    parts = segments([wave], 3.0)
    assert [0.0, *(part.end for part in parts)] == [*(part.start for part in parts), 3.0]
    for part in parts:
        inside = part.start + (part.end - part.start) * np.array([0.1237, 0.5113, 0.9371])
        assert_close(part.at(inside)[:, 0], wave(inside), atol=1e-9)
