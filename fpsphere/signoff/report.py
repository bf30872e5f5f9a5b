"""`fpsphere report`: the cell's datasheet. The whole sign-off can be followed from here.

1. Each requirement on a rate has a scenario, which builds its own case: the write, the read, the
   rest and the reflow in `scenarios.py`, and the neighbours' in `half_select.py`.
2. Its worst case is searched for over states, temperatures and stray fields (`worst_corner.py`).
3. A margin is where that worst case first reaches its limit (`margins.py`). If the margin in the
   field shows a failure that step 2 has passed over, that step is repeated with it.
4. A verdict compares a worst case with its limit (`verdicts.py`). `chip.py` combines three worst
   cases of its own into the words lost, and `voltage.py` needs no solve. With [fitted], each
   verdict also gets the interval that the fit leaves (`intervals.py`).
5. The window, its write of least energy, and the curves show the same scenarios at other values
   (`window.py`, `least_energy.py`, `curves.py`).

A part that cannot be solved says why, and leaves the others as they are.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.case.requirements import LIMITS, Chip, Requirements, kelvin_of
from fpsphere.errors import InputError, SolverError
from fpsphere.io.text import notes_taken
from fpsphere.plots.units import Units
from fpsphere.record import Densities, Table, stacked
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.signoff import curves, margins, page, verdicts, wording
from fpsphere.signoff.cell_table import cell_table
from fpsphere.signoff.chip import chip_losses
from fpsphere.signoff.half_select import half_select
from fpsphere.signoff.intervals import Cell, Intervals
from fpsphere.signoff.least_energy import least_energy
from fpsphere.signoff.margins import Margin
from fpsphere.signoff.scenarios import Corner, Scenario, scenarios_of, usual_conditions
from fpsphere.signoff.shown_units import shown_units
from fpsphere.signoff.voltage import of_unknown_resistance
from fpsphere.signoff.window import Window
from fpsphere.signoff.worst_corner import Finding, worst_corner
from fpsphere.studies import drives
from fpsphere.studies.design.columns import ColumnSolver
from fpsphere.studies.design.variation import code_of, unlike_cells
from fpsphere.studies.fitted import validity
from fpsphere.studies.fitted.spread import Spread
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of

_NO_WINDOW = ("time_s", "tau", "wer", "wer_error")


def report(
    case: CaseLike,
    *,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Write the cell's datasheet, with a verdict on each line of its [requirements].

    Args:
        case: A `Case`, or the path of a case file.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` whose table is the operating window, and whose `texts["report.html"]` is the
        page. The summary has the `verdicts`, the `margins`, and the write of `least_energy`.

    Example:
        >>> cell = Case(device={"alpha": 0.1, "delta": 40}, time={"end": "1 tau"},
        ...             requirements={"retention": 1e-3, "retention_time": "1e9 tau"})
        >>> report(cell).summary["verdicts"][0]["verdict"]
        'met'
    """
    began = time.perf_counter()
    case = as_case(case)
    with (
        watching(progress, _watch) as watch,
        ColumnSolver(workers, watch) as solver,
        notes_taken() as left_out,
    ):
        sheet = Datasheet(case, solver)
        sheet.find_worst_corners()
        entries: dict[str, Any] = {"margins": sheet.margins()}
        sheet.reconcile_with_field_margin()
        entries |= {"verdicts": sheet.verdicts(), **sheet.window()}
        sheet.solve_curves()
    densities = sheet.density()
    entries |= sheet.description() | {"notes": sheet.fitted_notes()}

    entries |= {"converged": sheet.converged, "warnings": sheet.warnings + left_out}
    table = sheet.tables.pop("window", dict.fromkeys(_NO_WINDOW, np.empty(0)))
    result = result_of("report", "window.csv", case, began, table, solver.judged(entries))
    result.tables = sheet.tables
    result.densities = densities
    result.summary["lines"] = wording.lines(result.summary)
    title = next((path.stem for path in result._inputs), "MRAM cell")
    result.texts["report.html"] = page.html(result, result._drawn(), title)
    return result


def scenarios_for(cell: Case, asked: Requirements) -> dict[str, Scenario]:
    """Return every scenario of a `drives.bare` cell by its name, the neighbours' included."""
    scenarios = scenarios_of(cell, asked)
    if neighbours := half_select(cell, asked.half_select, usual_conditions(cell, asked)):
        scenarios[neighbours.name] = neighbours
    return scenarios


