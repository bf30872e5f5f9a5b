import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Many images forbid bytecode. Each process that a test starts would then compile its imports anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def blank_pictures(monkeypatch):
    """Pictures that this process saves are empty files. Drawing takes longer than most solves."""
    monkeypatch.setattr("fpsphere.plots.pictures.png", lambda *_: b"")


THOROUGH = set(Path(__file__).with_name("thorough.txt").read_text().splitlines())
"""These are a fresh install, and costly variants of other tests. A plain `scripts/test`
leaves them out; `scripts/test -m thorough` runs them, and so does CI. A line is a test's name,
with its parameters if it has any. Make a test cheaper before you add it there."""


def pytest_collection_finish():
    """Keep the collector off the imports. In each forked worker, it would copy all their pages."""
    gc.freeze()


def pytest_itemcollected(item):
    if item.name in THOROUGH:
        item.add_marker(pytest.mark.thorough)
