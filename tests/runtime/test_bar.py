import io
import sys

import pytest
from helpers import case

import fpsphere
from fpsphere.runtime import bar
from fpsphere.runtime.watch import watching


@pytest.mark.parametrize("in_terminal", [False, True])
def test_a_study_shows_its_solves_and_no_share(monkeypatch, in_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: in_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("PATIENCE", "LOG_EVERY", "DRAW_EVERY"):
        monkeypatch.setattr(bar, name, 0)
    fpsphere.target(case("axial-classic"), 1e-9, workers=1, progress=True)
    assert "time, 2 solves done" in stream.getvalue()
    assert "%" not in stream.getvalue()

    with watching(True, None) as watch:
        watch.report("cells, 3 solves done", None)
        watch.report("points", 0.25)
    assert "25%" in stream.getvalue()


def test_a_users_function_gets_a_share_that_does_not_fall_when_a_search_begins():
    seen = []
    with watching(lambda label, share: seen.append(share), None) as watch:
        for done in None, 0.5, 1.0, None:
            watch.report("", done)
    assert seen == [0.0, 0.5, 1.0, 1.0]
