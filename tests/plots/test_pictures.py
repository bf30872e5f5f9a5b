"""The titles, legends and axes of the figures."""

from helpers import DATA, case

import fpsphere
from fpsphere.plots import pictures

AXIAL = DATA / "axial-classic.toml"


def test_plots_name_the_device_and_keep_their_legend_off_the_data():
    from matplotlib.figure import Figure

    sweep = fpsphere.sweep(case("read-disturb", sweep={"stt.current": ["-1 uA", "-18 uA"]}))
    for result, title in (
        (fpsphere.run(AXIAL), "Write error rate"),
        (sweep, "Switching probability"),
    ):
        for name in pictures.of(result):
            figure = pictures.drawn(result, name, Figure)
            figure.draw_without_rendering()
            assert figure.texts[0].get_text().startswith(title)
            assert "Δ = " in figure.texts[1].get_text()
            assert (
                not figure.legends[0]
                .get_window_extent()
                .overlaps(figure.axes[0].get_window_extent())
            )
    assert "below the floor" in [text.get_text() for text in sweep.plot().legends[0].texts]
    assert fpsphere.run(case("long/retention-axial")).plot().axes[0].get_xlabel() == "time (years)"
