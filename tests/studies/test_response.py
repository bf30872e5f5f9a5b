"""A response: its samples, its refusals, and its frozen numerics."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import case, near

import fpsphere
from fpsphere.runtime.watch import Watch
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Solver
from fpsphere.studies.response import at_end, of_keys


def response(cell, rate, key, solver, **options):
    return of_keys(replace(at_end(cell, rate), **options), [Parameter.of(cell, key)], solver)


def test_a_sample_is_the_logarithm_of_a_run_or_a_bound_or_a_refusal():
    cell = case("axial-classic")
    solver = Solver(1, Watch())
    own = response(cell, "wer", "device.delta", solver)
    sample, refused = own([[50], [-1]], True)
    true = fpsphere.run(cell.replace({"device.delta": 50}))
    assert np.exp(sample.log) == near(true.wer[-1], rel=0.01)
    assert 0 < sample.error < 0.01
    assert "device.delta" in refused.refusal
    assert (own([[50]], False), len(solver.known)) == ([sample], 1)
    (bound,) = response(cell, "wer", "stt.current", solver)([[-9]], True)
    assert (bound.is_bound, bound.log) == (True, near(np.log(1e-12)))


@pytest.mark.parametrize(
    ("tables", "rate", "two_state"),
    [
        ({"stt": {"current": "-2.5 Ic"}, "time": {"end": "5 tau"}}, "wer", False),
        ({"time": {"end": "1e7 tau"}}, "p_switch", True),
    ],
)
def test_a_frozen_response_has_a_slope_at_the_shortest_step(tables, rate, two_state):
    cell = fpsphere.Case(
        device={"alpha": 0.1, "delta": 30}, field={"h": ["0.1 Hk", 0, 0]}, **tables
    )
    chosen = response(cell, rate, "device.delta", Solver(1, Watch()), two_state=two_state)
    frozen = chosen.frozen([30])

    def slope(own, step):
        low, high = own([[30 - step], [30 + step]], True)
        return (high.log - low.log) / (2 * step)

    tight = response(cell, rate, "device.delta", chosen.solver, two_state=two_state, tolerance=3e-4)
    assert slope(frozen, 1e-3) == near(slope(tight, 1), rel=0.03)
    assert frozen.rates([30.001]).is_smooth
    assert not chosen.rates([30]).is_smooth
