"""`requirements.half_select`: a write must not flip the cells that share one of its drives.

A gated SOT cell is written by its track and its junction together. Its neighbours on that track
feel the track's current alone, and those on its gate line feel the junction's bias alone.
"""

from fpsphere.case.case import Case
from fpsphere.signoff.scenarios import Conditions, Scenario, Start
from fpsphere.studies import drives

_SHARED = {"sot": "the track's drive", "stt": "the junction's drive"}


def half_select(cell: Case, limit: float | None, conditions: Conditions) -> Scenario | None:
    """Each drive acts alone, with the sign of each write, on each state; the cell then rests.

    A cell with one drive has no such neighbours, and no scenario.
    """
    if sum(bool(source.value) for source in drives.sources_of(cell)) < 2:
        return None
    starts: list[Start] = []
    for write in (cell, drives.written_back(cell)):
        first, second = drives.sources_of(write)
        for shared, idle in ((first, second), (second, first)):
            unused = ("stt", "junction") if idle.key.table == "stt" else ("sot",)
            changes = {str(idle.key): 0} | drives.spreads_without(write, unused)
            alone = drives.with_rest(write.replace(changes))
            for case in (alone, drives.turned(alone)):
                words = f"holding {drives.state_name(case)} under {_SHARED[shared.key.table]} alone"
                if all(case != start.case for start in starts):  # A gate is alike in both writes.
                    starts.append(Start(case, words))
    return Scenario("half_select", limit, tuple(starts), True, conditions, cools=True)
