"""The `example` command."""

from pathlib import Path

import pytest
from helpers import RUNS, invoke

import fpsphere
from fpsphere import InputError
from fpsphere.cli import examples


def test_an_example_with_a_trace_is_short():
    assert len(invoke("example", "pulse").stdout.splitlines()) < 80


@pytest.mark.parametrize("path", sorted(RUNS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_is_a_case_wherever_it_is_printed(path):
    from fpsphere.cli import examples

    Path("c.toml").write_text(examples.text(path.stem, None))
    assert fpsphere.load_case("c.toml") == fpsphere.load_case(path)


def test_another_example_gets_the_list():
    with pytest.raises(InputError, match="Use one of"):
        examples.text("two-terminal", None)
