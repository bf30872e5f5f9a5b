"""Show the snapshots of an fpsphere result in ParaView.

    pvpython results/cell/paraview_density.py --array failing --time 4 --out picture.png
    pvpython results/cell/paraview_density.py --animate --out frames/rho.png
    FPSPHERE_VIEW="--array failing" paraview --script=results/cell/paraview_density.py

ParaView's window passes no arguments to a script, so there FPSPHERE_VIEW holds them.
"""

# Each result carries a copy of this file, so it stands alone: it imports only what ParaView's own
# Python has. The choices come first, and need no ParaView. The drawing follows.

from __future__ import annotations

import argparse
import json
import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

TITLES = {
    "rho": ("Density of all cells", "probability per steradian"),
    "failing": ("Cells that fail", "probability per steradian"),
    "chance_to_fail": ("Chance to fail", "probability"),
    "peclet": ("Péclet number", "the larger of those across θ and φ"),
    "drift": ("Speed without noise", "radians per unit of τ"),
}
LOGARITHMIC = ("rho", "failing", "chance_to_fail", "peclet")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}
PICTURES, VIDEOS = (".png", ".jpg", ".jpeg", ".tif", ".tiff"), (".ogv", ".avi", ".mp4")

FLOOR = 1e-12
"""This is fpsphere's default floor, for a summary that has none."""
DECADES = 6
"""A scale reaches at least this many decades below a peak, which shows the peak's flanks."""
MARGIN = 3
"""It also reaches this many below the error rate, so that what makes the rate stands out."""
MOST_LABELS = 8
"""More labels than this crowd the colour bar."""
PLATEAU = 0.9
"""Cells with this share of the highest value belong to the peak, which may be flat or a ring."""
STEEPEST = math.radians(55)
"""The camera stays within this angle of the equator, which so remains in the picture."""
OBLIQUE = np.array([0.8, 0.5, 0.33])
"""Where the data leave the choice open, the view is from here, so that no axis hides another."""

SIZE = (1600, 900)
"""This is the shape of a slide. Font sizes are given for this height."""
FRONT_SIZE, SCREEN_SIZE = (1200, 900), (800, 600)
HALF_HEIGHT = 1.5
"""A view reaches this far from the sphere's centre, which leaves room for the labels."""
BAR_WIDTH = 0.145
"""The colour bar takes this share of the picture's width."""
LIFT = 1.006
"""Lines lie at this radius, just clear of the surface."""
START_RADIUS = 0.1
"""The ring round the start is wider than an axis's label, which so cannot cover it."""
CLEAR = 1.1
"""A label that is seen this far from the centre is clear of the sphere's outline."""
BLACK, WHITE, PALE = (0.1, 0.1, 0.1), (1.0, 1.0, 1.0), (0.88, 0.88, 0.88)
GREY, BLUE, GREEN = (0.5, 0.5, 0.5), (0.35, 0.7, 0.95), (0.0, 0.8, 0.45)
"""The colour map has none of these, so they can mark what is not a value."""


