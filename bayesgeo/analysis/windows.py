"""Variograms from the variances within growing windows (Vargas-Guzman's dissertation, third paper).

With D(w) the mean covariance matrix within windows of length w, Gamma(w) = (w^2 D)'' / 2. A rectangle or a
box takes that derivative along each of its sides in turn.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.combinations import PAIR
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data import columns
from bayesgeo.data.grid import Grid
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, check_choice, finite_number, whole_number


def _raster(data: Samples | xr.DataArray | xr.Dataset) -> tuple[list[str], dict[str, float], np.ndarray]:
    """The variables, the step along each axis, and the values as (variables, *axes)."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        layers = (
            [str(data.name or "value")] if isinstance(data, xr.DataArray) else [str(x) for x in data if data[x].ndim]
        )
        data = Samples(data, None, layers)
    if not isinstance(data, Samples):
        raise InputError(f"A transect or raster must be Samples, or from xarray, not {type(data).__name__}.")
    if table_of(data).space.projection is not data.crs:
        raise InputError("Windows need cells of equal size. Warp the raster to a projected system first.")
    if table_of(data).side.any() or data.classes or len(np.unique(table_of(data).places, axis=0)) < len(data):
        raise InputError("Windows need one exact number at each node: no replicates, classes or censored values.")
    frame = table_of(data).frame[list(data.coords)].iloc[table_of(data).rows.max(axis=1)].reset_index(drop=True)
    try:
        grid = Grid.from_nodes(
            frame.assign(**dict(zip(data.variables, table_of(data).values.T, strict=True))), data.coords
        )
    except InputError:
        raise InputError(
            "Windows need samples on an evenly spaced transect or raster. For others, use variogram."
        ) from None
    sides = zip(data.coords, np.ptp(table_of(data).places, axis=0), grid.shape[::-1], strict=True)
    steps = {name: side / max(nodes - 1, 1) for name, side, nodes in sides}
    return list(data.variables), steps, np.array([grid.covariates[name].T for name in data.variables])


