"""The README's picture: where the failing cells of a flat pulse go, and the pulse that saves them.

Usage: saving_pulse.py FOLDER PICTURE, where FOLDER holds the result of `optimize runs/shaped.toml`.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import fpsphere

TAU, DECADES = 3.0, 3
"""The densities are drawn at this time, each over so many decades."""
FLAT, SHAPED = "0.4", "#0072b2"

found = fpsphere.load_result(sys.argv[1])
case = fpsphere.Case(**found.summary["case"]).replace({"time.every": "0.1 tau"})
flat = fpsphere.run(case.replace({"output.snapshots": [f"{TAU} tau"]}))
shaped = fpsphere.run(
    fpsphere.load_case(Path(sys.argv[1]) / "optimized.toml", {"time.every": "0.1 tau"})
)
figure, (sphere, pulse, rate) = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")

densities = flat.densities
x, y, z = densities.directions
for values, colours in ((densities.rho[0], "Greys"), (densities.failing[0], "Oranges")):
    logs = np.log10(np.maximum(values / values.max(), 1e-30))
    shown = logs > -DECADES
    places = np.degrees(np.arctan2(y, x))[shown] % 360, np.degrees(np.arccos(z))[shown]
    order = logs[shown].argsort()
    sphere.scatter(
        *np.array(places)[:, order], 9, logs[shown][order], cmap=colours, vmin=-DECADES - 0.5
    )
for label, colour in (("all cells", "0.2"), ("the 5 in a million that will fail", "#d94801")):
    sphere.plot([], [], "o", color=colour, label=label)
sphere.axhline(90, color="0.5", linestyle="--", linewidth=0.8)
sphere.set(xlim=(0, 360), ylim=(180, 0), xticks=range(0, 361, 90), yticks=range(0, 181, 45))
sphere.set(xlabel="azimuth (°)", ylabel="angle from the start (°)")
sphere.set_title("Halfway through a flat SOT pulse")
sphere.legend(loc="upper center", frameon=False)

for stem, colour, label in (("first-waveform", FLAT, "flat"), ("waveform", SHAPED, "optimised")):
    table = found.tables[stem]
    pulse.plot(table["tau"], table["sot.current"], color=colour, label=label)
pulse.set(xlabel="time / τd", ylabel="SOT current / Ic", title="The pulse that saves them")
pulse.legend(frameon=False, loc="lower center")

for result, colour in ((flat, FLAT), (shaped, SHAPED)):
    rate.semilogy(result.tau, result.wer_settled, color=colour)
    end = result.tau[-1], result.wer_settled[-1]
    rate.annotate(f"{end[1]:.0e}", end, (4, -3), textcoords="offset points", color=colour)
rate.set(xlabel="time / τd", xlim=(0, 7.3), title="WER, if the pulse ends there")
figure.savefig(sys.argv[2], dpi=130)
