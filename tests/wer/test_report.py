"""The notes that a solve leaves in its summary."""

import numpy as np

from fpsphere.wer.estimate import Estimate
from fpsphere.wer.report import _dear_side_rates


def test_a_dear_side_rate_is_named():
    def notes(main, side):
        found = dict.fromkeys(("wer", "p_switch"), Estimate.of(np.zeros(1), np.zeros(1), ""))
        levels = [
            {"quantities": [n], "seconds": s} for n, s in zip(found, (main, side), strict=True)
        ]
        return _dear_side_rates(levels, found)

    assert 'numerics.rates = ["wer"]' in notes(1, 3)[0]
    assert not notes(3, 1)