def _window_means(sums: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """From cumulative sums over the trailing axes to the mean of every window."""
    for axis, cells in enumerate(size, sums.ndim - len(size)):
        before = (slice(None),) * axis
        sums = (sums[(*before, slice(cells, None))] - sums[(*before, slice(-cells))]) / cells
    return sums.reshape(*sums.shape[: -len(size)], -1)


def _cumulative(values: np.ndarray) -> np.ndarray:
    for axis in range(1, values.ndim):
        values = np.insert(values.cumsum(axis), 0, 0, axis)
    return values


def window_variances(
    data: Samples | xr.DataArray | xr.Dataset, cells: int | None = None, along: str | Sequence[str] | None = None
) -> xr.DataArray:
    """The mean covariance matrix within all windows of each size, on an evenly spaced transect or raster.

    Parameters
    ----------
    cells
        The most nodes along a window's side. By default 20, or a third of the data's side if that is less.
    along
        The axes along which windows grow: one for lines, two for rectangles. By default, all.

    Returns
    -------
    xarray.DataArray
        On those axes, whose coordinates are now the windows' sides, and (variate, variate2). A window with a gap
        is left out, and a size with no whole window is NaN.
    """
    names, steps, values = _raster(data)
    lengths = dict(zip(steps, values.shape[1:], strict=True))
    growing = [name for name in steps if lengths[name] > 1] if along is None else columns.names("along", along)
    for name in growing:
        check_choice("axis", name, list(steps))
    most = {name: min(20, lengths[name] // 3) if cells is None else whole_number("cells", cells) for name in growing}
    if not most or any(not 2 <= number <= lengths[name] for name, number in most.items()):
        raise InputError(
            f"Windows of {most} nodes do not suit data with {lengths}. Give cells, from 2 up to the data's side."
        )
    values = values - np.nanmean(values, axis=tuple(range(1, values.ndim)), keepdims=True)
    shape = [most.get(name, 1) for name in steps]
    found = np.full((*shape, len(names), len(names)), np.nan)
    for i, j in zip(*np.tril_indices(len(names)), strict=True):
        product = values[i] * values[j]
        sums = _cumulative(np.nan_to_num([values[i], values[j], product, np.isnan(product)]))
        for index in np.ndindex(*shape):
            first, second, both, gaps = _window_means(sums, [x + 1 for x in index])
            if (whole := gaps < 1e-9).any():
                found[(*index, [i, j], [j, i])] = (both - first * second)[whole].mean()
    coords = {name: steps[name] * np.arange(1, size + 1) for name, size in zip(steps, shape, strict=True)}
    result = xr.DataArray(found, coords | dict.fromkeys(PAIR, names), (*steps, *PAIR), "covariance")
    return result.squeeze([name for name in steps if name not in most], drop=True)


def _half_curvature(sizes: np.ndarray, smoothing: int) -> np.ndarray:
    """The matrix from D at the sizes to (w^2 D)'' / 2 at zero and at each size but the last.

    It fits a polynomial to the nearest sizes on both sides. The function is even, and zero at zero.
    """
    nodes, matrix = np.r_[-sizes[0], 0, sizes], np.zeros((len(sizes), len(sizes) + 2))
    for row in range(len(sizes)):
        reach = min(smoothing // 2, max(row, 1), len(sizes) - row)
        near = slice(row + 1 - reach, row + 2 + reach)
        if reach == 1 and len(sizes) > 2 and np.ptp(np.diff(nodes[near])) > 1e-9 * sizes[row]:
            # On uneven sizes a parabola is off centre, so a fourth size makes it a cubic.
            near = slice(near.start - (near.stop == len(nodes)), min(near.stop + 1, len(nodes)))
        width = np.ptp(nodes[near])
        powers = np.vander((nodes[near] - nodes[row + 1]) / width, min(len(nodes[near]), 4), increasing=True)
        matrix[row, near] = np.linalg.pinv(powers)[2] / width**2
    matrix[:, 2] += matrix[:, 0]
    return matrix[:, 2:] * sizes**2


def variogram_from_variances(
    variances: Any, sizes: Any = None, *, smoothing: int = 3, radius: float | None = None, element_variance: Any = 0.0
) -> xr.DataArray:
    """Differentiate the variances within growing windows, to get the variogram.

    Parameters
    ----------
    variances
        What `window_variances` returns, or any DataArray whose other dimensions than variate, variate2, chain
        and draw have the windows' sides as their coordinates. Or, with `sizes`, numbers or matrices along a line.
    smoothing
        How many neighbouring sizes, an odd number, go into each derivative. With 3 there is no smoothing.
    radius
        For windows along a circle, whose sizes are then arc lengths. Each lag is the chord.
    element_variance
        For data on a support, the result is the variogram of that support. Give the variance within one element,
        a number or a matrix, to get the point variogram.

    Returns
    -------
    xarray.DataArray
        For lines and arcs, along `lag`. For rectangles and boxes, along the lags of each axis, starting at zero;
        that is the mean over the signs of those lags. The largest size has no derivative, and is left out.

    Examples
    --------
    >>> variogram_from_variances([1, 2, 3, 4], sizes=[3, 6, 9, 12]).values.round(9).tolist()
    [3.0, 6.0, 9.0]
    """
    if not isinstance(variances, xr.DataArray):
        values, sides = as_numbers(variances), as_numbers(sizes)
        if values is None or sides is None or values.ndim not in (1, 3) or values.shape[:1] != sides.shape:
            raise InputError("Give a finite variance, or a covariance matrix, for each of the sizes.")
        variances = xr.DataArray(values, {"size": sides}, ("size", *PAIR)[: values.ndim])
    if whole_number("smoothing", smoothing, 3) % 2 == 0:
        raise InputError(f"smoothing={smoothing} is even. Give an odd number, so that each derivative is centred.")
    axes, inside = [dim for dim in variances.dims if dim not in (*PAIR, "chain", "draw")], as_numbers(element_variance)
    size = variances.sizes.get("variate", 1)
    if inside is None or (inside.shape != (size, size) and (inside.ndim or (inside and size > 1))):
        raise InputError(
            f"element_variance={element_variance!r} cannot be used. Give a matrix in the order of the variables, or "
            "a number for one."
        )
    result = variances.reset_coords(drop=True) + xr.DataArray(inside, dims=PAIR[: inside.ndim])
    for dim in axes or ["size"]:
        sides = as_numbers(result.coords.get(dim, []))
        if sides is not None and variances[dim].attrs.get("dimensions", 1) > 1:
            raise InputError(
                "These are the variances of squares or boxes that grow along all sides at once. Use segments."
            )
        if sides is None or len(sides) < 2 or (np.diff(sides, prepend=0) <= 0).any():
            raise InputError(f"The windows' sizes along {dim} must be two or more positive lengths, in rising order.")
        matrix, values = _half_curvature(sides, smoothing), result.transpose(..., dim)
        derived = np.where(np.isnan(values.to_numpy()) @ (matrix != 0).T, np.nan, np.nan_to_num(values) @ matrix.T)
        result = values.copy(data=derived).assign_coords({dim: np.r_[0, sides[:-1]]}).transpose(*variances.dims)
    result = result.rename("variogram")
    if len(axes) > 1:
        if radius is not None:
            raise InputError("A radius is for windows along an arc, which have one size. Leave it out.")
        result[dict.fromkeys(axes, 0)] = 0
        return result
    result = result.rename({axes[0]: "lag"}).isel(lag=slice(1, None))
    if radius is None:
        return result
    if not variances[axes[0]].max() <= 2 * np.pi * finite_number("radius", radius):
        raise InputError(
            f"The longest window is more than a whole circle of radius {radius:g}. Give sizes as arc lengths."
        )
    return result.assign_coords(lag=2 * radius * np.sin(result["lag"] / (2 * radius)))