class ViewError(Exception):
    """The options, or the result that they name, cannot be shown."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ViewError(f"{message}. See --help.")


class Scale(NamedTuple):
    low: float
    high: float
    logarithmic: bool


class Cells(NamedTuple):
    """These are the cells' centres [cell, xyz], and their areas."""

    centres: np.ndarray
    areas: np.ndarray


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="pvpython paraview_density.py",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("folder", nargs="?", help="the result; by default FPSPHERE_RUN, or this script's folder")
    add("picture", nargs="?", type=Path, help="the same as --out")
    add("--array", default="rho", help=f"one of {', '.join(TITLES)} (default: rho)")
    add("--time", help="such as 4 (in tau), '2 ns', first or last; the nearest snapshot is shown")
    add("--out", type=Path, help=f"a picture ({' '.join(PICTURES)}) or video ({' '.join(VIDEOS)})")
    add("--animate", action="store_true", help="write NAME.0000.png and so on, one a snapshot")
    add("--fps", type=int, default=4, help="snapshots a second in a video (default: 4)")
    add("--range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the colour scale's ends")
    add("--scale", choices=("log", "linear"), help="by default, what suits the array")
    add("--camera", nargs=3, type=float, metavar=("X", "Y", "Z"), help="look from this direction")
    add("--size", nargs=2, type=int, metavar=("WIDTH", "HEIGHT"), help="in pixels")
    add("--front-only", action="store_true", help="leave out the view of the far side")
    add("--cells", action="store_true", help="give each cell one colour, with no interpolation")
    add("--no-paths", action="store_true", help="leave out the sample paths of sllg")
    options = parser.parse_args(words)

    if options.picture and options.out:
        raise ViewError(f"Both {options.picture} and --out {options.out} name the picture.")
    options.out = options.out or options.picture
    if options.out and options.out.suffix not in PICTURES + VIDEOS:
        raise ViewError(f"--out: {options.out} must end in one of {', '.join(PICTURES + VIDEOS)}.")
    if options.animate and not options.out:
        raise ViewError("--animate needs --out, such as frames/rho.png or rho.ogv.")
    if options.out and options.out.suffix in VIDEOS:
        options.animate = True
    if options.fps < 1:
        raise ViewError("--fps must be at least 1.")
    if options.size and not options.size[0] >= options.size[1] >= 200:
        raise ViewError("--size: the height must be at least 200, and no more than the width.")
    if options.camera and not 0 < np.linalg.norm(options.camera) < math.inf:
        raise ViewError("--camera must be a direction, such as 1 0 0.")
    return options


def find_folder(named: str | None, script: Path | None) -> Path:
    named = named or os.environ.get("FPSPHERE_RUN")
    if not named and script and (script.parent / "density.pvd").exists():
        return script.parent
    folder = Path(named or ".")
    if not (folder / "density.pvd").exists():
        raise ViewError(
            f"{folder.resolve()} has no density.pvd. Name the folder of a run that had "
            "output.snapshots, as the first argument or in FPSPHERE_RUN."
        )
    return folder


def own_path() -> Path | None:
    """Find this script. ParaView's window sets no `__file__`, but Linux has its command line."""
    if "__file__" in globals():
        return Path(__file__)
    command = Path("/proc/self/cmdline")
    found = command.exists() and re.search(rb"\0--script[=\0]([^\0]+)", command.read_bytes())
    return Path(os.fsdecode(found[1])) if found else None


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.exists():
        print(f"There is no {path}, so the start is taken to be +z, and the floor {FLOOR:g}.")
        return {}
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise ViewError(f"{path} cannot be read ({error}).") from None


def floor_of(summary: dict[str, Any]) -> float:
    """Return the least probability that the run asked for, and that its snapshots followed."""
    followed = (summary.get("snapshots") or {}).get("floor") or 0.0
    return float(max(summary.get("floor") or FLOOR, followed))


def choose_array(name: str, present: Sequence[str]) -> str:
    """Return the array to read. A logarithm is shown as its array on a logarithmic scale."""
    if name.startswith("log10_") and name[len("log10_") :] in present:
        return name[len("log10_") :]
    if name in present:
        return name
    message = f"--array: this result has no {name}. It has {', '.join(present)}."
    if name in ("failing", "log10_failing", "chance_to_fail"):
        message += " That array comes from `fpsphere run`, but not from its older releases."
    raise ViewError(message)


def choose_time(wanted: str | None, times: Sequence[float], tau_d: float | None) -> int:
    """Return the index of the nearest snapshot. By default it is a quarter through the series."""
    if wanted is None:
        return len(times) // 4
    if wanted in ("first", "last"):
        return 0 if wanted == "first" else len(times) - 1
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\w*)\s*", wanted)
    if not found or found[2] not in ("", "tau", *SECONDS):
        raise ViewError(f"--time: {wanted!r} is not a time such as 4, '2 ns', first or last.")
    tau = float(found[1])
    if found[2] in SECONDS:
        if not tau_d:
            raise ViewError("--time: this device has no time scale in seconds. Give it in tau.")
        tau *= SECONDS[found[2]] / tau_d
    index = int(np.abs(np.array(times) - tau).argmin())
    # A time that is copied from a label has three digits.
    is_hit = math.isclose(tau, times[index], rel_tol=5e-3)
    if not is_hit and not times[0] <= tau <= times[-1]:
        raise ViewError(
            f"--time: the snapshots go from tau = {times[0]:.4g} to {times[-1]:.4g}, so there is "
            f"none at {tau:.4g}."
        )
    if not is_hit:
        print(f"The snapshot nearest to tau = {tau:.4g} is at {times[index]:.4g}.")
    return index