class Datasheet:
    """Each method solves one part, and adds to the `tables` and `warnings`."""

    def __init__(self, case: Case, solver: Solver) -> None:
        self.solver = solver
        self.asked = asked = Requirements.of(case)
        self.chip = Chip.of(case, asked)
        self.cell = cell = drives.bare(case)
        self.conditions = usual_conditions(cell, asked)
        self.scenarios = scenarios_for(cell, asked)
        self._own = Cell(cell, asked, self.scenarios)
        self.spread = Spread.of(case)
        # A fault of [variation] or [ecc] is raised here, and not taken for an unsolvable corner.
        code_of(cell)
        for scenario in self.scenarios.values():
            unlike_cells(scenario.starts[0].case)
        self.shown_units = shown_units(case, asked)
        self.findings: dict[str, Finding] = {}
        self.tables: dict[str, Table] = {}
        self.warnings: list[str] = []
        self.converged = True
        self.unsolved: dict[str, str] = {}
        self._field_margin = Margin(np.inf)

    @contextmanager
    def _solving(self, part: str) -> Iterator[None]:
        """Note why a part cannot be solved. A failed solve also puts the whole result in doubt."""
        try:
            yield
        except (InputError, SolverError) as error:
            self.converged = self.converged and isinstance(error, InputError)
            self.unsolved[part] = f"it cannot be solved. {error}"
            if part not in LIMITS:
                self.warnings.append(f"The {part} is left out, as {self.unsolved[part]}")

    def find_worst_corners(self, suspects: Mapping[str, list[Corner]] | None = None) -> None:
        """The `suspects` of each scenario are tried too."""
        for name, scenario in self.scenarios.items():
            if scenario.limit:
                with self._solving(name):
                    self.findings[name] = worst_corner(
                        scenario, self.solver, (suspects or {}).get(name, ())
                    )

    def margins(self) -> dict[str, Any]:
        """Return the summary's margins. A reflow has its own temperature, and no part in them."""
        found = [finding for name, finding in self.findings.items() if name != "reflow"]
        entries = {}
        read = self.findings.get("read_disturb")
        if read and (source := drives.sources_of(read.scenario.starts[0].case)[0]).value:
            with self._solving("largest read"):
                margin = margins.largest_read(read, self.asked, self.solver)
                entries["read"] = self._entry(margin, abs(source.value)) | {"unit": source.unit}
        # A margin must hold for all requirements, so there is none if one could not be solved.
        if not found or any(name in self.unsolved for name in self.scenarios if name != "reflow"):
            return entries
        with self._solving("largest stray field"):
            margin = margins.largest_field(found, self.solver)
            unit = "A/m" if reduction(self.cell).scales.hk else "Hk"
            entries["field"] = self._entry(margin) | {"unit": unit}
            self._field_margin = margin
        if kelvin_of(self.cell):
            with self._solving("highest temperature"):
                margin = margins.highest_temperature(found, self.solver)
                entries["temperature"] = self._entry(margin) | {"temperatures_K": []}
        return entries

    def reconcile_with_field_margin(self) -> None:
        """A margin below the required field contradicts a worst case that passes in that field.

        The two searches try different points. So the worst case is then searched for again, from
        the corner at which the margin ends.
        """
        margin = self._field_margin
        if margin.binds and margin.corner and margin.value < self.conditions.field:
            name = margin.binds.name
            if not self.findings[name].failing:
                self.findings[name] = worst_corner(margin.binds, self.solver, [margin.corner])

    def _entry(self, margin: Margin, scale: float = 1.0) -> dict[str, Any]:
        if margin.ends:
            self.warnings.append(f"A margin may be larger, but cannot be solved. {margin.ends}")
        kelvins = [margin.corner.kelvin] if margin.corner else self.conditions.kelvins
        return {
            "value": margin.value * scale,
            "error": margin.error * scale,
            "binds": margin.binds and margin.binds.name,
            "temperatures_K": sorted(kelvin for kelvin in kelvins if kelvin),
        }

    def verdicts(self) -> list[dict[str, Any]]:
        entries = []
        for name in [name for name in LIMITS if getattr(self.asked, name)]:
            entry = None
            with self._solving(name):
                entry = self._with_interval(name, self._verdict(name, self._own))
            reason = self.unsolved.get(name, "")
            entries.append(entry or verdicts.unjudged(name, getattr(self.asked, name), reason))
            self.warnings += entries[-1].pop("warnings")
        return entries

    def _verdict(self, name: str, cell: Cell) -> dict[str, Any] | None:
        units = Units(self.shown_units, bool(reduction(self.cell).scales.hk))
        if name in self.findings:
            return verdicts.rate_verdict(self.findings[name], units, self.solver)
        if name == "max_voltage":
            return verdicts.voltage_verdict(cell.scenarios, cell.asked, units)
        if name == "words_lost" and self.chip:
            losses = chip_losses(self.chip, *cell, self.solver)
            return verdicts.chip_verdict(losses, cell.case, cell.asked, units) if losses else None
        return None

    @cached_property
    def _intervals(self) -> Intervals:
        assert self.spread is not None
        return Intervals(self.spread, self._own, scenarios_for)

    def _with_interval(self, name: str, entry: dict[str, Any] | None) -> dict[str, Any] | None:
        if not (entry and self.spread):
            return entry
        intervals = self._intervals
        if found := self.findings.get(name):
            is_lost = found.scenario.loses_bit(found.corner)
            cases = (
                [] if is_lost else [(found.scenario.case_at(found.corner), found.scenario.holds)]
            )
            return intervals.judged(entry, intervals.of_rate(found, self.solver), cases)
        cases = [
            (own.starts[0].case, own.holds)
            for own in self.scenarios.values()
            if name != "max_voltage"
        ]
        interval = intervals.of_figure(entry, lambda cell: self._verdict(name, cell))
        return intervals.judged(entry, interval, cases)

    def fitted_notes(self) -> list[str]:
        """Return the notes on [fitted], and add its doubts to the warnings."""
        if not self.spread:
            return []
        self.warnings += validity.doubts_of(self.spread.fitted)
        kelvins = [kelvin or validity.ambient_of(self.cell) for kelvin in self.conditions.kelvins]
        kelvins.append(self.asked.reflow_temperature)
        notes = self.spread.notes + validity.temperature_notes(self.spread.fitted, kelvins)
        return notes + (
            validity.floor_notes(self.spread.fitted, self.cell) if self.asked.wer else []
        )

    def window(self) -> dict[str, Any]:
        """Solve the operating window, and return the summary's `drive` and `least_energy`."""
        drive = drives.drive_of(self.cell)
        entries: dict[str, Any] = {"drive": drive, "least_energy": None}
        if not drive:
            return entries
        drive["closes_at"] = None
        write = self.findings.get("wer")
        stray = write.corner.stray if write else (0.0, 0.0, self.conditions.field)
        with self._solving("operating window"):
            window = Window(self.scenarios["wer"], self.asked, drive["pulse"], stray, self.solver)
            if self.spread:
                write_case = self.scenarios["wer"].starts[0].case
                window.trusted = validity.trusted_below(
                    self.spread.fitted, write_case, window.drive
                )
                drive["missed_from"] = window.trusted
            writes = window.writes_table()
            window.solve()
            if window.has_energy and self.asked.wer:
                with self._solving("write of least energy"):
                    entries["least_energy"] = least_energy(window)
            self.tables |= {"window": window.table(), "writes": writes}
            drive["closes_at"] = window.closes_at()
            if window.refused:
                size = min(window.refused)
                self.warnings.append(
                    f"The window leaves out {len(window.refused)} drives, from {size:.4g} "
                    f"{drive['unit']} on: {window.refused[size]}"
                )
        if entries["least_energy"] and entries["least_energy"]["limit"] == "search":
            self.converged = False
            self.warnings.append("The write of least energy did not settle; it may miss the WER.")
        return entries

    def solve_curves(self) -> None:
        scenarios, solver = self.scenarios, self.solver
        self.tables["cell"] = cell_table(self.cell, self.conditions.kelvins)
        if "read_disturb" in scenarios:
            with self._solving("curve of read disturb"):
                self.tables["read"] = curves.against_read(scenarios["read_disturb"], solver)
        if "retention" in scenarios:
            with self._solving("curve of retention against the field"):
                self.tables["retention-field"] = curves.against_field(
                    scenarios["retention"], solver
                )
        listed = [kelvin for kelvin in self.conditions.kelvins if kelvin]
        for name, stem in (("retention", "retention-temperature"), ("reflow", "reflow")):
            if name in scenarios and listed:
                with self._solving(f"curve of {name} against the temperature"):
                    oven = self.asked.reflow_temperature
                    self.tables[stem] = curves.against_heat(scenarios[name], listed, oven, solver)
        maps = [curves.directions(found) for found in self.findings.values()]
        if any(len(table["rate"]) for table in maps):
            self.tables["directions"] = stacked(maps)

    def description(self) -> dict[str, Any]:
        """Return what the summary says of the requirements and of the cell, beside its findings."""
        asked, cell = self.asked, self.cell
        has_limit = any(name != "reflow" for name in self.findings)
        is_heated = asked.temperatures is not None or asked.reflow_temperature or has_limit
        if is_heated and kelvin_of(cell) and cell.get("thermal.curie_temperature") is None:
            self.warnings.append(
                "Without thermal.curie_temperature, Ms and the anisotropy are the same at every "
                "temperature, which flatters a hot cell."
            )
        read = None
        if "read_disturb" in self.scenarios:
            source = drives.sources_of(self.scenarios["read_disturb"].starts[0].case)[0]
            read = {"size": abs(source.value), "unit": source.unit}
        return {
            "requirements": {
                name: value for name, value in vars(asked).items() if value is not None
            },
            "temperatures_K": sorted(kelvin for kelvin in self.conditions.kelvins if kelvin),
            "read": read,
            "energy_is_partial": bool(of_unknown_resistance(cell)),
            "energy_leaves_out": of_unknown_resistance(cell),
            "shown_units": self.shown_units,
            "left_out": [part for part in self.unsolved if part not in LIMITS],
        }

    def density(self) -> Densities | None:
        """Return the nominal cell's density as its first write gets under way."""
        tau = min(reduction(self.cell).end, 5.0)
        if writes := self.tables.get("writes"):
            row = np.argmax(writes["wer"] < 0.95)
            tau_d = reduction(self.cell).scales.tau_d
            tau = (writes["time_s"][row] / tau_d if tau_d else writes["tau"][row]) or tau
        densities = None
        with self._solving("picture of the density"):
            densities, converged = curves.density(self.cell, tau)
            if not converged:
                self.converged = False
                self.warnings.append("The picture of the density missed the tolerance.")
        return densities
