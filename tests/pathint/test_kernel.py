"""The heat kernel of a step."""

import numpy as np
import pytest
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


@pytest.mark.parametrize(("sigma", "closer"), [(0.06, 1), (0.012, 1), (0.05, 3), (0.04, 0.7)])
def test_a_column_has_the_weights_of_its_formula(sigma, closer):
    """The points include both poles and the seam in φ, and are no whole number of batches."""
    nodes = sphere_nodes(SPACING * sigma / closer)
    points = np.random.default_rng(0).normal(size=(37, 3))
    points[:5] = [0, 0, 1], [0, 0, -1], [1, -1e-9, 0], [-1, 0, 0], [sigma, 0, 1]
    points /= np.linalg.norm(points, axis=1)[:, None]
    arcs = np.arccos(np.clip(points @ nodes.points, -1, 1))
    true = np.repeat(nodes.areas, np.diff(nodes.first)) * np.exp(
        arcs**2 * (1 / 12 - 0.5 / sigma**2)
    )
    true /= true.sum(axis=1, keepdims=True)
    masses = np.linspace(1, 2, len(points))
    values = np.random.default_rng(1).uniform(size=nodes.size)
    with Threads(1) as threads:
        diffusion = Diffusion(nodes, sigma**2, threads)
        assert_close(diffusion.spread(points, masses), masses @ true, rtol=3e-4, atol=2e-9)
        assert_close(diffusion.means(points, values), true @ values, rtol=1e-5)
