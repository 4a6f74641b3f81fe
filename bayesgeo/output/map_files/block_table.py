"""A grid as a block model's table, which mine-planning programs import: each block's centre, indices and sides."""

from pathlib import Path

import numpy as np

from bayesgeo.errors import InputError
from bayesgeo.output.map_files import csv_table
from bayesgeo.output.map_files.cells import cell_edges, cell_indices, check_numeric, is_grid
from bayesgeo.output.map_files.layers import Maps, distinct


def _check(maps: Maps) -> None:
    if not is_grid(maps):
        raise InputError("A block table needs results on a Grid. For other targets, write a plain .csv.")
    check_numeric(maps, "a block table")
    csv_table.FORMAT.check(maps)


def _write(maps: Maps, path: Path) -> None:
    names = [*"ijk"[: len(maps.axes)], *(f"d{axis.name}" for axis in maps.axes)]
    names = distinct(names, [axis.name for axis in maps.axes])
    table = maps.table(reserved=names)
    indices = cell_indices(maps, table).T
    sides = [np.abs(np.diff(cell_edges(axis)))[along] for axis, along in zip(maps.axes, indices, strict=True)]
    # The side of a block along an axis with one node is not known.
    geometry = [*indices, *(np.where(side > 0, side, np.nan) for side in sides)]
    for position, (name, column) in enumerate(zip(names, geometry, strict=True), len(maps.axes)):
        table.insert(position, name, column)
    csv_table.write_with_system(table, maps, path)


FORMAT = csv_table.FORMAT._replace(check=_check, write=_write)