def least_rate(
    name: str, values: np.ndarray, rho: np.ndarray, cells: Cells, pole: np.ndarray
) -> float:
    """Return the least probability that a picture of `values` [time, cell] has to explain."""
    masses = rho * cells.areas
    if name == "chance_to_fail":
        return float(np.nansum(values * masses, axis=1).max())
    if name == "rho":
        is_unswitched = cells.centres @ pole > 0
        sides = np.array([masses @ is_unswitched, masses @ ~is_unswitched])
        # A side that is empty, as at the start, has nothing to show.
        return float(sides[sides > 0].min(initial=1.0))
    return math.inf


def choose_scale(
    name: str,
    values: np.ndarray,
    rate: float,
    kind: str | None = None,
    ends: Sequence[float] | None = None,
) -> Scale:
    """Fit a colour scale to `values` [time, cell]. A logarithmic one ends at whole decades."""
    logarithmic = kind == "log" if kind else name in LOGARITHMIC
    known = values[np.isfinite(values)]
    if not known.size:
        raise ViewError(
            f"--array: {name} has no values here. The notes and warnings in summary.json say why."
        )
    if ends:
        if not (0 if logarithmic else -math.inf) < ends[0] < ends[1] < math.inf:
            raise ViewError("--range: LOW must be below HIGH, and above 0 on a logarithmic scale.")
        return Scale(ends[0], ends[1], logarithmic)
    if not logarithmic or known.max() <= 0:
        return Scale(0.0, float(known.max()) if known.max() > 0 else 1.0, False)
    # Rounding keeps a chance of 1 + 1e-9 from adding a decade.
    top = math.ceil(round(math.log10(known.max()), 3))
    peaks = np.where(np.isfinite(values), values, 0).max(axis=1)
    bottom = math.ceil(round(math.log10(peaks[peaks > 0].min()), 3)) - DECADES
    if rate < math.inf:
        bottom = min(bottom, math.floor(round(math.log10(rate), 3)) - MARGIN)
    bottom = max(bottom, math.floor(round(math.log10(known[known > 0].min()), 3)))
    return Scale(10.0 ** min(bottom, top - 1), 10.0**top, True)


def scale_labels(scale: Scale) -> dict[float, str]:
    """Return round values along the colour bar, with their texts."""
    if scale.logarithmic:
        first = math.ceil(round(math.log10(scale.low), 6))
        last = math.floor(round(math.log10(scale.high), 6))
        if last <= first:
            return {end: f"{end:.3g}" for end in (scale.low, scale.high)}
        stride = math.ceil((last - first) / MOST_LABELS)
        powers = [power for power in range(first, last + 1) if power % stride == 0]
        raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
        plain = {0: "1", 1: "10"}
        return {10.0**p: plain.get(p, "10" + str(p).translate(raised)) for p in powers}
    least = (scale.high - scale.low) / MOST_LABELS
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    counts = range(math.ceil(scale.low / step), math.floor(scale.high / step) + 1)
    return {count * step: f"{count * step:.4g}" for count in counts}


def flaws(values: np.ndarray) -> list[str]:
    """Describe the cells of `values` [time, cell] that a colour scale cannot show."""
    up_to = "up to " if len(values) > 1 else ""
    notes = []
    negative = values < 0
    if negative.any():
        notes.append(
            f"Blue: {up_to}{100 * negative.mean(axis=1).max():.3g} % of the mesh is negative, "
            f"down to {values[negative].min():.1e}."
        )
    missing = np.isnan(values)
    if missing.any():
        share = 100 * missing.mean(axis=1).max()
        notes.append(f"Dark grey: {up_to}{share:.3g} % of the mesh has no value.")
    return notes


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def across(pole: np.ndarray) -> np.ndarray:
    """Return a direction on the equator, between the device's axes."""
    side = OBLIQUE if abs(unit(OBLIQUE) @ pole) < 0.9 else np.roll(OBLIQUE, 2)
    return unit(side - (side @ pole) * pole)


