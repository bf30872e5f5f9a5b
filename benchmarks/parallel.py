"""Two cores against one: `sweep`, `large` (2 million cells) and the PETSc solver `recipes`."""

import sys

from common import against_target, dotted, finish, process

RECIPES = {
    "tiled LU": "",
    "LU": "-pc_type lu -pc_factor_mat_solver_type petsc",
    "MUMPS": "-pc_type lu -pc_factor_mat_solver_type mumps",
    "SuperLU_DIST": "-pc_type lu -pc_factor_mat_solver_type superlu_dist",
    "GMRES + ASM": "-pc_type asm",
    "GMRES + ASM, overlap 1": "-pc_type asm -pc_asm_overlap 1",
    "GMRES + hypre": "-pc_type hypre -ksp_max_it 200",
}


def sweep() -> None:
    grid = {
        "field.magnitude": ["100 Oe", "140 Oe", "180 Oe", "220 Oe"],
        "field.theta": ["60 deg", "80 deg", "100 deg", "120 deg"],
    }
    changes = {f"sweep.{key}": values for key, values in grid.items()} | {"time.end": "20 ns"}
    one, two = (
        process("sweep", "immunity", "--workers", n, changes=changes).seconds for n in (1, 2)
    )
    print(f"16 points: {one:.3g} s on one core, {two:.3g} s on two")
    against_target("sweep, two cores over one", one / two, 1.7)


def large() -> None:
    numerics = {"scheme": "central", "mesh": [512, 4096], "stepper": "theta", "dt": "1e-3 tau"}
    changes = dotted(numerics) | {"time.end": "0.04 tau", "time.every": "0.02 tau"}
    changes |= {"numerics.rates": ["wer"]}
    runs = {}
    for recipe, ranks in (("LU", 1), ("MUMPS", 1), ("default", 2)):
        run = runs[recipe] = process(
            "run", "stt-field", "--", *RECIPES.get(recipe, "").split(), changes=changes, ranks=ranks
        )
        print(
            f"{recipe} on {ranks}: {run.seconds:.3g} s, {run.gigabytes:.3g} GB a rank", flush=True
        )
    one, two = min(runs["LU"], runs["MUMPS"], key=lambda run: run.seconds), runs["default"]
    against_target("two ranks over the best serial solver", one.seconds / two.seconds, 1.5)
    against_target(
        "memory of each of two ranks over one's", two.gigabytes / one.gigabytes, most=0.65
    )


def recipes() -> None:
    """The tail error is that of the last value, against the serial default on the same steps."""
    for label, tail, changes in (
        ("long", "wer", dotted({"mesh": [64, 128], "dt": "0.5 tau"})),
        (
            "short",
            "p_switch",
            dotted({"scheme": "sg", "mesh": [128, 1024], "theta": 0.5})
            | {"time.end": "0.1 tau", "time.every": "0.1 tau"},
        ),
    ):
        exact = None
        for recipe, options in RECIPES.items():
            for ranks in (1,) if recipe.endswith("LU") else (1, 2):
                run = process(
                    "run",
                    "stt-field",
                    "--",
                    *options.split(),
                    changes=changes | {"numerics.rates": [tail]},
                    ranks=ranks,
                )
                found = "fails"
                if run.result:
                    value, seconds = (
                        run.result.table[tail][-1],
                        run.result.summary["timings"]["solve_s"],
                    )
                    exact = exact or value
                    found = (
                        f"{seconds:.2g} s, {tail} {value:.2g} off by {abs(value / exact - 1):.0e}"
                    )
                print(f"{label} steps, {recipe} on {ranks}: {found}", flush=True)


for part in sys.argv[1:] or ("sweep", "large", "recipes"):
    {"sweep": sweep, "large": large, "recipes": recipes}[part]()
finish()
