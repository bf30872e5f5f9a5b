"""The bound that the barrier puts on the effect of a stray field."""

import numpy as np
from helpers import case, near

import fpsphere
from fpsphere.signoff.barrier_bound import PREFACTOR, SPREAD, BarrierBound

DISC = fpsphere.Case(device={"alpha": 0.05, "delta": 50}, time={"end": "1e6 tau"})


def test_the_barrier_falls_as_stoner_and_wohlfarth_have_it():
    bound = BarrierBound(DISC, np.eye(3))
    for field in ((0.2, 0, 0), (0, 0, -0.2)):
        assert (bound.rise(field) - PREFACTOR) / SPREAD == near(50 * (1 - 0.8**2), rel=0.01)
    assert bound.rise((0, 0, 0.2)) == PREFACTOR


def test_it_is_not_used_where_a_drive_changes_the_well():
    assert BarrierBound.applies(DISC.replace({"stt.current": "-0.2 Ic"}))
    assert not BarrierBound.applies(DISC.replace({"sot.current": "0.02 Ic"}))
    assert not BarrierBound.applies(DISC.replace({"stt.current": "-2 Ic"}))
    assert not BarrierBound.applies(case("vcma"))
