"""Densities, paths and meshes on the real sphere, for ParaView."""

import zlib
from base64 import b64encode
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid

SCRIPT = Path(__file__).parent.parent / "data" / "paraview_density.py"
"""A copy of this script for ParaView goes beside each series."""
RING = 72
"""A 1-D grid is drawn with this many cells round each ring."""
_WITH_CELL_DATA = ("vtu", "vtk", "msh")
MESH_FORMATS = (*_WITH_CELL_DATA, "ply", "obj", "off")
_SAME_POINT = 1e-14
"""The points of a pole differ only by rounding, which is less than this."""
_QUAD = 9
"""This is VTK's number for a quadrilateral."""
_TYPES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}


def surface(grid: Grid) -> tuple[Array, Array]:
    """The points and quadrilaterals of this rank's slab, closed at the seam."""
    closed = grid.boundary.phi[0] == "periodic"
    phi = grid.phi[:-1] if closed else grid.phi
    points = grid.points(phi[None, :], grid.own_theta[:, None]).reshape(3, -1).T
    rows = np.arange(len(grid.rows))[:, None] * len(phi)
    left = np.arange(grid.n_phi)
    right = np.arange(1, grid.n_phi + 1) % len(phi)
    corners = [rows + left, rows + len(phi) + left, rows + len(phi) + right, rows + right]
    return points, np.stack(corners, axis=-1).reshape(-1, 4)


def drawable(grid: Grid) -> Grid:
    if grid.n_phi > 1:
        return grid
    return Grid(
        np.linspace(0, 2 * np.pi, RING + 1),
        grid.theta,
        grid.boundary,
        grid.frame,
        grid.rank,
        grid.ranks,
    )


def write_series(
    folder: Path, name: str, grid: Grid, times: Array, fields: Iterable[dict[str, Array]]
) -> None:
    """NAME.pvd, with a file for each time, or under MPI a piece from each rank; and `SCRIPT`.

    `fields` gives the cell data of each time, on `drawable(grid)`.
    """
    (folder / name).mkdir(exist_ok=True)
    geometry = _geometry(drawable(grid))
    # The rings of a 1-D grid repeat their values. Other doubles shrink by a few percent at most,
    # which would take nine tenths of the time.
    level = zlib.Z_BEST_SPEED if grid.n_phi == 1 else zlib.Z_NO_COMPRESSION
    series = _root("Collection")
    for index, (tau, data) in enumerate(zip(times, fields, strict=True)):
        stem = f"{name}-{index:04d}"
        pieces = (
            [f"{stem}-{rank}.vtu" for rank in range(grid.ranks)]
            if grid.ranks > 1
            else [f"{stem}.vtu"]
        )
        _write_piece(folder / name / pieces[grid.rank], geometry, data, level)
        if grid.ranks > 1 and grid.rank == 0:
            _write_index(folder / name / f"{stem}.pvtu", pieces, data)
        file = f"{name}/{stem}.{'pvtu' if grid.ranks > 1 else 'vtu'}"
        ElementTree.SubElement(series[0], "DataSet", timestep=f"{tau:.12g}", part="0", file=file)
    if grid.rank == 0:
        _write_xml(folder / f"{name}.pvd", series)
        (folder / SCRIPT.name).write_bytes(SCRIPT.read_bytes())


def _geometry(grid: Grid) -> bytes:
    """Return the start of a .vtu file, up to its cell data. It is the same at every time."""
    points, quads = surface(grid)
    cells = {
        "connectivity": quads.ravel().astype("<i4"),
        "offsets": np.arange(4, quads.size + 1, 4, dtype="<i4"),
        "types": np.full(len(quads), _QUAD, dtype="u1"),
    }
    return b"".join(
        [
            b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" '
            b'byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n',
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(quads)}">\n'.encode(),
            b"<Points>\n",
            _data_array("Points", points.astype("<f8"), zlib.Z_BEST_SPEED),
            b"</Points>\n<Cells>\n",
            *(_data_array(name, values, zlib.Z_BEST_SPEED) for name, values in cells.items()),
            b"</Cells>\n",
        ]
    )


