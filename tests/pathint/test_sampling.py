"""From the nodes to the cells of a snapshot."""

import numpy as np
from helpers import assert_close, near

from fpsphere.grid import Grid
from fpsphere.pathint.nodes import sphere_nodes
from fpsphere.pathint.sampling import CellPoints, Sampler


def test_sampling_keeps_a_peak_and_its_tail_across_a_pole():
    centre = np.array([0.2, 0.1, 1]) / np.sqrt(1.05)
    nodes = sphere_nodes(0.03)
    points = CellPoints(Grid(np.linspace(0, 2 * np.pi, 17), np.linspace(0, np.pi, 201)))
    found = Sampler(nodes, points)(np.exp(100 * centre @ nodes.points), 1e-300)
    assert_close(found, np.exp(100 * np.tensordot(centre, points.directions(), 1)), rtol=0.02)
    assert points.means(np.ones_like(found)) == near(1)
