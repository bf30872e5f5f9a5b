"""`plot(ax=…)`."""

import pytest
from helpers import case, near
from matplotlib.figure import Figure

import fpsphere


def test_two_results_share_the_axes_their_unit_and_their_range():
    long, short = (
        fpsphere.run(case("stt-axial", device__tau_d="1 ns", time={"end": end}))
        for end in ("9 ns", "0.3 ns")
    )
    figure = Figure(figsize=(3, 2))
    axes, other = figure.subplots(1, 2)
    assert long.plot(ax=axes) is figure
    count, limits = len(axes.lines), axes.get_ylim()
    short.plot(ax=axes)
    assert axes.get_xlabel() == "time (ns)"
    assert axes.lines[count].get_xdata()[-1] == near(0.3)
    assert axes.get_ylim()[0] <= limits[0]
    assert list(figure.get_size_inches()) == [3, 2]
    assert not (other.has_data() or figure.texts or figure.legends)


def test_several_panels_divide_the_place_of_the_axes():
    result = fpsphere.run(case("stt-axial", output__snapshots=2, time__end="2 tau"))
    figure = Figure()
    left, right = figure.subplots(1, 2)
    edge = right.get_position().x0
    result.plot("density", ax=right)
    assert right.images
    assert min(axes.get_position().x0 for axes in figure.axes if axes is not left) >= edge - 1e-9
    with pytest.raises(fpsphere.InputError, match="empty subplot"):
        result.plot("density", ax=right)
    result.plot(ax=left)
    assert left.lines
    with pytest.raises(fpsphere.InputError, match="one Axes"):
        result.plot(ax=figure)
