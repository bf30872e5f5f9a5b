"""Open a run's density series in ParaView, on a logarithmic colour scale.

FPSPHERE_RUN=results/pulse paraview --script=postprocess/paraview_density.py
pvpython postprocess/paraview_density.py results/pulse [picture.png]
"""

import os
import sys
from pathlib import Path

from paraview import simple

LEAST, SIZE = 1e-12, (1000, 750)

arguments = [word for word in sys.argv[1:] if not word.startswith("-")]
folder = Path(os.environ.get("FPSPHERE_RUN") or (arguments[0] if arguments else "."))
if not (folder / "density.pvd").exists():
    raise SystemExit(f"{folder} has no density.pvd. Name a run that had output.snapshots.")

series = simple.PVDReader(FileName=str(folder / "density.pvd"))
scene = simple.GetAnimationScene()
scene.UpdateAnimationUsingDataTimeSteps()
times = list(scene.TimeKeeper.TimestepValues) or [0]
scene.AnimationTime = times[len(times) // 4]

# A logarithmic scale cannot show the slightly negative cells of a high-order solve.
clipped = simple.Calculator(Input=series, AttributeType="Cell Data", ResultArrayName="density")
clipped.Function = f"max(rho, {LEAST})"
view = simple.GetActiveViewOrCreate("RenderView")
view.ViewSize = SIZE  # fonts scale with a picture that is larger than its view
view.UseColorPaletteForBackground, view.Background = 0, (0.32, 0.34, 0.38)
display = simple.Show(clipped, view)
display.Ambient, display.Diffuse = 1, 0  # shading would change the colours that the scale shows
simple.ColorBy(display, ("CELLS", "density"))
scale = simple.GetColorTransferFunction("density")
presets = simple.servermanager.vtkSMTransferFunctionPresets.GetInstance()
scale.ApplyPreset(next(filter(presets.HasPreset, ("Inferno", "Inferno (matplotlib)"))), True)
scale.AutomaticRescaleRangeMode = "Never"
scale.RescaleTransferFunction(LEAST, 100)
scale.MapControlPointsToLogSpace()
scale.UseLogScale = 1
display.SetScalarBarVisibility(view, True)
bar = simple.GetScalarBar(scale, view)
bar.Title, bar.ComponentTitle, bar.ScalarBarLength = "probability per steradian", "", 0.6
bar.WindowLocation, bar.Position, bar.AddRangeLabels = "Any Location", (0.86, 0.2), 0
clock = simple.AnnotateTimeFilter(Input=series)
clock.Format = "tau = {time:.3g}"
simple.Show(clock, view).FontSize = 24
if (folder / "paths.vtp").exists():
    simple.Show(simple.XMLPolyDataReader(FileName=[str(folder / "paths.vtp")]), view)

view.CameraPosition, view.CameraViewUp = (4, 2, 1.5), (0, 0, 1)
simple.ResetCamera(view)
simple.Render(view)
view.GetActiveCamera().Zoom(1.4)
simple.Render(view)
if arguments[1:]:
    simple.SaveScreenshot(arguments[1], view, ImageResolution=SIZE)
