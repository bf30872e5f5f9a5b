"""The meshes of `refine --export`, read back."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import case, near

import fpsphere
from fpsphere.io.vtk import MESH_FORMATS, RING

ROWS = 40


@pytest.mark.parametrize("suffix", MESH_FORMATS)
def test_each_format_covers_the_sphere_and_says_what_it_lacks(suffix, monkeypatch):
    monkeypatch.setattr("fpsphere.result.Result._painted", lambda _: {})  # Pictures are slow.
    levels = (f"[[level]]\nn_phi = 1\nn_theta = {rows}\n" for rows in (ROWS, 2 * ROWS))
    Path("ladder.toml").write_text("".join(levels))
    cell = case("axial-classic", device__delta=5, time={"end": "1 tau"})
    result = fpsphere.refine(cell, "ladder.toml", export=suffix)
    result.save("out")

    mesh = meshio.read(f"out/mesh-0.{suffix}", "gmsh" if suffix == "msh" else suffix)
    (faces,) = mesh.cells
    assert len(faces) == (2 * (ROWS - 1) * RING if suffix == "off" else ROWS * RING)
    corners = mesh.points[faces.data]
    normals = np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1) / 2
    outward_areas = (normals * corners.mean(axis=1)).sum(axis=1)
    assert outward_areas.min() > 0
    assert outward_areas.sum() == near(4 * np.pi, rel=0.01)
    is_noted = any("lack the cells' areas" in note for note in result.summary["notes"])
    assert is_noted == ("area" not in mesh.cell_data)
    if not is_noted:
        assert mesh.cell_data["area"][0].sum() == near(4 * np.pi)


def test_another_format_is_refused_before_any_solve(monkeypatch):
    monkeypatch.delattr("fpsphere.studies.validation.levels.solve")
    with pytest.raises(fpsphere.InputError, match="--export"):
        fpsphere.refine(case("axial-classic"), export="stl")
