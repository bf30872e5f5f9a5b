"""The entry point: its imports, its messages and its exit status."""

import subprocess
import sys
from pathlib import Path

from helpers import RUNS, call, cli, python

import fpsphere


def test_an_early_end_of_file_is_shown_with_its_cause():
    program = (
        "import sys; sys.stderr = sys.stdout\n"
        "from fpsphere.cli import examples, main\n"
        "def fail(): raise EOFError('Ran out of input')\n"
        "examples.listing = fail; main.main()"
    )
    said = call(python("-c", program, "example"), status=1).stdout
    assert "Ran out of input" in said
    assert "Aborted" not in said


def test_help_and_version_import_nothing_heavy():
    for option, word in (("--help", "sweep"), ("--version", fpsphere.__version__)):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "fpsphere", option],
            capture_output=True,
            text=True,
        )
        assert word in done.stdout
        assert "numpy" not in done.stderr


def test_bad_input_exits_with_2_and_leaves_no_folder():
    assert "Did you mean stt-field" in cli("example", "stt-feld", status=2).stderr
    assert "missing.toml" in cli("run", "missing.toml", status=2).stderr
    assert "sweep: missing" in cli("sweep", RUNS / "sot.toml", "--out", "out", status=2).stderr
    assert not Path("out").exists()
