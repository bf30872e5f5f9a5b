"""Work against precision on stt-field for every scheme, and how the cost grows with size.

Writes results/work-precision.png.
"""

from pathlib import Path

import numpy as np
from common import PAPER, ROOT, case, dotted, fastest, paper_step, process
from matplotlib.figure import Figure

import fpsphere
from fpsphere.fvm.schemes import TWO_POINT
from fpsphere.plots import style as plots

TRUTH = np.loadtxt(ROOT / "tests" / "data" / "stt-field.csv", delimiter=",", skiprows=1)[:18, 1]


def work(numerics: dict) -> tuple[float, float]:
    """Seconds, and the largest relative error down to 1e-9."""
    result = fpsphere.run(case("stt-field", {"numerics": numerics, "time.end": "9 tau"}))
    return result.summary["timings"]["solve_s"], abs(result.wer[1:] / TRUTH - 1).max()


def stock_fipy_step() -> float:
    """The seconds for one step of a loop that calls FiPy's `solve`."""
    import fipy

    rho, flux = fpsphere.fipy_equation(case("stt-field", {"numerics": PAPER}))
    equation = fipy.TransientTerm() + flux == 0
    equation.solve(var=rho, dt=1e-3)
    return fastest(lambda: equation.solve(var=rho, dt=1e-3))


work({"mesh": [16, 32], "dt": "1 tau"})
series = {"default, with error bar": [work({"tolerance": t}) for t in (0.1, 0.01, 0.001)]}
series["high-order"] = [work({"mesh": [n, 2 * n], "dt": "0.25 tau"}) for n in (40, 56, 80)]
for scheme in TWO_POINT:
    series[scheme] = [
        work({"scheme": scheme, "mesh": [n, 8 * n], "dt": "0.25 tau"}) for n in (32, 64, 128)
    ]
# At the paper's step the time error is negligible, so these two have the error of its mesh.
series["the paper's method"] = [(9000 * paper_step(), series["central"][-1][1])]
series["stock FiPy loop"] = [(9000 * stock_fipy_step(), series["central"][-1][1])]

Path("results").mkdir(exist_ok=True)
figure = Figure(figsize=(6.4, 5), layout="constrained")
axes = figure.subplots()
for (name, points), marker in zip(series.items(), "osv^<>D*P", strict=True):
    print(f"{name:25}", "  ".join(f"{s:.2g} s: {e:.2g}" for s, e in points), flush=True)
    axes.loglog(*np.array(points).T, marker=marker, label=name)
axes.set(xlabel="solve time (s)", ylabel="largest relative error", title="stt-field down to 1e-9")
plots.legend(figure)
figure.savefig("results/work-precision.png", dpi=150)

base = {"mesh": [64, 128], "dt": "0.25 tau"}
for label, small, large in (
    ("cells, pinned", dotted(base), dotted(base | {"mesh": [204, 404]})),
    ("duration, pinned", dotted(base), dotted(base) | {"time.end": "120 tau"}),
    ("duration, default", {}, {"time.end": "120 tau"}),
):
    one, ten = (process("run", "stt-field", changes=changes) for changes in (small, large))
    ratio = ten.result.summary["timings"]["solve_s"] / one.result.summary["timings"]["solve_s"]
    print(
        f"Ten times the {label}: time × {ratio:.2g}, memory × {ten.gigabytes / one.gigabytes:.2g}"
    )
