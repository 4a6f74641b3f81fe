"""Maps as Dask arrays, one strip of the grid to a task."""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo import cluster
from bayesgeo.data.grid import Grid, strips_of
from bayesgeo.errors import InputError, ReliabilityWarning, kept_warnings
from bayesgeo.extras import need


def _strip(method: Callable[[Grid], xr.Dataset], grid: bytes) -> dict[Any, np.ndarray]:
    result, messages = cluster.call(method, grid)
    for message in messages:
        need("distributed", "A client", "dask").warn(message, ReliabilityWarning)
    return {name: x.to_numpy() for name, x in result.items()}


def _one_node(grid: Grid) -> Grid:
    """The first node that is not masked."""
    first = np.unravel_index(0 if grid.mask is None else grid.mask.argmax(), grid.shape)
    axes = {name: axis[index : index + 1] for (name, axis), index in zip(grid.axes.items(), first[::-1], strict=True)}
    node = tuple(slice(index, index + 1) for index in first)
    return Grid(axes, covariates={name: layer[node] for name, layer in grid.covariates.items()}, crs=grid.crs)


def maps(client: Any, method: Callable[[Any], xr.Dataset], grid: object) -> xr.Dataset:
    """What `method` would return for the grid. One node is mapped at once, to check the request and label the rest."""
    cluster.check_client(client)
    if not isinstance(grid, Grid):
        raise InputError("A client maps the strips of a Grid. For other targets, leave it out.")
    dask, arrays = need("dask", "A client", "dask"), need("dask.array", "A client", "dask")
    shared, last = cluster.shipped(method), list(grid.axes)[-1]
    with kept_warnings():
        template = method(_one_node(grid))
    pieces: dict[Any, list[Any]] = {name: [] for name, field in template.items() if last in field.dims}
    for strip in strips_of(grid):
        task = dask.delayed(_strip, pure=False)(shared, pickle.dumps(strip))
        for name, each in pieces.items():
            shape = [len(strip.axes[dim]) if dim in grid.axes else size for dim, size in template[name].sizes.items()]
            is_empty = strip.mask is not None and not strip.mask.any()
            each.append(
                arrays.full(shape, np.nan, chunks=-1) if is_empty else arrays.from_delayed(task[name], shape, float)
            )
    result = template.drop_dims(list(grid.axes)).assign_coords(
        {name: (name, axis, template[name].attrs) for name, axis in grid.axes.items()}
    )
    for name, each in pieces.items():
        field = template[name]
        result[name] = field.dims, arrays.concatenate(each, axis=field.get_axis_num(last)), field.attrs
    return result.assign_coords({name: x for name, x in template.coords.items() if name not in grid.axes})[
        list(template)
    ]
