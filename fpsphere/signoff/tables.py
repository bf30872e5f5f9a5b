"""The window's tables, and what the other tables of a datasheet share with them."""

import numpy as np

from fpsphere.case.case import reduction
from fpsphere.record import Table
from fpsphere.signoff.window import Window
from fpsphere.studies import drives as corners
from fpsphere.studies.rates import Rates


def drive_column(unit: str) -> str:
    return {"V": "voltage_V", "A": "current_A"}.get(unit, "current_Ic")


def stacked(parts: list[Table]) -> Table:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def window_table(window: Window) -> Table:
    ones = np.ones_like(window.times)
    return stacked(
        [
            {
                drive_column(window.drive.unit): size * ones,
                **_clock(window),
                "wer": level.wer.values,
                "wer_error": level.wer.errors,
                "energy_J": level.energy.values,
                "energy_J_error": level.energy.errors,
                "source_V": level.volts * ones,
                "meets": ones * (window.meets(level) & window.asked.allows(level.volts)),
                **_named(window, level.wer),
            }
            for size, level in sorted(window.levels.items())
        ]
    )


def writes_table(window: Window) -> Table:
    """Return each corner's rate, at the case's own drive."""
    wers = window.solver.rates(window.wers(window.writes, window.own, window.times), "window")
    return stacked(
        [
            {
                "temperature_K": corner.kelvin + 0 * window.times,
                "write": np.full(len(window.times), corner.write),
                **_clock(window),
                "wer": wer.values,
                "wer_error": wer.errors,
                **_named(window, wer),
            }
            for corner, wer in zip(window.writes, wers, strict=True)
        ]
    )


def _clock(window: Window) -> Table:
    reduced = reduction(window.writes[0].case)
    tau = corners.in_tau(window.writes[0].case, window.times)
    return {"time_s": reduced.seconds(tau), "tau": np.nan * tau if reduced.scales.tau_d else tau}


def _named(window: Window, wer: Rates) -> Table:
    """Return the rate once more, under the name of what it is, if that is not `wer`."""
    name = window.check.request(window.writes[0].case).rate
    return {} if name == "wer" else {name: wer.values, f"{name}_error": wer.errors}
