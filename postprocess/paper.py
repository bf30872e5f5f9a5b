"""Redraw the paper's results from the cases in runs/.

    .venv/bin/python postprocess/paper.py [--quick] [--out DIR]

The full mode has the paper's mesh. Its rates also have the paper's time step, and a million
trajectories a scenario.
"""

import argparse
from pathlib import Path

import numpy as np
from paper_setup import PAPER_MESH, SCENARIOS, figure, load, mesh_of
from paper_sphere import density_by_scheme, density_paths, sot_trajectories

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.fvm.diagnostics import at_cells, peclet_numbers
from fpsphere.grid import Grid
from fpsphere.io import store
from fpsphere.plots.compare import rate_panel
from fpsphere.studies.info import info

PRINTED = {
    "stt-si": {"hk": 2.234e5, "delta": 58.98, "tau_d": 2.354e-9, "ic_stt": 2.128e-5},
    "sot-si": {"hk": 2.116e5, "delta": 17.02, "tau_d": 2.484e-9, "ic_sot": 1.12e-3},
}
PRINTED_BLENDED = (13.1, 7.6, 14.5)


def parameter_table(out: Path) -> None:
    rows = [
        (name, key, info(load(name))["derived"][key], printed)
        for name, table in PRINTED.items()
        for key, printed in table.items()
    ]
    table = dict(
        zip(
            ("case", "quantity", "computed_si", "paper_si"),
            map(np.array, zip(*rows, strict=True)),
            strict=True,
        )
    )
    store.write_csv(
        out / "parameters.csv",
        table | {"relative_difference": table["computed_si"] / table["paper_si"] - 1},
    )


def peclet_maps(out: Path) -> None:
    grid = Grid(np.linspace(0, 2 * np.pi, 129), np.linspace(0, np.pi, 1025))
    with figure(out / "peclet.png", 2, 3, (11, 5.4), sharex=True, sharey=True) as panels:
        for column, (title, name) in zip(panels.T, SCENARIOS.items(), strict=True):
            model = reduction(load(name)).problem.model
            numbers = at_cells(peclet_numbers(grid, model.drift, model.diffusion))
            for axes, values, limits in zip(column, numbers, ((-2, 1), (0, 2.5)), strict=True):
                logs = np.log10(np.maximum(values, 1e-9))
                axes.imshow(logs, extent=(0, 360, 180, 0), aspect="auto", clim=limits)
                axes.set(xticks=range(0, 361, 90), yticks=range(0, 181, 45))
                axes.grid(False)
            column[0].set_title(title)
            column[1].set_xlabel("φ (deg)")
        for row, across in zip(panels, "θφ", strict=True):
            row[0].set_ylabel("θ (deg)")
            row[0].figure.colorbar(
                row[0].images[0], ax=row, label=f"log₁₀ Pe across {across}", extend="min"
            )


def regime_shares(out: Path) -> None:
    found = [info(load(name)) for name in SCENARIOS.values()]
    shares = {
        "central, Pe < 1": [f["peclet"]["below_1"] for f in found],
        "blended, 1 ≤ Pe ≤ 2": [f["blended_fraction"] for f in found],
        "central again, Pe > 2": [f["peclet"]["above_2"] for f in found],
    }
    with figure(out / "hybrid-regimes.png", size=(8.5, 3), squeeze=True) as axes:
        names = [
            f"{title}\n(paper: {printed} % blended)"
            for title, printed in zip(SCENARIOS, PRINTED_BLENDED, strict=True)
        ]
        left = np.zeros(3)
        for (label, share), colour in zip(
            shares.items(), ("#9ecae1", "#fdae6b", "#d9d9d9"), strict=True
        ):
            axes.bar_label(
                axes.barh(names, 100 * np.array(share), left=left, label=label, color=colour),
                fmt="%.1f",
                label_type="center",
            )
            left += 100 * np.array(share)
        axes.set(xlim=(0, 100), xlabel="share of the faces on 128 × 1024 cells (%)")
        axes.invert_yaxis()
        axes.grid(False)
        axes.figure.legend(loc="outside upper right", ncols=3, frameon=False)


def wer_by_scheme(out: Path, quick: bool) -> None:
    count, mesh = (10_000, (32, 256)) if quick else (1_000_000, PAPER_MESH)
    with figure(out / "wer-by-scheme.png", 1, 3, (13, 4.6), sharey=True) as panels:
        for axes, (title, name) in zip(panels, SCENARIOS.items(), strict=True):
            end = 3 if quick else 8 if name != "sot" else 6
            changes = {
                "time": {"end": f"{end} tau", "every": "0.25 tau"},
                "numerics": {
                    "mesh": mesh_of(name, mesh),
                    **({"dt": "0.05 tau"} if quick else {"theta": 0.5, "dt": "1e-3 tau"}),
                },
            }
            result = fpsphere.compare(load(name, changes), count, seed=1)
            result.save(out / name, force=True)
            rate_panel(axes, result.table, result.summary["verdicts"], count)
            axes.set_title(title)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, fontsize=8)
            axes.label_outer()
            axes.figure.supxlabel(
                f"Two-point schemes on {mesh[0]} × {mesh[1]} cells. Negative values are left out.",
                fontsize=9,
            )
            print(title, {k: round(v["p_value"], 3) for k, v in result.summary["verdicts"].items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="coarse meshes and few trajectories")
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for draw in (parameter_table, peclet_maps, regime_shares, density_paths, sot_trajectories):
        draw(options.out)
    density_by_scheme(options.out, options.quick)
    wer_by_scheme(options.out, options.quick)
    print(f"The figures are in {options.out}")
