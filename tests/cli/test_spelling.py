"""Suggestions for mistyped commands and options."""

import pytest
import typer
from typer.testing import CliRunner

from fpsphere.cli.commands import app
from fpsphere.cli.spelling import Commands


@pytest.mark.parametrize(
    ("words", "ending"),
    [
        ("import", "No such command 'import'."),
        ("exprot", "Did you mean 'export'?"),
        ("run cell.toml --wer", "--wer"),
        ("run cell.toml --verfy", "--verify"),
    ],
)
def test_commands_and_options(words, ending):
    commands = typer.Typer(cls=Commands, rich_markup_mode=None)
    commands.registered_commands = app.registered_commands
    printed = CliRunner().invoke(commands, words.split()).output
    assert printed.strip().rstrip(")").endswith(ending)
