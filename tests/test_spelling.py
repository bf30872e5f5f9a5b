"""A suggestion is made for a slip of spelling, and for nothing else."""

import pytest
import typer
from helpers import case
from typer.testing import CliRunner

from fpsphere import InputError
from fpsphere.cli import examples
from fpsphere.cli.commands import app
from fpsphere.cli.spelling import Commands


def refusal(key, value=1):
    with pytest.raises(InputError) as caught:
        case("junction/voltage").replace({key: value})
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("device.lenght", "length"),
        ("device.tempratur", "temperature"),
        ("device.taud", "tau_d"),
        ("stt.polarisation", "polarization"),
        ("junction.trm", "tmr"),
        ("junction.vcma_votlage", "vcma_voltage"),
        ("numeric.floor", "numerics"),
    ],
)
def test_a_slip_gets_its_suggestion(key, meant):
    assert f"Did you mean {meant}?" in refusal(key)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("junction.breakdown_voltage", 1),
        ("junction.resistance_p", 1),
        ("junction.thickness", 1),
        ("sot.track_height", 1),
        ("device.kv", 1),
        ("device.beta", 1),
        ("thermal.ambient_temperature", 1),
        ("transistor.width", 1),
        ("numerics.method", "finite-element"),
        ("numerics.mesh", {"n_r": 4}),
        ("stt.voltage", {"file": "a.csv", "time_scale": 2}),
    ],
)
def test_another_name_gets_the_list(key, value):
    assert "Did you mean" not in refusal(key, value)
    assert "Use one of" in refusal(key, value)


def test_a_key_in_the_wrong_table_gets_all_its_tables():
    assert "[sot] or [junction] or [thermal]" in refusal("device.resistance")


def test_another_example_gets_the_list():
    with pytest.raises(InputError, match="Use one of"):
        examples.text("two-terminal", None)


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
