"""The width of a shaped pulse."""

import pytest
from helpers import case

from fpsphere import InputError
from fpsphere.physics.waveform import Waveform
from fpsphere.studies.pulse import Pulse


def test_a_width_is_the_full_width_at_half_height():
    pulse = Pulse.of(Waveform((0, 1, 2, 5, 9, 10), (0, 0, -3, -3, 0, 0)), "stt.current")
    assert (pulse.rises, pulse.width, pulse.shortest) == (1.5, 5.5, 2.5)
    points = [[f"{t} tau", f"{i} Ic"] for t, i in ((1, 0), (2, -3), (5, -3), (9, 0))]
    cell = case("axial-classic", stt__current=points, time={"end": "10 tau"})
    longer = pulse.stretched(cell, 7.5)
    assert [t for t, _ in longer.get("stt.current")] == ["1 tau", "2 tau", "7 tau", "11 tau"]
    with pytest.raises(InputError, match="shorter than the edges"):
        pulse.stretched(cell, 2)
