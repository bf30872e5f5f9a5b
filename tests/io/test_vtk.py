"""Meshes and densities, read back from their files."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import assert_close, case, near, on_ranks

import fpsphere
from fpsphere.grid import Grid
from fpsphere.io import vtk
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


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.ranks
def test_snapshots_in_pieces_are_one_closed_sphere():
    import pyvista

    changes = {"numerics__mesh": [16, 32], "output__snapshots": 3, "time__end": "2 tau"}
    fpsphere.run(case("high-damping", **changes)).save("whole")
    on_ranks(2, "high-damping", **changes)
    spheres = []
    for folder in ("whole", "out"):
        reader = pyvista.get_reader(f"{folder}/density.pvd")
        assert reader.time_values == [0, 1, 2]
        reader.set_active_time_value(1.0)
        spheres.append(reader.read()[0])
    for name in ("rho", "log10_rho", "drift", "peclet"):
        assert_close(spheres[1][name], spheres[0][name], rtol=1e-6, atol=1e-12)
    assert_close(np.linalg.norm(spheres[0].points, axis=1), 1)
    assert spheres[0].extract_surface(algorithm=None).clean(tolerance=1e-9).n_open_edges == 0


@pytest.mark.parametrize("n_phi", [1, 6])
def test_a_series_opens_in_pyvista_and_meshio_with_every_digit(n_phi):
    import pyvista

    grid = Grid(np.linspace(0, 2 * np.pi, n_phi + 1), np.linspace(0, np.pi, 6))
    points, quads = vtk.surface(vtk.drawable(grid))
    rng = np.random.default_rng(0)
    fields = [
        {"rho": 10 ** rng.uniform(-200, 2, len(quads)), "drift": rng.normal(size=(3, len(quads))).T}
        for _ in range(2)
    ]
    vtk.write_series(Path(), "density", grid, np.array([0, 0.5]), fields)

    reader = pyvista.get_reader("density.pvd")
    reader.set_active_time_value(0.5)
    seen, mesh = reader.read()[0], meshio.read("density/density-0001.vtu")
    for name, values in fields[1].items():
        assert_close(seen[name], values, rtol=0)
        assert_close(mesh.cell_data[name][0], values, rtol=0)
    for found in (seen, mesh):
        assert_close(found.points, points, rtol=0)
    assert_close(mesh.cells_dict["quad"], quads, rtol=0)
