"""Which cells are mirror images of each other."""

from helpers import case

from fpsphere.case.case import reduction
from fpsphere.physics.symmetry import signature
from fpsphere.studies import drives as corners


def test_only_mirror_images_share_a_signature():
    def both(**changes):
        cell = corners.bare(case("three-terminal", **changes))
        return {signature(reduction(c).problem.model) for c in (cell, corners.written_back(cell))}

    assert len(both()) == len(both(sot__field_like_ratio=0.4)) == 1
    for change in ({"field__h__z": "5 kA/m"}, {"field__h__y": "5 kA/m"}, {"sot__asymmetry": 1.2}):
        assert len(both(**change)) == 2
