"""One point of the search: its case, and the scenarios in which that can fail."""

from functools import cached_property

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.case.requirements import LIMITS, Chip, Requirements
from fpsphere.errors import Impossible
from fpsphere.optimum.space import Space
from fpsphere.signoff.chip import chip_scenarios
from fpsphere.signoff.report import scenarios_for
from fpsphere.signoff.scenarios import Scenario
from fpsphere.signoff.verdicts import DRIVEN
from fpsphere.signoff.voltage import highest_voltage
from fpsphere.studies import drives

RESTING = "wer after a rest"
"""In a stray field, the verdict on a write also needs this scenario to meet its limit."""


class Design:
    """An `InputError` says why there is no cell at `x` that has the first one's easy axis."""

    def __init__(self, space: Space, x: Array) -> None:
        self.x = x
        self.case = space.case_at(x)
        model, first = (reduction(case).problem.model for case in (self.case, space.base))
        if model.easy_field < first.easy_field or np.dot(model.pole, first.pole) < np.sqrt(0.5):
            raise Impossible("optimize: within its bounds, the layer has lost its easy axis.")
        self.asked = Requirements.of(self.case)

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit for name in LIMITS if (limit := getattr(self.asked, name))}

    @cached_property
    def scenarios(self) -> dict[str, Scenario]:
        """The datasheet's, by their names. Those of the chip have names such as "by_hold 1"."""
        cell = drives.bare(self.case)
        found = scenarios_for(cell, self.asked)
        if "wer" in found:
            found[RESTING] = found["wer"].changed(drives.with_rest)
        chip = Chip.of(self.case, self.asked) if self.asked.words_lost else None
        losses = chip_scenarios(chip, cell, self.asked, found) if chip else None
        for loss, own in (losses or {}).items():
            found |= {f"{loss} {k}": scenario for k, scenario in enumerate(own)}
        return found

    @cached_property
    def voltage(self) -> float:
        """The highest at any source, in the write and the read."""
        driven = [self.scenarios[name] for name in DRIVEN if name in self.scenarios]
        return float(np.nanmax([highest_voltage(scenario) for scenario in driven]))
