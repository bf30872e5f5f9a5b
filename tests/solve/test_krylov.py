"""The work that a Krylov space takes."""

from helpers import case

import fpsphere


def test_a_constant_segment_takes_one_factorisation_and_few_solves():
    summary = fpsphere.run(
        case("stt-field", numerics={"mesh": [48, 96], "rates": ["wer"]}, time__end="4 tau")
    ).summary
    assert summary["factorisations"] <= 2
    assert summary["linear_solves"] < 200
