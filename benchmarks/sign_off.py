"""The circuit models against `target`, and the datasheet's verdicts against `run`.

Usage: sign_off.py [PART ...], of: sot_model, stt_model, verdicts. It needs ngspice and VACASK.
"""

import os
import sys
import tempfile
from itertools import product

import numpy as np
from common import ROOT, against_target, finish

import fpsphere

sys.path.insert(0, str(ROOT / "tests"))
from helpers import case
from simulators import sot_flips, stt_time

SIMULATORS = {"ngspice": "spice", "vacask": "verilog-a"}
SPREADS = {"device.diameter": {"sigma": "4 %"}, "device.ki": {"sigma": "1 %"}}


def sot_model() -> None:
    cell = case("inputs/sot-design")
    pulses = []
    for volts, quantile in product((0.61, 0.64, 0.7), (1e-3, 1e-9)):
        width = fpsphere.target(cell.replace({"sot.voltage": volts}), quantile).summary["value"]
        print(f"{volts} V reaches {quantile:g} after {1e9 * width:.4g} ns")
        pulses += [(s * volts, k * width, quantile, s) for s in (1, -1) for k in (1.05, 0.95)]
    for simulator, form in SIMULATORS.items():
        fpsphere.export(cell, form).save(".", force=True)
        wrong = np.not_equal(sot_flips(simulator, pulses, 400), [True, False] * (len(pulses) // 2))
        against_target(f"wrong of {len(pulses)} pulses in {simulator}", wrong.sum(), most=0)


def stt_model() -> None:
    cell = case("inputs/design")
    true = {}
    for celsius, start, quantile in product((-40, 25, 60, 85), (1, -1), (1e-3, 1e-9)):
        changes = {"device.temperature": f"{celsius} degC", "stt.voltage": -0.7 * start}
        own = cell.replace(changes | {"device.start": "up" if start > 0 else "down"})
        true[-0.7 * start, 2e3, quantile, start, celsius] = fpsphere.target(own, quantile).summary[
            "value"
        ]
    for simulator, form in SIMULATORS.items():
        fpsphere.export(cell, form).save(".", force=True)
        worst = max(abs(stt_time(simulator, *key) / time - 1) for key, time in true.items())
        against_target(f"error of the switching time in {simulator}", worst, most=0.03)


def verdicts() -> None:
    cells = {
        "design": case("inputs/design"),
        "in 200 Oe": case("inputs/design", requirements__field="200 Oe"),
        "array": case("inputs/design", variation=SPREADS, ecc={"word_bits": 72}),
        "sot-design": case("inputs/sot-design"),
    }
    for name, cell in cells.items():
        for verdict in fpsphere.report(cell).summary["verdicts"]:
            if "case" not in verdict:
                continue
            result = fpsphere.run(fpsphere.Case(**verdict["case"]))
            true = result.tables.get("variation", result.table)[verdict["quantity"]][-1]
            label = f"{name}, {verdict['name']} ({verdict['where']})"
            if verdict["bound"]:
                against_target(f"{label}, over its bound", true / verdict["bound"], most=1)
            else:
                against_target(f"{label}, off by", abs(verdict["value"] / true - 1), most=0.02)


PARTS = {part.__name__: part for part in (sot_model, stt_model, verdicts)}
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
finish()
