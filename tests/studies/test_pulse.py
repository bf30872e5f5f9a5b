"""The width of a shaped pulse."""

import pytest
from helpers import case, near

from fpsphere import InputError
from fpsphere.case.case import reduction
from fpsphere.physics.waveform import Waveform
from fpsphere.studies.pulse import Pulse, Waveforms, shaped_pulse


def test_a_width_is_the_full_width_at_half_height():
    pulse = Pulse.of(Waveform((0, 1, 2, 5, 9, 10), (0, 0, -3, -3, 0, 0)), "stt.current")
    assert (pulse.rises, pulse.width, pulse.shortest) == (1.5, 5.5, 2.5)
    points = [[f"{t} tau", f"{i} Ic"] for t, i in ((1, 0), (2, -3), (5, -3), (9, 0))]
    cell = case("axial-classic", stt__current=points, time={"end": "10 tau"})
    longer = pulse.stretched(cell, 7.5)
    assert [t for t, _ in longer.get("stt.current")] == ["1 tau", "2 tau", "7 tau", "11 tau"]
    with pytest.raises(InputError, match="shorter than the edges"):
        pulse.stretched(cell, 2)


def shaped(*points):
    current = [[f"{t} tau", f"{i} Ic"] for t, i in points]
    cell = case("axial-classic", stt__current=current, time={"end": "20 tau"})
    return cell, shaped_pulse(cell, None)


@pytest.mark.parametrize(
    ("level", "end", "width", "times"),
    [
        (-1, 10, 2, [0, 4, 4, 12, 12]),
        (-2, 3, 3, [0, 4, 4, 5, 5]),
        (-2, 8, 8, [0, 2.5, 2.5, 10, 10]),
    ],
)
def test_which_of_two_levels_grows(level, end, width, times):
    cell, pulse = shaped((0, -3), (2, -3), (2, level), (end, level), (end, 0))
    assert pulse.width == width
    drives = Waveforms.of(pulse.stretched(cell, width + 2))
    assert drives.tau.tolist() == [*times, 22]
    assert drives.length == end + 2


def test_a_pulse_that_is_on_from_the_start_can_be_shortened():
    cell, pulse = shaped((3, -3), (3, 0))
    assert pulse.shortest == 0
    assert Waveforms.of(pulse.stretched(cell, 1)).length == 1
    assert pulse.held(cell, "stt.current").get("stt.current") == [["3 tau", "-3 Ic"]]


def test_the_length_is_from_zero_to_zero_or_to_the_end():
    noisy = (0, 0.01), (1, -0.01), (2, -3), (5, -3), (9, 0.02), (12, -0.01)
    assert Waveforms.of(shaped(*noisy)[0]).length == 8
    assert Waveforms.of(shaped((1, 0), (2, -3), (5, -3), (6, -1))[0]).length == 19


def test_a_stretched_pulse_keeps_its_seconds_as_the_cell_varies():
    cell = case("inputs/two-levels")
    pulse = shaped_pulse(cell, None)
    other = pulse.stretched(cell, 2 * pulse.width).replace({"device.alpha": 0.014})
    assert reduction(other).seconds(Waveforms.of(other).length) == near(18e-9)
