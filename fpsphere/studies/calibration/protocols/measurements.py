"""A table of pulses, whatever its layout was."""

from dataclasses import dataclass, replace
from pathlib import Path

from fpsphere.arrays import Array
from fpsphere.studies.calibration.columns.settings import Settings

BAKE, HALF_POINTS = "bake", "half points"
UNREADABLE = 1e-4
"""No probability below this was read off a linear axis."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """Widths are in seconds, or in τ where the device has no scale for them.

    `rates` are write error rates; or, where the table is of a `disturb`, the chances to switch.
    `trials` is None for a table of rates alone. `switching` says that the table gave the chance to
    switch.
    """

    path: Path
    layout: str
    understood: str
    settings: Settings
    lines: Array
    widths: Array
    rates: Array
    trials: Array | None
    switching: bool = False
    disturb: bool = False
    time_unit: tuple[str, float] | None = None

    @property
    def is_linear(self) -> bool:
        """Whether the scatter is that of values read off a linear axis."""
        return self.switching and not self.disturb

    def taken(self, rows: Array) -> "Measurements":
        return replace(
            self,
            settings=self.settings.taken(rows),
            lines=self.lines[rows],
            widths=self.widths[rows],
            rates=self.rates[rows],
            trials=None if self.trials is None else self.trials[rows],
        )
