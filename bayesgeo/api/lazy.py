"""Maps as Dask arrays, one strip of the grid to a task."""

import pickle
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo import cluster
from bayesgeo.data import times
from bayesgeo.data.grid import Grid, strips_of
from bayesgeo.errors import InputError, ReliabilityWarning, kept_warnings
from bayesgeo.extras import need
from bayesgeo.problem.geometry.ordering import evenly_spread

_FIRST_NODES = 16


def _strip(method: Callable[[Grid], xr.Dataset], grid: bytes) -> dict[Any, np.ndarray]:
    result, messages = cluster.call(method, grid)
    for message in messages:
        need("distributed", "A client", "dask").warn(message, ReliabilityWarning)
    return {name: x.to_numpy() for name, x in result.items()}


def _a_few_nodes(grid: Grid) -> Grid:
    """Some nodes that are not masked, spread over the grid."""
    unmasked = np.arange(prod(grid.shape)) if grid.mask is None else np.flatnonzero(grid.mask)
    chosen = np.unravel_index(unmasked[evenly_spread(len(unmasked), _FIRST_NODES)], grid.shape)
    kept = [np.unique(along) for along in chosen]
    mask = np.zeros([len(along) for along in kept], bool)
    mask[tuple(map(np.searchsorted, kept, chosen))] = True
    axes = {name: axis[along] for (name, axis), along in zip(grid.axes.items(), reversed(kept), strict=True)}
    covariates = {name: layer[np.ix_(*kept)] for name, layer in grid.covariates.items()}
    return Grid(axes, mask=mask, covariates=covariates, crs=grid.stated_crs)


def maps(client: Any, method: Callable[[Any], xr.Dataset], grid: object) -> xr.Dataset:
    """What `method` would return for the grid.

    A few nodes are mapped at once. They check the request, label the rest, and give the measured errors in its
    attributes. Each strip then checks itself when it is computed, and warns through the cluster.
    """
    cluster.check_client(client)
    if not isinstance(grid, Grid):
        raise InputError("A client maps the strips of a Grid. For other targets, leave it out.")
    with kept_warnings():
        template = method(_a_few_nodes(grid))

    axes = {name: (name, times.in_utc(axis), template[name].attrs) for name, axis in grid.axes.items()}
    result = template.drop_dims(list(grid.axes)).assign_coords(axes)
    for name, array in _lazy_fields(method, grid, template).items():
        result[name] = template[name].dims, array, template[name].attrs
    other_coords = {name: coord for name, coord in template.coords.items() if name not in grid.axes}
    return result.assign_coords(other_coords)[list(template)]


def _lazy_fields(method: Callable[[Any], xr.Dataset], grid: Grid, template: xr.Dataset) -> dict[Any, Any]:
    """A Dask array for each field that varies over the grid, with a chunk for each strip."""
    dask = need("dask", "A client", "dask")
    arrays = need("dask.array", "A client", "dask")
    shared = cluster.shipped(method)
    last_axis = list(grid.axes)[-1]
    chunks: dict[Any, list[Any]] = {name: [] for name, field in template.items() if last_axis in field.dims}
    for strip in strips_of(grid):
        task = dask.delayed(_strip, pure=False)(shared, pickle.dumps(strip))
        is_empty = strip.mask is not None and not strip.mask.any()
        for name, own in chunks.items():
            shape = [len(strip.axes[dim]) if dim in grid.axes else size for dim, size in template[name].sizes.items()]
            own.append(
                arrays.full(shape, np.nan, chunks=-1) if is_empty else arrays.from_delayed(task[name], shape, float)
            )
    return {name: arrays.concatenate(own, axis=template[name].get_axis_num(last_axis)) for name, own in chunks.items()}
