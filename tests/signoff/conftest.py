import pytest


@pytest.fixture
def no_margins(monkeypatch):
    """A report then skips its margins, which take most of its time."""
    monkeypatch.setattr("fpsphere.signoff.report.margins", lambda *_: ({}, []))
