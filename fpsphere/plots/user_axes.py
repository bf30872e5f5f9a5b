"""A user's own axes, in the place of the figure that a picture would have to itself."""

from typing import Any

import numpy as np

from fpsphere.errors import InputError

GAP = 0.6
"""Panels are this share of their width apart, in a figure that does not make room for labels."""


class UserAxes:
    """It has the methods of a figure that the pictures call, and leaves the figure's size alone.

    A picture of several panels divides the place of the axes, which become its first panel.
    """

    def __init__(self, given: Any) -> None:
        from matplotlib.axes import Axes

        if not isinstance(given, Axes):
            raise InputError(f"ax: expected one Axes of matplotlib, not {type(given).__name__}.")
        self.given: Any = given
        self.axes = [self.given]

    def panels(
        self,
        title: str,
        rows: int,
        columns: int,
        sharex: bool = False,
        sharey: bool = False,
        squeeze: bool = True,
        **ratios: Any,
    ) -> Any:
        first = self.given
        if rows * columns == 1:
            if not first.get_title():
                first.set_title(title, wrap=True)
            return first if squeeze else np.array([[first]])
        if first.get_subplotspec() is None or first.has_data():
            raise InputError("ax: this picture has several panels, so give it an empty subplot.")
        gap = None if first.figure.get_layout_engine() else GAP
        place, *others = first.get_subplotspec().subgridspec(rows, columns, wspace=gap, **ratios)
        first.set_subplotspec(place)
        shared = {"sharex": first if sharex else None, "sharey": first if sharey else None}
        self.axes += [first.figure.add_subplot(other, **shared) for other in others]
        grid = np.array(self.axes).reshape(rows, columns)
        return grid.squeeze() if squeeze else grid

    def legend(self, *_: Any, title: str | None = None, **__: Any) -> None:
        """Each panel names its own curves, those of an earlier picture included."""
        for axes in self.axes:
            handles, labels = axes.get_legend_handles_labels()
            if handles:
                axes.legend(handles, labels, title=title, fontsize="small")

    def colorbar(self, image: Any, ax: Any = None, **options: Any) -> Any:
        return self.given.figure.colorbar(image, ax=image.axes if ax is None else ax, **options)

    def get_figwidth(self) -> float:
        return float(self.given.bbox.width / self.given.figure.dpi)

    def supxlabel(self, text: str, **options: Any) -> None:
        self.axes[-1].set_xlabel(text, loc="right", **options)
