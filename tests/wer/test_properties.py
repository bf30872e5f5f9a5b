"""What must hold for any cell, on seeded random ones. Half of them reverse by a domain wall."""

import numpy as np
import pytest
from helpers import case

import fpsphere

FLOOR = 1e-30


def random_cell(rng, seed):
    """A field takes one of few values, so that the solved barriers are shared between the cases."""
    wide = seed % 2 == 0
    return case(
        "wall/disc",
        device__diameter=f"{rng.choice([45, 60, 120]) if wide else rng.uniform(20, 40)} nm",
        device__exchange="15 pJ/m" if wide else None,
        stt={"current": 0, "polarization": 0.6, "asymmetry": rng.uniform(1, 1.6)},
        numerics={"floor": FLOOR},
    )


def driven(cell, by_field, corners, end, every):
    points = [[f"{tau} tau", f"{level} {'Hk' if by_field else 'Ic'}"] for tau, level in corners]
    time = {"end": f"{end} tau", "every": f"{every} tau"}
    return cell.replace({"field.h.z" if by_field else "stt.current": points, "time": time})


@pytest.mark.parametrize("seed", range(12))
def test_a_small_p_switch_rises_with_an_adverse_drive(seed):
    rng = np.random.default_rng(seed)
    cell, by_field = random_cell(rng, seed), seed % 4 < 2
    end = [5, 40, 1e6][seed % 3] * rng.uniform(0.7, 1.3)
    curves = []
    for level in np.arange(1, 12) / 10:
        pulse = [(0, 0), (0, -level)]
        found = fpsphere.run(
            driven(cell, by_field, pulse, end, end / 4).replace({"numerics.rates": ["p_switch"]})
        )
        curves.append([found.p_switch, found.p_switch_error])
    values, errors = np.moveaxis(curves, 1, 0)
    small = (values[:-1] > FLOOR) & (values[:-1] < 0.1)
    assert small.sum() >= 3
    assert (np.diff(values, axis=0) > errors[1:] + errors[:-1])[small].all()


@pytest.mark.parametrize("seed", range(12))
def test_appending_to_a_waveform_leaves_the_earlier_rows_alone(seed):
    rng = np.random.default_rng(100 + seed)
    cell, by_field = random_cell(rng, seed), seed % 4 < 2
    end = [20, 600, 1e9][seed % 3]
    level = -rng.choice([0.55, 0.6, 0.65])
    first = [(0, 0), (0, level), (end, level)] if end < 1e9 else [(0, -0.4), (end, level)]
    later = rng.choice([-1.5, 0, 1.5])
    short = fpsphere.run(driven(cell, by_field, first, end, end / 10), workers=1)
    long = fpsphere.run(
        driven(cell, by_field, [*first, (end, later)], 1.2 * end, end / 10), workers=1
    )
    assert short.converged
    assert long.converged
    assert (short.p_switch > FLOOR).sum() >= 3
    for name in ("wer", "p_switch"):
        apart = abs(long.table[name][:11] - short.table[name])
        errors = long.table[f"{name}_error"][:11] + short.table[f"{name}_error"]
        assert (apart <= 2 * errors + FLOOR + 1e-14 * short.table[name]).all()