def circle_about(axis: np.ndarray) -> np.ndarray:
    """Return points on the great circle that lies across an axis."""
    turn = np.linspace(0, 2 * np.pi, 181)[:, None]
    return np.cos(turn) * across(axis) + np.sin(turn) * np.cross(axis, across(axis))


def find_peak(values: np.ndarray, cells: Cells, pole: np.ndarray) -> np.ndarray:
    """Return the direction of the cell that is nearest to the middle of the peak."""
    values = np.nan_to_num(values)
    if values.max() <= 0:
        return across(pole)
    high = values >= PLATEAU * values.max()
    middle = np.average(cells.centres[high], axis=0, weights=cells.areas[high])
    # A ring has no middle on the sphere, and the small second term then chooses its side.
    nearness = cells.centres[high] @ (middle + 1e-3 * across(pole))
    return unit(cells.centres[high][nearness.argmax()])


def choose_camera(peak: np.ndarray, pole: np.ndarray) -> np.ndarray:
    """Return the direction from which to look at a peak."""
    height = float(np.clip(peak @ pole, -1, 1))
    sideways = peak - height * pole
    side = unit(sideways) if np.linalg.norm(sideways) > 1e-6 else across(pole)
    elevation = min(max(math.asin(height), -STEEPEST), STEEPEST)
    return math.cos(elevation) * side + math.sin(elevation) * pole


def find_start(rho: np.ndarray, cells: Cells, pole: np.ndarray) -> np.ndarray:
    """Return the mean direction of the first density, which a field tilts away from the pole."""
    mean = (rho * cells.areas) @ cells.centres
    # A density that is spread over the sphere has no direction to speak of.
    return unit(mean) if np.linalg.norm(mean) > 0.25 else pole


def time_unit(seconds: float) -> str:
    """Return the unit in which a time is at least 1."""
    return next((name for name in ("s", "ms", "µs", "ns") if seconds >= SECONDS[name]), "ps")


def title_of(name: str, summary: dict[str, Any]) -> str:
    """Return an array's title, with the rate that says what failing is."""
    title = TITLES.get(name, (name, ""))[0]
    rate = (summary.get("snapshots") or {}).get("failing")
    if not rate or name not in ("failing", "chance_to_fail"):
        return title
    return f"{title} ({rate})"


class Series:
    """This is density.pvd, with its cell arrays in NumPy."""

    def __init__(self, simple: Any, folder: Path) -> None:
        self.simple = simple
        path = (folder / "density.pvd").resolve()
        files = re.findall(r'file="([^"]+)"', path.read_text(encoding="utf-8"))
        if not files:
            raise ViewError(f"{path} lists no snapshots.")
        for name in files:
            if not (folder / name).exists():
                raise ViewError(f"{folder / name} is missing. Copy the result's whole folder.")
        self.reader = simple.PVDReader(registrationName="density.pvd", FileName=str(path))
        self.times = [float(tau) for tau in np.ravel(self.reader.TimestepValues)]
        self.reader.UpdatePipeline(self.times[0])
        self.arrays = list(self.reader.CellData.keys())
        if not self.arrays:
            raise ViewError(f"{folder / files[0]} cannot be read.")

    def _mesh(self, index: int) -> Any:
        self.reader.UpdatePipeline(self.times[index])
        mesh = self.reader.GetClientSideObject().GetOutputDataObject(0)
        while mesh.IsA("vtkMultiBlockDataSet"):
            mesh = mesh.GetBlock(0)
        return mesh

    def values(self, name: str, index: int) -> np.ndarray:
        """Return a scalar array, or a vector's length."""
        values = np.array(self._mesh(index).GetCellData().GetArray(name), dtype=float)
        return np.linalg.norm(values, axis=1) if values.ndim > 1 else values

    def cells(self) -> Cells:
        mesh = self._mesh(0)
        quads = np.array(mesh.GetCells().GetConnectivityArray()).reshape(-1, 4)
        corners = np.array(mesh.GetPoints().GetData())[quads]
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        return Cells(corners.mean(axis=1), np.linalg.norm(normals, axis=1) / 2)


