"""The checks that turn what a user gives into the axes and layers of a grid."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from bayesgeo.data import columns
from bayesgeo.errors import InputError, finite_number

MAX_NODES = 100_000_000


def checked_steps(spacing: Any, ndim: int, crs: CRS | None) -> np.ndarray:
    steps = np.array([finite_number("spacing", columns.in_days(step)) for step in np.ravel(np.array(spacing, object))])
    if len(steps) not in (1, ndim) or (steps <= 0).any():
        raise InputError(f"spacing={spacing!r} cannot be used. Give a positive number, or one per axis.")
    if crs and crs.is_geographic and steps[:2].max() > 30:
        raise InputError(
            f"This grid is in degrees, so spacing={spacing!r} is too wide. For metres, give a projected crs."
        )
    return np.broadcast_to(steps, ndim)


def check_size(shape: Sequence[float] | np.ndarray) -> None:
    if (nodes := prod(map(float, shape))) > MAX_NODES:
        raise InputError(
            f"This grid would have {nodes:,.0f} nodes, and the limit is {MAX_NODES:,}. Use a larger "
            "spacing, in the units of the coordinates."
        )


def checked_layer(name: str, given: ArrayLike, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """An array over the nodes. One with labels is put in the grid's order, and masked cells are missing."""
    if isinstance(given, xr.DataArray) and set(given.dims) == set(axes):
        try:
            given = given.sel({dim: axis for dim, axis in axes.items() if dim in given.coords})
        except KeyError:
            raise InputError(
                f"The coordinates of {name} are not those of the grid. Interpolate it to the nodes."
            ) from None
        given = given.transpose(*reversed(list(axes)))
    if isinstance(given, np.ma.MaskedArray):
        kind = bool if name == "mask" else float if given.dtype.kind in "iuf" else object
        return np.ma.filled(given.astype(kind), False if name == "mask" else np.nan)
    return np.array(given)


def checked_axis(name: str, given: ArrayLike) -> np.ndarray:
    if np.ndim(given) > 1:
        raise InputError(
            f"The axis {name} has shape {np.shape(given)}, like a mesh from numpy.meshgrid. Give the "
            "one-dimensional array that the mesh was made from, or pass the points as a DataFrame."
        )
    frame = columns.with_dates(pd.DataFrame({name: np.atleast_1d(given)}), [name])
    positions = columns.coordinates(frame, [name], np.array(True))[:, 0]
    steps = np.diff(positions)
    if not len(positions) or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"The axis {name} must list each position once, in order. For a flattened mesh or a "
            "table of nodes, use Grid.from_nodes, or pass the points as a DataFrame."
        )
    return frame[name].to_numpy() if frame[name].dtype.kind == "M" else positions


def lattice_index(name: str, positions: np.ndarray) -> np.ndarray:
    """The index of each position on an evenly spaced axis."""
    offsets = positions - positions.min()
    if not offsets.any():
        return np.zeros(len(positions), int)
    gaps = np.diff(np.unique(offsets))
    steps = offsets / offsets.max() * np.rint(offsets.max() / gaps[gaps > 1e-7 * offsets.max()].min())
    if np.abs(steps - np.rint(steps)).max() > 0.01:
        raise InputError(
            f"The values of {name} are not evenly spaced, so they are not the nodes of a grid. Pass "
            "the table itself as the targets."
        )
    return np.rint(steps).astype(int)
