"""What a boundary does to a trajectory. Plain Python on scalars, which numba compiles."""

import math

from fpsphere.arrays import Array
from fpsphere.jit.cache import cached
from fpsphere.physics.boundary import KINDS
from fpsphere.sllg.dynamics import Walls

ABSORBING, PERIODIC, ANTIPODAL = (KINDS.index(k) for k in ("absorbing", "periodic", "antipodal"))
MISSED_CROSSINGS = 0.5826
"""A path can cross and come back between two looks. Moving an absorbing wall inwards by this
many standard deviations of a step makes up for it (Broadie, Glasserman and Kou 1997)."""


@cached()
def apply_walls(m: Array, previous_y: Array, alive: Array, walls: Walls, spread: float) -> None:
    """Reflect, carry across or absorb the points m [xyz, trajectory] that a step took outside."""
    margin = MISSED_CROSSINGS * spread
    low = walls.low + margin * (walls.theta_low == ABSORBING)
    high = walls.high - margin * (walls.theta_high == ABSORBING)
    z_low = math.cos(low)
    z_high = math.cos(high)
    for i in range(m.shape[1]):
        if walls.phi_low >= 0 and m[0, i] > 0:
            side = walls.phi_low if previous_y[i] > 0 else walls.phi_high
            crossed = (previous_y[i] > 0) != (m[1, i] > 0)
            if side == ABSORBING and (crossed or abs(m[1, i]) < margin):
                alive[i] = False
            elif crossed:
                m[1, i] = -m[1, i]
        if walls.theta_low >= 0 and m[2, i] > z_low:
            kind = walls.theta_low
            edge = low
            other = high
        elif walls.theta_high >= 0 and m[2, i] < z_high:
            kind = walls.theta_high
            edge = high
            other = low
        else:
            continue
        if kind == ABSORBING:
            alive[i] = False
            continue
        radius = math.hypot(m[0, i], m[1, i])
        beyond = math.atan2(radius, m[2, i]) - edge
        theta = other + beyond if kind == PERIODIC else edge - beyond
        scale = math.sin(theta) / radius * (-1 if kind == ANTIPODAL else 1)
        m[0, i], m[1, i], m[2, i] = m[0, i] * scale, m[1, i] * scale, math.cos(theta)
