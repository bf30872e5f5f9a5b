import pytest

from fpsphere.runtime.watch import Watch
from fpsphere.signoff.report import Datasheet
from fpsphere.studies.design.columns import ColumnSolver


@pytest.fixture
def no_margins(monkeypatch):
    """A report then skips its margins, which take most of its time."""
    monkeypatch.setattr(Datasheet, "margins", lambda _: {})


@pytest.fixture
def verdicts_of():
    """This gives a case's verdicts by name, and solves nothing else of its datasheet."""
    with ColumnSolver(1, Watch()) as solver:

        def judged(cell):
            sheet = Datasheet(cell, solver)
            sheet.find_worst_corners()
            return {verdict["name"]: verdict for verdict in sheet.verdicts()}

        yield judged
