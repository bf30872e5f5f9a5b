"""What does each rule of the accuracy control do? Switch it off, and solve a set of cases again.

Usage: ablation.py [RULE ...]. It prints each case in which the rule changes the cost by a fifth,
the worst error by a fifth of the error bar, or the verdict. Costs are nominal, so they repeat.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, nullcontext

import numpy as np
from common import ROOT
from devices import random_cell, random_device
from reference import AGREEMENT, truth

import fpsphere

sys.path.append(str(ROOT / "tests"))
from rules import RULES  # isort: skip

DATA = ROOT / "tests" / "data"
VOLUMES = {"numerics.method": "finite-volume"}
REFERENCES = [
    *("stt-field", "stt-field-settled", "sot-settled", "long/retention-field", "long/read-deep"),
    *("junction/heated", "cells/stt-magnet", "cells/stt-canted", "cells/read-field"),
    *("tails/sot-z", "tails/sot-y", "tails/sot-ramp", "tails/stt-ellipse"),
]
SEEDS = range(300, 312)
PULSE = [["0 tau", 0], ["0.5 tau", "-2.35 Ic"], ["8 tau", "-2.35 Ic"], ["8.5 tau", 0]]
OTHERS = {
    "rising edge": ("stt-field", {"stt.current": PULSE[:2], "numerics.rates": ["wer"]}),
    "pulse": ("stt-field", {"stt.current": PULSE, "numerics.rates": ["wer"]}),
    "return": ("cells/stt-magnet", {"time.relax": "10 tau", "numerics.rates": ["wer_settled"]}),
    "half-select": (
        "tails/sot-z",
        {"sot.current": "0.16 Ic", "time": {"end": "1000 tau"}, "numerics.rates": ["p_switch"]},
    ),
    "sot by volumes": ("sot", VOLUMES | {"numerics.rates": ["wer"], "numerics.floor": 1e-6}),
}
CASES = [*REFERENCES, *SEEDS, *OTHERS, "holding 0", "holding 3"]


def posed(name) -> tuple[fpsphere.Case, dict[str, np.ndarray]]:
    """Return the case, and [value, uncertainty] by row for each rate that has a reference."""
    if isinstance(name, int):
        known = {k: np.pad(v, ((0, 0), (1, 0))) for k, v in truth(name).items()}
        return fpsphere.Case(**random_device(name)), known
    if name.startswith("holding"):
        return random_cell(int(name.split()[1])), {}
    file, changes = OTHERS.get(name, (name, {}))
    case = fpsphere.load_case(DATA / f"{file}.toml", changes)
    if name in OTHERS:
        return case, {}
    table = np.genfromtxt(DATA / f"{file}.csv", delimiter=",", names=True)
    reduced = case._reduction
    clock = reduced.problem.times
    clock = clock if table.dtype.names[0] == "tau" else reduced.seconds(clock)
    rows = abs(clock[:, None] - table[table.dtype.names[0]]).argmin(axis=0)
    known = {rate: np.zeros((2, len(clock))) for rate in table.dtype.names[1:] if rate[0] in "wp"}
    for rate, pair in known.items():
        pair[:, rows] = np.nan_to_num([table[rate], 5e-4 * table[rate]])
    return case, known


def measured(job) -> tuple[float, float, bool]:
    """Return the nominal cost, the worst error over its bar, and whether the run converged."""
    rule, name = job
    case, known = posed(name)
    with ExitStack() as stack:
        stack.enter_context(RULES[rule]() if rule else nullcontext())
        try:
            result = fpsphere.run(case.replace({"numerics.time_budget": 40}), workers=1)
        except (fpsphere.SolverError, fpsphere.InputError):
            return np.inf, 0.0, False
    worst = 0.0
    for rate, (true, doubt) in known.items():
        seen = (true > 1e-12) & (true < 0.99) & (doubt + 2e-13 < 2 * AGREEMENT * true)
        apart = np.maximum(abs(result.table[rate] - true) - doubt, 0)[seen]
        worst = max(worst, np.nanmax(apart / result.table[f"{rate}_error"][seen], initial=0))
    return sum(level["cost"] for level in result.summary["rungs"]), worst, result.converged


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        usual = list(pool.map(measured, [("", name) for name in CASES]))
        print({name: np.round(found, 2).tolist() for name, found in zip(CASES, usual, strict=True)})
        for rule in sys.argv[1:] or RULES:
            without = pool.map(measured, [(rule, name) for name in CASES])
            print(f"Without {rule}:", flush=True)
            for name, a, b in zip(CASES, usual, without, strict=True):
                if abs(np.log(b[0] / a[0])) > 0.2 or abs(b[1] - a[1]) > 0.2 or a[2] != b[2]:
                    verdict = "" if b[2] else ", not converged"
                    print(
                        f"  {name}: cost × {b[0] / a[0]:.2f}, {a[1]:.2f} → {b[1]:.2f} bars{verdict}"
                    )
