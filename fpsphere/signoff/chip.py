"""`requirements.words_lost`: how many words a whole chip is expected to lose.

With W(q) the chance of more errors in a word than its code corrects, and ⟨ ⟩ the array's mean,

    by_write = writes · W(⟨wer^attempts⟩),
    by_hold = words · (retention_time/scrub) · W(⟨1 − (1 − p_retention(scrub)) (1 − p_read)^reads⟩).

A cell keeps its own values for life, so the powers are taken before the mean. Each rate is at its
own worst corner. The cell is taken to settle between two attempts, and between two reads.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.case.requirements import Chip, Requirements
from fpsphere.signoff.scenarios import DEEPEST, HEADROOM, Scenario, rest
from fpsphere.signoff.worst_corner import Finding, worst_corner
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.design.combined import combined_mean
from fpsphere.studies.design.variation import bit_rate_for, word_failure
from fpsphere.studies.drives import with_rest
from fpsphere.studies.rates import Rates, Solver


class Loss(NamedTuple):
    """An expected count of words with its error, and the worst corners that it rests on."""

    words: float
    error: float
    findings: list[Finding]
    converged: bool
    warnings: list[str]


def chip_scenarios(
    chip: Chip, cell: Case, asked: Requirements, scenarios: dict[str, Scenario]
) -> dict[str, list[Scenario]] | None:
    """Return those of the losses `by_write` and `by_hold`; None if the case lacks one.

    The limit of the first of each is the chance of a wrong bit at which that loss alone would reach
    the requirement. A limit only sets a floor, so that a rate under that loses next to no words.
    """
    needed = {"retention": True, "wer": chip.writes, "read_disturb": chip.reads}
    if any(count and name not in scenarios for name, count in needed.items()):
        return None
    assert asked.retention_time is not None
    assert asked.words_lost is not None
    writing = []
    if chip.writes:
        write = replace(scenarios["wer"], limit=bit_rate_for(cell, asked.words_lost / chip.writes))
        # Cells fall back in a stray field, and powers magnify that.
        writing.append(write.changed(with_rest) if write.conditions.field else write)
    allowed = bit_rate_for(cell, asked.words_lost / _repairs(chip, asked))
    scrub = chip.scrub or asked.retention_time
    holding = [rest(cell, scrub, allowed, scenarios["retention"].conditions)]
    if chip.reads:
        holding.append(replace(scenarios["read_disturb"], limit=allowed / chip.reads))
    return {"by_write": writing, "by_hold": holding}


def _repairs(chip: Chip, asked: Requirements) -> float:
    assert asked.retention_time is not None
    return chip.words * asked.retention_time / (chip.scrub or asked.retention_time)


def chip_losses(
    chip: Chip, cell: Case, asked: Requirements, scenarios: dict[str, Scenario], solver: Solver
) -> dict[str, Loss] | None:
    """Return the losses `by_write` and `by_hold`; None if the case lacks a scenario for them."""
    found = chip_scenarios(chip, cell, asked, scenarios)
    if found is None:
        return None
    by_write = Loss(0.0, 0.0, [], True, [])
    if chip.writes:
        by_write = _loss(chip.writes, found["by_write"], lambda p: p[0] ** chip.attempts, solver)
    holding = found["by_hold"]
    counts = np.array([1, chip.reads])[: len(holding)]

    def flipped(p: Array) -> Array:
        return np.array(-np.expm1(counts @ np.log1p(-p.clip(max=1 - 1e-12))))

    return {"by_write": by_write, "by_hold": _loss(_repairs(chip, asked), holding, flipped, solver)}


def _loss(
    count: float,
    scenarios: list[Scenario],
    wrong: Callable[[Array], Array],
    solver: Solver,
) -> Loss:
    """Return the loss among `count` words, in which a bit is wrong with the chance `wrong`.

    That is a function of one cell's rates in the `scenarios`.
    """
    allowed = scenarios[0].limit or 1
    findings = [worst_corner(scenario, solver) for scenario in scenarios]
    resolved = np.array([not found.sample.is_bound for found in findings])
    bits = Rates(np.zeros(2), np.zeros(2), True, [])
    if any(found.scenario.loses_bit(found.corner) for found in findings):
        bits = replace(bits, values=np.full(2, 0.5))
    elif resolved.any():
        known = list(compress(findings, resolved))
        requests = [of_cells(found.scenario.request(found.corner, found.floor)) for found in known]
        # What the search for each corner leaves uncertain may raise the rate of every cell.
        doubts = np.exp([[found.worst.upper - found.sample.upper] for found in known])
        padded = np.eye(len(findings))[:, resolved]
        floor = max(HEADROOM * allowed, DEEPEST)
        bits = combined_mean(requests, lambda p: wrong(padded @ p), doubts, floor, solver)
    # A rate under its floor has no known worst corner. Its bound joins the error, in proportion.
    for found in compress(findings, ~resolved):
        share = np.exp(found.worst.upper) / (found.scenario.limit or 1)
        bits = replace(bits, errors=bits.errors + allowed * share)
    words = word_failure(scenarios[0].starts[0].case, bits)
    lost, error = count * words.values[-1], count * words.errors[-1]
    return Loss(lost, error, findings, bits.converged, bits.warnings)
