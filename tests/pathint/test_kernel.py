"""The heat kernel of a step."""

import numpy as np
from helpers import assert_close

from fpsphere.pathint.kernel import Diffusion, Threads
from fpsphere.pathint.nodes import sphere_nodes
from fpsphere.pathint.schedule import SPACING


def test_the_kernel_is_the_heat_kernel_everywhere_on_the_sphere():
    """The first two harmonics decay as exp(−l(l + 1)σ²/2), at the poles too."""
    variance = 0.03**2
    nodes = sphere_nodes(SPACING * variance**0.5)
    theta = np.append(np.linspace(0, 0.3, 300), np.linspace(0.3, np.pi, 300))
    points = np.column_stack([np.sin(theta) * np.cos(9 * theta), np.sin(theta) * np.sin(9 * theta)])
    points = np.column_stack([points, np.cos(theta)])
    axis = np.array([0.6, 0, 0.8])
    with Threads(1) as threads:
        diffusion = Diffusion(nodes, variance, threads)
        for degree, harmonic in ((1, lambda x: x), (2, lambda x: 3 * x**2 - 1)):
            found = diffusion.means(points, harmonic(axis @ nodes.points))
            decay = np.exp(-degree * (degree + 1) * variance / 2)
            assert_close(found, decay * harmonic(points @ axis), atol=1e-5)
