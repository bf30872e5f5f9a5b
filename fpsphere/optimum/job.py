"""`fpsphere optimize`: the design with the least rate, energy or length. It goes as follows.

1. The free keys become the coordinates of a box (`space.py`), and `minimize` a `Goal`.
2. A design is confirmed by full solves: its goal as `run` gives it, and its verdicts as `report`
   does (`assessment.py`).
3. Near that design, the goal and each worst corner so far are modelled by rough solves of a few
   cells (`terms.py`, `surrogate.py`). SLSQP minimises that model, with slopes from
   `studies/slopes.py`.
4. Steps 2 and 3 take turns until the model promises no gain (`rounds.py`). Only a confirmed design
   can be the result, so the search gains nothing from the error of a rough solve.
"""

import time
from typing import Any

import numpy as np

from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.errors import InputError
from fpsphere.io.text import notes_taken
from fpsphere.optimum import findings
from fpsphere.optimum.design import Design
from fpsphere.optimum.design_file import FILE, OF_A_RUN, design_file
from fpsphere.optimum.goal import Goal
from fpsphere.optimum.rounds import Rounds
from fpsphere.optimum.space import END, Space
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies import drives
from fpsphere.studies.design.columns import ColumnSolver
from fpsphere.studies.effect import NUDGE, idle, posed
from fpsphere.studies.parameters import held_fixed, in_si
from fpsphere.studies.pulse import Waveforms
from fpsphere.studies.summary import result_of


def optimize(
    case: CaseLike,
    *,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Minimise what the case's [optimize] names, over the keys that it frees.

    Args:
        case: A `Case`, or the path of a case file. Its [requirements] are the constraints.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` whose table has every design that was tried, and whose `texts["optimized.toml"]`
        is the best. The summary has `best`, `best_error`, `first`, the `parameters`, what `binds`,
        and whether the design is `feasible`. The optimum is a local one.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "20 tau"}, requirements={"wer": 1e-9},
        ...             optimize={"minimize": "time.end",
        ...                       "time.end": {"from": "1 tau", "to": "30 tau"}})
        >>> print(f"{optimize(cell).summary['best']:.0f} tau")
        12 tau
    """
    began = time.perf_counter()
    case = as_case(case)
    goal = Goal.of(case)
    space = Space.of(drives.unpinned(in_si(case).replace(dict.fromkeys(OF_A_RUN))))
    _check_keys_act(space, goal)
    with (
        watching(progress, _watch) as watch,
        ColumnSolver(workers, watch) as solver,
        notes_taken() as left_out,
    ):

        def keep(design: Design, value: float, state: str) -> None:
            text = design_file(case, space, goal, design.case, value)
            watch.leave(FILE, f"# {goal.column} = {value:.4g}, {state}.\n{text}")

        rounds = Rounds(space, goal, solver, keep)
        rounds.solve()
        best = rounds.best
        others = findings.other_drives(goal, best, rounds.assessor.corners.get("wer", []), solver)
        dearest = findings.dearest_write(goal, best, solver)

    warnings, notes = findings.remarks(goal, rounds.first, best)
    kept = held_fixed(case, [key.name for key in space.keys])
    report = {
        "quantity": goal.column,
        "best": best.value,
        "best_error": best.goal.errors[-1],
        "first": rounds.first.value,
        "first_error": rounds.first.goal.errors[-1],
        **findings.parameters(space, best),
        "binds": findings.binds(space, best),
        "feasible": not best.missed,
        "missed": best.missed,
        "first_missed": rounds.first.missed,
        "verdicts": best.verdicts,
        "other_drives": others,
        "worst_energy": dearest,
        "held_fixed": kept["held_fixed"],
        "converged": not rounds.doubts and (best.sheet is None or best.sheet.converged),
        "warnings": warnings + rounds.doubts + left_out,
        "notes": space.notes() + kept["notes"] + notes,
    }
    tables = {}
    if any(key.shape for key in space.keys):
        for stem, own in (("waveform", best), ("first-waveform", rounds.first)):
            tables[stem] = _waveforms(own.design.case)
    history = rounds.history.table()
    report = solver.judged(report)
    result = result_of("optimize", "history.csv", case, began, history, report, best.design.case)
    result.tables = tables
    result.texts[FILE] = design_file(case, space, goal, best.design.case, best.value)
    return result


def _check_keys_act(space: Space, goal: Goal) -> None:
    """Refuse a key that changes neither the case nor any scenario of its requirements."""

    def effects(design: Design) -> list[Any]:
        scenarios = design.scenarios.values() if design.limits else ()
        cases = [design.case, *(own.starts[0].case for own in scenarios)]
        return [(posed(own), reduction(own).track) for own in cases]

    start = effects(Design(space, space.start))
    for key in space.keys:
        is_moved = [other is key for other in space.keys for _ in other.starts]
        for sign in (1, -1):
            try:
                if effects(Design(space, space.start + sign * NUDGE * np.array(is_moved))) != start:
                    break
            except InputError:
                continue
        else:
            raise idle(f"optimize.{key.name}", key.name)
    if goal.name == END and END not in [key.name for key in space.keys]:
        raise InputError(
            f'optimize: to minimise {END}, free it, as "{END}" = {{from = …, to = …}}.'
        )


def _waveforms(case: Case) -> Table:
    found = Waveforms.of(case, constant=True)
    return {"tau": found.tau, "time_s": reduction(case).seconds(found.tau), **found.levels}
