"""The error estimate of a sequence of meshes."""

import numpy as np
from helpers import assert_close

from fpsphere.wer.volumes.convergence import Convergence, inherited


def test_two_meshes_that_agree_by_chance_are_not_believed():
    solves = np.array([6.224e-8, 6.26e-8, 2e-8])[:, None]
    assert Convergence(7).error(solves)[0] > 0.02 * solves[0, 0]


def test_solves_that_converge_slowly_are_not_believed():
    solves = 7.1211e-8 * (1 - np.array([0.0093, 0.0131, 0.0245]))[:, None]
    assert Convergence(7).error(solves)[0] > 7.1211e-8 - solves[0, 0]


def test_a_change_is_inherited_by_later_rows_and_shrinks_as_the_rate_falls():
    changes, values = np.array([[0, 8e-8, 5e-9, 0, 0], [1e-6, 3e-6, 7e-6, 7e-8, 7e-7]])[..., None]
    assert_close(inherited(changes, values)[:, 0], [0, 8e-8, 8e-8, 8e-10, 8e-10])
