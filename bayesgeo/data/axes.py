"""The checks that turn what a user gives into the axes and layers of a grid."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from bayesgeo.data import cf, columns, times
from bayesgeo.data.packing import unpacked
from bayesgeo.data.systems import is_same_system
from bayesgeo.errors import InputError, finite_number

MAX_NODES = 100_000_000

type Axes = Mapping[str, np.ndarray]


def checked_steps(spacing: Any, ndim: int, crs: CRS | None) -> np.ndarray:
    """The step along each axis, from one number or several."""
    given = np.ravel(np.array(spacing, object))
    steps = np.array([finite_number("spacing", columns.in_days(step)) for step in given])
    if len(steps) not in (1, ndim) or (steps <= 0).any():
        raise InputError(f"spacing={spacing!r} cannot be used. Give a positive number, or one per axis.")
    if crs and crs.is_geographic and steps[:2].max() > 30:
        raise InputError(
            f"This grid is in degrees, so spacing={spacing!r} is too wide. For metres, give a projected crs."
        )
    return np.broadcast_to(steps, ndim)


def check_size(shape: Sequence[float] | np.ndarray) -> None:
    """Refuse a grid with too many nodes."""
    nodes = prod(map(float, shape))
    if nodes > MAX_NODES:
        raise InputError(
            f"This grid would have {nodes:,.0f} nodes, and the limit is {MAX_NODES:,}. Use a larger "
            "spacing, in the units of the coordinates."
        )


def _at_nodes(layer: xr.DataArray, axes: Axes) -> xr.DataArray | None:
    """A layer whose dimensions are the axes, in the grid's order. None if some node is not among its cells."""
    for dim, axis in axes.items():
        if dim not in layer.coords:
            continue
        options: dict[str, Any] = {}
        if axis.dtype.kind == "f" and len(axis) > 1 and layer[dim].dtype.kind == "f":
            # The centres of a raster's cells are rounded otherwise than a grid's nodes.
            options = {"method": "nearest", "tolerance": 1e-3 * np.abs(np.diff(axis)).min()}
            layer = layer.sortby(dim)
        try:
            layer = layer.sel({dim: axis}, **options)
        except (KeyError, pd.errors.InvalidIndexError):
            return None
    return layer.transpose(*reversed(list(axes)))


def _aligned(name: str, layer: xr.DataArray, axes: Axes, crs: CRS | None) -> np.ndarray:
    """The true values of a labelled layer, in the grid's order if its labels tell that."""
    own_crs = cf.crs_of(layer)
    if crs and own_crs and not is_same_system(crs, own_crs) and not (crs.is_geographic and own_crs.is_geographic):
        raise InputError(f"{name} is in {own_crs.name}, and the grid in {crs.name}. Warp it to the grid's nodes.")
    if cf.is_rotated(layer):
        raise InputError(f"{name} is a rotated raster. Warp it to the grid's nodes.")
    layer = unpacked(layer.rename(name))
    if layer.ndim > len(axes):
        layer = layer.squeeze([dim for dim, size in layer.sizes.items() if size == 1 and dim not in axes], drop=True)
    if set(layer.dims) == set(axes):
        found = _at_nodes(layer, axes)
        if found is None:
            raise InputError(f"The coordinates of {name} are not those of the grid. Interpolate it to the nodes.")
        return np.array(found)

    # Under other names, as x and y beside easting and northing, labels count if they are the grid's.
    axis_by_letter = {cf.axis_of(axis): axis for axis in axes}
    renaming = {dim: axis_by_letter.get(cf.axis_of(dim, layer[dim].attrs)) for dim in layer.dims}
    if len(renaming) == len(axes) and set(renaming.values()) == set(axes):
        found = _at_nodes(layer.reset_coords(drop=True).rename(renaming), axes)
        if found is not None:
            return np.array(found)
    return np.array(layer)


def checked_layer(name: str, given: ArrayLike, axes: Axes, crs: CRS | None) -> np.ndarray:
    """An array over the nodes. One with labels is put in the grid's order, and masked cells are missing."""
    if isinstance(given, xr.DataArray):
        return _aligned(name, given, axes, crs)
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(float if given.dtype.kind in "iuf" else object), np.nan)
    return np.array(given)


def checked_mask(given: ArrayLike, axes: Axes, crs: CRS | None) -> np.ndarray:
    """True at the nodes to map. A cell with no data is not one."""
    layer = checked_layer("mask", given, axes, crs)
    return layer if layer.dtype == bool else np.where(pd.isna(layer), 0, layer).astype(bool)


def checked_axis(name: str, given: ArrayLike) -> Any:
    """The positions along one axis, as an array of floats or dates. Dates with a time zone are a pandas index."""
    if np.ndim(given) > 1:
        raise InputError(
            f"The axis {name} has shape {np.shape(given)}, like a mesh from numpy.meshgrid. Give the "
            "one-dimensional array that the mesh was made from, or pass the points as a DataFrame."
        )
    frame = columns.with_dates(pd.DataFrame({name: np.atleast_1d(given)}), [name])
    if frame[name].dtype.kind == "O" and frame[name].astype(str).str.match(r"\s*\d{4}-").all():
        frame = times.with_times(frame, name)
    positions = columns.coordinates(frame, [name], np.array(True))[:, 0]
    steps = np.diff(positions)
    if not len(positions) or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"The axis {name} must list each position once, in order. For a flattened mesh or a "
            "table of nodes, use Grid.from_nodes, or pass the points as a DataFrame."
        )
    if times.has_zone(frame[name]):
        return pd.DatetimeIndex(frame[name])
    return frame[name].to_numpy() if frame[name].dtype.kind == "M" else positions


def lattice_index(name: str, positions: np.ndarray) -> np.ndarray:
    """The index of each position on an evenly spaced axis."""
    offsets = positions - positions.min()
    if not offsets.any():
        return np.zeros(len(positions), int)
    length = offsets.max()
    gaps = np.diff(np.unique(offsets))
    smallest_gap = gaps[gaps > 1e-7 * length].min()
    index = offsets / length * np.rint(length / smallest_gap)
    if np.abs(index - np.rint(index)).max() > 0.01:
        raise InputError(
            f"The values of {name} are not evenly spaced, so they are not the nodes of a grid. Pass "
            "the table itself as the targets."
        )
    return np.rint(index).astype(int)
