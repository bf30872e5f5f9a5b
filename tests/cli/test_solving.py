"""What `run` prints while it solves."""

from helpers import ROOT, invoke, sets


def test_the_main_rate_is_shown_first():
    lines = invoke(
        "run",
        ROOT / "tests/data/stt-field.toml",
        "--workers",
        1,
        *sets(time__end="3 tau", time__every="0.5 tau", numerics__floor=1e-9),
        *sets(numerics__method="finite-volume"),
    ).stdout
    assert lines.startswith("wer at the end")
    assert "Still solving for p_switch" in lines