class Scene:
    """This is a view of the sphere, and beside it one of its far side."""

    def __init__(self, simple: Any, size: Sequence[int], sides: int) -> None:
        self.simple = simple
        self.size = list(size)
        self.layout = simple.CreateLayout("fpsphere")
        self.views = [simple.CreateRenderView() for _ in range(sides)]
        if sides == 2:
            self.layout.SplitHorizontal(0, (1 - BAR_WIDTH) / 2)
        for place, view in enumerate(self.views, start=sides - 1):
            self.layout.AssignView(place, view)
            view.UseColorPaletteForBackground = 0
            view.Background = WHITE
            view.OrientationAxesVisibility = 0
            view.CameraParallelProjection = 1
            # The default lights would tint the labels.
            view.UseLight = 0
        self.font = unicode_font()
        self.labels: list[tuple[Any, np.ndarray]] = []

    def plain(self, text: str) -> str:
        """Spell out what ParaView's own font lacks, if there is no better one."""
        if self.font:
            return text
        spelled = {"τ": "tau", "θ": "theta", "φ": "phi", "−": "-", "⁻": "-"}
        spelled.update(zip("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))  # noqa: B905, for ParaView's Python 3.9
        return re.sub("10(?=[⁻²³⁴-⁹¹])", "1e", text).translate(str.maketrans(spelled))

    def set_font(self, owner: Any, points: int, prefix: str = "") -> None:
        settings = {"FontSize": round(points * self.size[1] / SIZE[1]), "Color": BLACK}
        if self.font:
            settings.update(FontFamily="File", FontFile=self.font)
        for key, value in settings.items():
            setattr(owner, prefix + key, value)

    def write(self, source: Any, side: int, position: tuple[float, float], points: int) -> None:
        """Show a text, with its lower left corner at shares of one view's width and height."""
        display = self.simple.Show(source, self.views[side])
        display.WindowLocation = "Any Location"
        display.Position = position
        display.Justification = "Left"
        self.set_font(display, points)

    def text(self, name: str, text: str) -> Any:
        return self.simple.Text(registrationName=name, Text=self.plain(text))

    def solid(self, source: Any, colour: Any) -> None:
        for view in self.views:
            display = self.simple.Show(source, view)
            display.ColorArrayName = ["POINTS", ""]
            display.AmbientColor = display.DiffuseColor = colour
            display.Ambient, display.Diffuse = 1, 0

    def line(self, name: str, points: np.ndarray, radius: float, colour: Any) -> None:
        line = self.simple.PolyLineSource(registrationName=name, Points=points.ravel().tolist())
        tube = self.simple.Tube(registrationName=f"{name} tube", Input=line, Radius=radius)
        tube.NumberofSides = 12
        self.solid(tube, colour)

    def label(self, text: str, position: np.ndarray) -> None:
        source = self.text(f"{text} label", text)
        self.labels.append((source, position))
        for view in self.views:
            display = self.simple.Show(source, view)
            display.TextPropMode = "Billboard 3D Text"
            display.BillboardPosition = position.tolist()
            self.set_font(display, 24)

    def back_labels(self) -> None:
        """Centre the labels on white, to be read on any colour. ParaView has no setting for it."""
        for view in self.views:
            for actor in view.GetRenderer().GetViewProps():
                if actor.IsA("vtkBillboardTextActor3D"):
                    style = actor.GetTextProperty()
                    style.SetJustificationToCentered()
                    style.SetVerticalJustificationToCentered()
                    style.SetBackgroundColor(WHITE)
                    style.SetBackgroundOpacity(1)

    def hide_covered_labels(self) -> None:
        """Hide the labels behind the sphere, so that no picture has half of one."""
        for view in self.views:
            eye = unit(np.subtract(view.CameraPosition, view.CameraFocalPoint))
            for source, position in self.labels:
                if position @ eye < 0 and np.linalg.norm(np.cross(position, eye)) < CLEAR:
                    self.simple.Hide(source, view)

    def colour(self, series: Series, name: str, scale: Scale, smooth: bool, flawed: bool) -> None:
        """Colour the sphere by an array, and show the colour bar."""
        simple = self.simple
        surface = colourable(simple, series.reader, name, scale, smooth)
        table = simple.GetColorTransferFunction(f"{name} shown")
        presets = simple.servermanager.vtkSMTransferFunctionPresets.GetInstance()
        table.UseLogScale = 0
        table.ApplyPreset(next(filter(presets.HasPreset, ("Plasma", "Plasma (matplotlib)"))))
        table.AutomaticRescaleRangeMode = "Never"
        # The surface holds each value's place on the scale, from 0 to 1.
        table.RescaleTransferFunction(0, 1)
        table.NanColor = GREY
        table.BelowRangeColor = BLUE
        table.UseBelowRangeColor = int(flawed)
        measure = math.log10 if scale.logarithmic else float
        low, high = measure(scale.low), measure(scale.high)
        table.Annotations = [
            word
            for value, text in scale_labels(scale).items()
            for word in (f"{(measure(value) - low) / (high - low):.6f}", self.plain(text))
        ]
        for view in self.views:
            display = simple.Show(surface, view)
            display.Representation = "Surface"
            display.ColorArrayName = ["POINTS" if smooth else "CELLS", "shade"]
            display.LookupTable = table
            # Shading would change the colours that the bar explains.
            display.Ambient, display.Diffuse = 1, 0
        bar = simple.GetScalarBar(table, self.views[-1])
        bar.Visibility = 1
        bar.Title, bar.ComponentTitle = self.plain(TITLES.get(name, ("", name))[1]), ""
        bar.WindowLocation = "Any Location"
        bar.Position = (1 - 0.72 * self.bar_share(), 0.17)
        bar.ScalarBarLength, bar.ScalarBarThickness = 0.62, round(26 * self.size[1] / SIZE[1])
        bar.DrawTickLabels = bar.DrawTickMarks = bar.AddRangeLabels = 0
        bar.TextPosition = "Ticks left/bottom, annotations right/top"
        self.set_font(bar, 26, prefix="Title")
        self.set_font(bar, 26, prefix="Label")

    def bar_share(self) -> float:
        """Return the share of the last view's width that the colour bar takes."""
        width = self.size[0] if len(self.views) == 1 else self.size[0] * (1 + BAR_WIDTH) / 2
        return BAR_WIDTH * SIZE[0] * self.size[1] / SIZE[1] / width

    def mark(self, pole: np.ndarray, start: np.ndarray, cells: Cells) -> None:
        """Mark the equator, the axes and the start."""
        # This ball lies just under the flat cells, and so is seen only beyond a wall.
        radius = 0.99 * float(np.linalg.norm(cells.centres, axis=1).min())
        ball = self.simple.Sphere(registrationName="beyond the walls", Radius=radius)
        ball.ThetaResolution = ball.PhiResolution = 64
        self.solid(ball, PALE)
        self.line("equator", LIFT * circle_about(pole), 0.005, WHITE)
        for index, letter in enumerate("xyz"):
            axis = np.eye(3)[index]
            self.line(f"{letter} axis", np.outer([-1.13, 1.13], axis), 0.006, GREY)
            self.label(f"+{letter}", 1.21 * axis)
            self.label(f"−{letter}", -1.21 * axis)
        # A ring leaves the density at the start in sight.
        ring = unit(start + START_RADIUS * circle_about(start))
        self.line("start", LIFT * ring, 0.006, GREEN)

    def add_paths(self, path: Path) -> None:
        paths = self.simple.XMLPolyDataReader(registrationName=path.name, FileName=[str(path)])
        lifted = self.simple.Transform(registrationName="paths", Input=paths)
        lifted.Transform.Scale = [LIFT] * 3
        self.solid(lifted, BLUE)

    def add_clock(self, series: Series, tau_d: float | None) -> None:
        """Show τ, and the time in seconds where the device has one."""
        formats = [("τ = {time:.3g}", 1.0)]
        if tau_d:
            name = time_unit(tau_d * series.times[-1])
            formats.append((f"t = {{time:.3g}} {name}", tau_d / SECONDS[name]))
        for row, (text, factor) in enumerate(formats):
            clock = self.simple.AnnotateTimeFilter(registrationName=text[0], Input=series.reader)
            clock.Format, clock.Scale = self.plain(text), factor
            self.write(clock, 0, (0.03, 0.865 - 0.05 * row), 30)

    def look(self, camera: np.ndarray, pole: np.ndarray) -> None:
        """Look from `camera` in the first view, and from the opposite side in the second."""
        up = pole if abs(camera @ pole) < 0.999 else across(pole)
        for index, view in enumerate(self.views):
            eye = -camera if index else camera
            width = self.size[0] if len(self.views) == 1 else self.size[0] * (1 - BAR_WIDTH) / 2
            # A narrow view must reach farther up and down, or it would cut off the sphere's sides.
            half_height = max(HALF_HEIGHT, 1.3 * self.size[1] / width)
            centre = np.zeros(3)
            if view is self.views[-1]:
                centre = unit(np.cross(up, eye)) * half_height * BAR_WIDTH * SIZE[0] / SIZE[1]
            # ParaView resets the camera at a view's first rendering.
            self.simple.Render(view)
            view.CameraFocalPoint = centre.tolist()
            view.CameraPosition = (centre + 5 * eye).tolist()
            view.CameraViewUp = unit(up - (up @ eye) * eye).tolist()
            view.CameraParallelScale = half_height
            view.CenterOfRotation = (0, 0, 0)

    def save(self, path: Path, animate: bool, fps: int) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ViewError(f"--out: {path.parent} cannot be made ({error.strerror}).") from None
        self.hide_covered_labels()
        settings = {"ImageResolution": self.size, "SeparatorColor": WHITE}
        if animate:
            done = self.simple.SaveAnimation(str(path), self.layout, FrameRate=fps, **settings)
        else:
            done = self.simple.SaveScreenshot(str(path), self.layout, **settings)
        is_series = animate and path.suffix in PICTURES
        first = path.with_suffix(f".0000{path.suffix}") if is_series else path
        if not done or not first.is_file():
            advice = " It may lack that format: try .ogv or .png." if path.suffix in VIDEOS else ""
            raise ViewError(f"--out: ParaView could not write {first}.{advice}")
        print(f"Wrote {first}, and one for each later snapshot." if is_series else f"Wrote {path}.")


def colourable(simple: Any, reader: Any, name: str, scale: Scale, smooth: bool) -> Any:
    """Return the surface with the array `shade`: 0 to 1 along the scale, and −1 if negative."""
    is_vector = reader.CellData[name].GetNumberOfComponents() > 1
    value = f"mag({name})" if is_vector else name
    if scale.logarithmic:
        place = f"log10(max({value} / {scale.low!r}, 1e-3)) / {math.log10(scale.high / scale.low)}"
    else:
        place = f"({value} - ({scale.low!r})) / {scale.high - scale.low!r}"
    cells = simple.Calculator(registrationName=name, Input=reader, AttributeType="Cell Data")
    cells.ResultArrayName = "shade"
    cells.ReplaceInvalidResults, cells.ReplacementValue = 1, math.nan
    if not smooth:
        # The last term keeps a NaN, which `max` would drop.
        cells.Function = f"if({value} < 0, -1, max({place}, 0)) + 0 * {value}"
        return cells
    cells.Function = place
    # Joining the ranks' pieces lets the interpolation cross their edges.
    joined = simple.CleantoGrid(registrationName="joined", Input=cells)
    return simple.CellDatatoPointData(registrationName="interpolated", Input=joined)


def unicode_font() -> str | None:
    """Find a font with Greek letters and exponents. Most builds of ParaView have Matplotlib's."""
    package = find_spec("matplotlib")
    if not package or not package.origin:
        return None
    path = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
    return str(path) if path.exists() else None


def import_paraview() -> Any:
    try:
        from paraview import simple
    except ImportError:
        raise ViewError("This script needs ParaView's Python. Run it with pvpython.") from None
    from vtkmodules.vtkRenderingCore import vtkRenderWindow

    if vtkRenderWindow().IsA("vtkXOpenGLRenderWindow") and not os.environ.get("DISPLAY"):
        raise ViewError("This ParaView needs a display. Put `xvfb-run -a` before the command.")
    return simple


def show(options: argparse.Namespace, in_window: bool) -> None:
    folder = find_folder(options.folder, own_path())
    summary = read_summary(folder)
    derived = summary.get("derived", {})
    pole = unit(np.array(derived.get("pole", (0, 0, 1)), dtype=float))
    simple = import_paraview()
    series = Series(simple, folder)
    name = choose_array(options.array, series.arrays)
    index = choose_time(options.time, series.times, derived.get("tau_d"))

    # Where the time can change, one scale serves all snapshots.
    shown = range(len(series.times)) if options.animate or in_window else [index]
    values = np.array([series.values(name, each) for each in shown])
    rho = np.array([series.values("rho", each) for each in shown])
    cells = series.cells()
    rate = max(least_rate(name, values, rho, cells, pole), floor_of(summary))
    scale = choose_scale(name, values, rate, options.scale, options.range)
    notes = flaws(values)
    # Pinned numerics and histograms have no `converged`, and are shown by their own cells.
    smooth = summary.get("converged") is not None and not notes and not options.cells
    start = find_start(series.values("rho", 0), cells, pole) if series.times[0] == 0 else pole
    if options.camera:
        camera = unit(np.array(options.camera))
    else:
        camera = choose_camera(find_peak(series.values(name, index), cells, pole), pole)

    # On the screen the mouse turns the sphere, so only a file needs the far side.
    sides = 2 if options.out and not options.front_only else 1
    usual = SIZE if sides == 2 else FRONT_SIZE if options.out else SCREEN_SIZE
    scene = Scene(simple, options.size or usual, sides)
    animation = simple.GetAnimationScene()
    animation.UpdateAnimationUsingDataTimeSteps()
    animation.AnimationTime = series.times[index]
    scene.colour(series, name, scale, smooth, flawed=bool((values < 0).any()))
    scene.mark(pole, start, cells)
    legend = "White: the equator. Green: the start."
    if (folder / "paths.vtp").exists() and not options.no_paths:
        scene.add_paths((folder / "paths.vtp").resolve())
        legend += " Blue: sample paths."
    scene.add_clock(series, derived.get("tau_d"))
    scene.write(scene.text("title", title_of(name, summary)), 0, (0.03, 0.925), 30)
    scene.write(scene.text("legend", "\n".join([*notes, legend])), 0, (0.03, 0.015), 20)
    if sides == 2:
        scene.write(scene.text("far side", "The far side"), 1, (0.03, 0.925), 24)
    for note in notes:
        print(note)
    if options.out or not in_window:
        scene.layout.SetSize(*scene.size)
    scene.look(camera, pole)
    scene.back_labels()

    if options.out:
        scene.save(options.out, options.animate, options.fps)
    elif in_window:
        simple.RenderAllViews()
    elif sys.__stdin__ and sys.__stdin__.isatty():
        simple.Interact(scene.views[0])
    else:
        print("Nothing was written. Name a picture with --out.")


def is_in_window() -> bool:
    """Whether ParaView's own window runs this script, rather than pvpython or pvbatch."""
    if not find_spec("paraview"):
        return False
    from paraview.servermanager import vtkProcessModule

    program = Path(vtkProcessModule.GetProcessModule().GetProgramPath())
    return program.name.lower().startswith("paraview")


def main() -> None:
    in_window = is_in_window()
    words = shlex.split(os.environ.get("FPSPHERE_VIEW", ""))
    try:
        show(parse(words if in_window else words + sys.argv[1:]), in_window)
    except ViewError as error:
        print(f"error: {error}", file=sys.stderr)
        # In the window, an exit would close ParaView, and the message with it.
        if not in_window:
            if "paraview.simple" in sys.modules:
                # An exit with views still open ends in an error of X.
                sys.modules["paraview.simple"].Disconnect()
            sys.exit(2)
    except SystemExit:
        if not in_window:
            raise


if __name__ == "__main__":
    main()