def _write_piece(path: Path, geometry: bytes, data: dict[str, Array], level: int) -> None:
    """Write a .vtu file. VTK's own writer is slow to import, and packs the geometry each time."""
    with path.open("wb") as file:
        file.write(geometry)
        file.write(f'<CellData Scalars="{next(iter(data))}">\n'.encode())
        for name, values in data.items():
            file.write(_data_array(name, np.asarray(values, "<f8"), level))
        file.write(b"</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _data_array(name: str, values: Array, level: int) -> bytes:
    """Return an array as one zlib block in base64, after the header that gives its sizes."""
    block = zlib.compress(values.tobytes(), level)
    # The header has the count of blocks, the sizes of a whole and of the last, and the packed size.
    header = np.array([1, values.nbytes, values.nbytes, len(block)], dtype="<u4")
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    tag = (
        f'<DataArray type="{_TYPES[values.dtype.name]}" Name="{name}"{components} format="binary">'
    )
    return b"".join(
        [tag.encode(), b64encode(header.tobytes()), b64encode(block), b"</DataArray>\n"]
    )


def _root(kind: str) -> ElementTree.Element:
    root = ElementTree.Element("VTKFile", type=kind, version="0.1", byte_order="LittleEndian")
    ElementTree.SubElement(root, kind)
    return root


def _write_index(path: Path, pieces: list[str], data: dict[str, Array]) -> None:
    root = _root("PUnstructuredGrid")
    ElementTree.SubElement(
        ElementTree.SubElement(root[0], "PPoints"),
        "PDataArray",
        type="Float64",
        NumberOfComponents="3",
    )
    cells = ElementTree.SubElement(root[0], "PCellData", Scalars=next(iter(data)))
    for name, values in data.items():
        components = str(values.size // len(values))
        ElementTree.SubElement(
            cells, "PDataArray", type="Float64", Name=name, NumberOfComponents=components
        )
    for piece in pieces:
        ElementTree.SubElement(root[0], "Piece", Source=piece)
    _write_xml(path, root)


def _write_xml(path: Path, root: ElementTree.Element) -> None:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def write_paths(path: Path, times: Array, paths: Array) -> None:
    """Lines through `paths` [time, xyz, trajectory], with τ at their points."""
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    count = paths.shape[2]
    length = len(times)
    lines = np.column_stack(
        [np.full(count, length), np.arange(count * length).reshape(count, length)]
    )
    curves = pyvista.PolyData(paths.transpose(2, 0, 1).reshape(-1, 3), lines=lines.ravel())
    curves.point_data["tau"] = np.tile(times, count)
    curves.cell_data["trajectory"] = np.arange(count)
    # The file goes through memory, as VTK's own writing aborts the process on a full disk.
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(curves)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")


def export_mesh(path: Path, grid: Grid) -> None:
    """Write this rank's slab, in the one of `MESH_FORMATS` that the suffix names."""
    import meshio

    grid = drawable(grid)
    points, quads = surface(grid)
    if grid.ranks > 1:
        path = path.with_stem(f"{path.stem}-{grid.rank}")
    suffix = path.suffix.removeprefix(".")
    # PLY has no integers of 64 bits.
    quads = quads.astype(np.int32)
    faces = ("triangle", _triangles(points, quads)) if suffix == "off" else ("quad", quads)
    data = {"area": [grid.areas]} if suffix in _WITH_CELL_DATA else {}
    mesh = meshio.Mesh(points, [faces], cell_data=data)
    mesh.write(path, file_format="gmsh" if suffix == "msh" else suffix)


def mesh_notes(suffix: str) -> list[str]:
    """Say what `export_mesh` cannot put into this format."""
    notes = []
    if suffix not in _WITH_CELL_DATA:
        notes.append(
            f"The .{suffix} meshes lack the cells' areas, which these formats hold: "
            f"{', '.join(_WITH_CELL_DATA)}."
        )
    if suffix == "off":
        notes.append("The .off meshes have two triangles for each cell, and one at a pole.")
    return notes


def _triangles(points: Array, quads: Array) -> Array:
    """Return the halves of the quadrilaterals, without those that a pole makes a line."""
    halves = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    sides = np.linalg.norm(points[halves] - points[np.roll(halves, 1, axis=1)], axis=2)
    return halves[sides.min(axis=1) > _SAME_POINT]
