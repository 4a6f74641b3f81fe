"""Maps for ParaView, as a VTK unstructured grid: a cell for each unmasked node, or a point for each target."""

from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from bayesgeo.output.map_files.cells import cell_edges, cell_indices, check_numeric, is_grid
from bayesgeo.output.map_files.layers import MapFormat, Maps

_MOST_LAYERS = 10_000
_CELLS = {
    1: ("line", [[0], [1]]),
    2: ("quad", [[0, 0], [1, 0], [1, 1], [0, 1]]),
    3: ("hexahedron", [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]),
}
"""By the number of axes that it extends along: a cell's kind, and its corners in VTK's order."""


def _check(maps: Maps) -> None:
    check_numeric(maps, "a VTK file")
    maps.check_layer_count(maps.target_dims, _MOST_LAYERS)


def _grid_cells(maps: Maps, table: pd.DataFrame) -> tuple[np.ndarray, str, np.ndarray]:
    """The corners' coordinates, the kind of cell, and each cell's corners. Neighbouring cells share theirs."""
    edges = [cell_edges(axis) for axis in maps.axes]
    extended = [number for number, axis in enumerate(maps.axes) if axis.size > 1]
    kind, own_corners = _CELLS[len(extended)]
    corners = np.zeros((len(own_corners), len(edges)), int)
    corners[:, extended] = own_corners
    # Along a falling axis the corners swap, or the cell would be inside out.
    is_falling = np.array([each[-1] < each[0] for each in edges])
    corners = np.where(is_falling, 1 - corners, corners)

    shape = [len(each) for each in edges]
    every = (cell_indices(maps, table)[:, None] + corners).reshape(-1, len(edges))
    used, connectivity = np.unique(np.ravel_multi_index(tuple(every.T), shape), return_inverse=True)
    points = np.column_stack([each[along] for each, along in zip(edges, np.unravel_index(used, shape), strict=True)])
    return points, kind, connectivity.reshape(len(table), -1)


def _stored_name(name: str, path: Path) -> str:
    """A layer's name as the file must spell it. meshio writes names as they are given."""
    if path.suffix.lower() == ".vtk":
        return quote(name)
    printable = "".join(character if character.isprintable() else " " for character in name)
    return escape(printable, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _write(maps: Maps, path: Path) -> None:
    import meshio  # It takes a while to load.

    table = maps.table(reserved=())
    axes = [str(axis.name) for axis in maps.axes]
    has_cells = is_grid(maps) and any(axis.size > 1 for axis in maps.axes)
    if has_cells:
        points, kind, connectivity = _grid_cells(maps, table)
    else:
        points, kind, connectivity = table[axes].to_numpy(float), "vertex", np.arange(len(table))[:, None]

    layers = table.drop(columns=axes).select_dtypes("number")
    values = {_stored_name(str(name), path): column.to_numpy(float) for name, column in layers.items()}
    mesh = meshio.Mesh(
        np.pad(points, [(0, 0), (0, 3 - len(axes))]),
        [(kind, connectivity)],
        point_data={} if has_cells else values,
        cell_data={name: [column] for name, column in values.items()} if has_cells else {},
    )
    mesh.write(path, file_format=path.suffix.lower().removeprefix("."))


FORMAT = MapFormat(_check, _write, side_files=lambda _: [])
