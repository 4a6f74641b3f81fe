"""The cells of a grid of results: each reaches half-way to the next node."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.errors import InputError
from bayesgeo.output.map_files.layers import Maps
from bayesgeo.output.result_axes import is_time


def is_grid(maps: Maps) -> bool:
    """Whether the targets are the nodes of a grid, or of a slice of one."""
    return all(axis.dims in ((), (axis.name,)) for axis in maps.axes)


def check_numeric(maps: Maps, kind: str) -> None:
    """Refuse coordinates that are not lengths."""
    for axis in maps.axes:
        if axis.dtype.kind == "M":
            raise InputError(f"{axis.name} holds dates, which {kind} cannot place. Write netCDF or CSV.")
        if is_time(axis):
            raise InputError(f"{axis.name} is a time, which {kind} cannot place. Write netCDF or CSV.")


def cell_edges(axis: xr.DataArray) -> np.ndarray:
    """The edges of the cells along an axis, in its own order. A single node has no extent."""
    nodes = np.atleast_1d(axis.to_numpy()).astype(float)
    if len(nodes) == 1:
        return np.repeat(nodes, 2)
    half_steps = np.diff(nodes) / 2
    return np.concatenate([nodes[:1] - half_steps[0], nodes[:-1] + half_steps, nodes[-1:] + half_steps[-1]])


def cell_indices(maps: Maps, table: pd.DataFrame) -> np.ndarray:
    """(rows, axes): the position along each axis of the nodes in a `Maps.table`."""
    along = [pd.Index(np.atleast_1d(axis)).get_indexer(table[str(axis.name)]) for axis in maps.axes]
    return np.column_stack(along)
