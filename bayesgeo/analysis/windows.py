"""Variograms from the variances within growing windows (Vargas-Guzman's dissertation, third paper).

With D(w) the mean covariance matrix within windows of length w, Gamma(w) = (w^2 D)'' / 2. A rectangle or a
box takes that derivative along each of its sides in turn.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.matrices import PAIR
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data import cf, columns
from bayesgeo.data.grid import Grid
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, check_choice, finite_number, whole_number


def _as_samples(data: Samples | xr.DataArray | xr.Dataset) -> Samples:
    if isinstance(data, xr.DataArray):
        return Samples(data, None, [str(data.name or "value")])
    if isinstance(data, xr.Dataset):
        return Samples(data, None, [str(name) for name in cf.layer_names(data)])
    if not isinstance(data, Samples):
        raise InputError(f"A transect or raster must be Samples, or from xarray, not {type(data).__name__}.")
    return data


def _raster(samples: Samples) -> tuple[dict[str, float], np.ndarray]:
    """The step along each axis, and the values as (variables, *axes)."""
    table = table_of(samples)
    if table.time:
        raise InputError("Windows take one map or one transect. Select a single time, and leave out time=.")
    if table.space.projection is not samples.crs:
        raise InputError("Windows need cells of equal size. Warp the raster to a projected system first.")
    has_replicates = len(np.unique(table.places, axis=0)) < len(samples)
    if table.side.any() or samples.classes or has_replicates:
        raise InputError("Windows need one exact number at each node: no replicates, classes or censored values.")

    nodes = table.frame[list(samples.coords)].iloc[table.rows.max(axis=1)].reset_index(drop=True)
    nodes = nodes.assign(**dict(zip(samples.variables, table.values.T, strict=True)))
    try:
        grid = Grid.from_nodes(nodes, samples.coords)
    except InputError:
        raise InputError(
            "Windows need samples on an evenly spaced transect or raster. For others, use variogram."
        ) from None

    intervals = np.maximum(np.array(grid.shape[::-1]) - 1, 1)
    steps = dict(zip(samples.coords, np.ptp(table.places, axis=0) / intervals, strict=True))
    return steps, np.array([grid.covariates[name].T for name in samples.variables])


def _window_means(sums: np.ndarray, window: Sequence[int]) -> np.ndarray:
    """The mean in every window of so many nodes along each axis, as (layers, windows), from `_cumulative` sums."""
    for axis, nodes in enumerate(window, start=1):
        earlier_axes = (slice(None),) * axis
        at_end = sums[(*earlier_axes, slice(nodes, None))]
        at_start = sums[(*earlier_axes, slice(-nodes))]
        sums = (at_end - at_start) / nodes
    return sums.reshape(len(sums), -1)


def _cumulative(values: np.ndarray) -> np.ndarray:
    """The cumulative sums of (layers, *axes) along all the axes, each starting from zero."""
    for axis in range(1, values.ndim):
        values = np.insert(values.cumsum(axis), 0, 0, axis)
    return values


def window_variances(
    data: Samples | xr.DataArray | xr.Dataset, cells: int | None = None, along: str | Sequence[str] | None = None
) -> xr.DataArray:
    """The mean covariance matrix within all windows of each size, on an evenly spaced transect or raster.

    Parameters
    ----------
    data
        The transect or raster, as `Samples` or from xarray.
    cells
        The most nodes along a window's side. By default 20, or a third of the data's side if that is less.
    along
        The axes along which windows grow: one for lines, two for rectangles. By default, all.

    Returns
    -------
    xarray.DataArray
        On those axes, whose coordinates are now the windows' sides, and (variate, variate2). A window with a gap is
        left out, and a size with no whole window is NaN. The values are in the product of the two variables' units.
    """
    samples = _as_samples(data)
    steps, values = _raster(samples)
    largest = _largest_windows(dict(zip(steps, values.shape[1:], strict=True)), cells, along)
    shape = [largest.get(axis, 1) for axis in steps]
    names = list(samples.variables)

    centred = values - np.nanmean(values, axis=tuple(range(1, values.ndim)), keepdims=True)
    covariances = np.empty((*shape, len(names), len(names)))
    for row, column in zip(*np.tril_indices(len(names)), strict=True):
        covariances[..., row, column] = _covariance_within_windows(centred[row], centred[column], shape)
        covariances[..., column, row] = covariances[..., row, column]

    sides = {axis: steps[axis] * np.arange(1, nodes + 1) for axis, nodes in zip(steps, shape, strict=True)}
    result = xr.DataArray(covariances, sides | dict.fromkeys(PAIR, names), (*steps, *PAIR), "covariance")
    return result.squeeze([axis for axis in steps if axis not in largest], drop=True)


def _largest_windows(lengths: dict[str, int], cells: int | None, along: str | Sequence[str] | None) -> dict[str, int]:
    """The most nodes in a window, along each axis on which windows grow. `lengths` are the data's, in nodes."""
    growing = [axis for axis in lengths if lengths[axis] > 1] if along is None else columns.names("along", along)
    for axis in growing:
        check_choice("axis", axis, list(lengths))
    if cells is None:
        largest = {axis: min(20, lengths[axis] // 3) for axis in growing}
    else:
        largest = dict.fromkeys(growing, whole_number("cells", cells))
    if not largest or any(not 2 <= nodes <= lengths[axis] for axis, nodes in largest.items()):
        raise InputError(
            f"Windows of {largest} nodes do not suit data with {lengths}. Give cells, from 2 up to the data's side."
        )
    return largest


def _covariance_within_windows(first: np.ndarray, second: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The mean covariance of two rasters within windows of each size up to `shape`. Those with a gap are left out."""
    product = first * second
    sums = _cumulative(np.nan_to_num([first, second, product, np.isnan(product)]))
    covariances = np.full(shape, np.nan)
    for index in np.ndindex(*shape):
        first_mean, second_mean, product_mean, gaps = _window_means(sums, [position + 1 for position in index])
        is_whole = gaps < 1e-9
        if is_whole.any():
            covariances[index] = (product_mean - first_mean * second_mean)[is_whole].mean()
    return covariances


def _half_curvature(sizes: np.ndarray, smoothing: int) -> np.ndarray:
    """The matrix from D at the sizes to (w^2 D)'' / 2 at zero and at each size but the last.

    It fits a polynomial to the nearest sizes on both sides. The function is even, and zero at zero.
    """
    # The function is known at the sizes, at zero, and at the mirror image of the first size.
    nodes = np.r_[-sizes[0], 0, sizes]
    matrix = np.zeros((len(sizes), len(nodes)))
    for row in range(len(sizes)):
        near = _neighbouring_nodes(nodes, row + 1, smoothing)
        width = np.ptp(nodes[near])
        scaled = (nodes[near] - nodes[row + 1]) / width
        powers = np.vander(scaled, min(len(scaled), 4), increasing=True)
        # Half the second derivative is the coefficient of the square.
        matrix[row, near] = np.linalg.pinv(powers)[2] / width**2
    matrix[:, 2] += matrix[:, 0]
    return matrix[:, 2:] * sizes**2


def _neighbouring_nodes(nodes: np.ndarray, centre: int, smoothing: int) -> slice:
    """The nodes that go into the derivative at one of them: as many on each side, up to `smoothing` in all."""
    before = max(centre - 1, 1)
    after = len(nodes) - 1 - centre
    reach = min(smoothing // 2, before, after)
    start = centre - reach
    stop = centre + reach + 1

    is_uneven = np.ptp(np.diff(nodes[start:stop])) > 1e-9 * nodes[centre + 1]
    if reach == 1 and len(nodes) > 4 and is_uneven:
        # On uneven sizes a parabola is off centre, so a fourth size makes it a cubic.
        return slice(start, stop + 1) if stop < len(nodes) else slice(start - 1, stop)
    return slice(start, stop)


def variogram_from_variances(
    variances: Any, sizes: Any = None, *, smoothing: int = 3, radius: float | None = None, element_variance: Any = 0.0
) -> xr.DataArray:
    """Differentiate the variances within growing windows, to get the variogram.

    Parameters
    ----------
    variances
        What `window_variances` returns, or any DataArray whose other dimensions than variate, variate2, chain
        and draw have the windows' sides as their coordinates. Or, with `sizes`, numbers or matrices along a line.
    sizes
        For plain numbers or matrices: the length of the window that each belongs to.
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
        For lines and arcs, along `lag`. For rectangles and boxes, along the lags of each axis, starting at zero; that
        is the mean over the signs of those lags. The largest size has no derivative, and is left out. The units are
        those of the variances.

    Examples
    --------
    >>> variogram_from_variances([1, 2, 3, 4], sizes=[3, 6, 9, 12]).values.round(9).tolist()
    [3.0, 6.0, 9.0]
    """
    if not isinstance(variances, xr.DataArray):
        variances = _along_sizes(variances, sizes)
    if whole_number("smoothing", smoothing, 3) % 2 == 0:
        raise InputError(f"smoothing={smoothing} is even. Give an odd number, so that each derivative is centred.")
    within_element = _element_variance(element_variance, variances.sizes.get("variate", 1))

    axes = [dim for dim in variances.dims if dim not in (*PAIR, "chain", "draw")]
    result = variances.reset_coords(drop=True) + within_element
    # Variances that run along no size are refused for the lack of one.
    for dim in axes or ["size"]:
        result = _differentiated(result, dim, _window_sides(variances, dim), smoothing)
    result = result.transpose(*variances.dims).rename("variogram")

    if len(axes) > 1:
        if radius is not None:
            raise InputError("A radius is for windows along an arc, which have one size. Leave it out.")
        result[dict.fromkeys(axes, 0)] = 0
        return result
    result = result.rename({axes[0]: "lag"}).isel(lag=slice(1, None))
    if radius is None:
        return result
    if variances[axes[0]].max() > 2 * np.pi * finite_number("radius", radius):
        raise InputError(
            f"The longest window is more than a whole circle of radius {radius:g}. Give sizes as arc lengths."
        )
    chords = 2 * radius * np.sin(result["lag"] / (2 * radius))
    return result.assign_coords(lag=chords)


def _along_sizes(variances: Any, sizes: Any) -> xr.DataArray:
    """Label plain numbers, or matrices, with the sizes of their windows."""
    values = as_numbers(variances)
    sides = as_numbers(sizes)
    if values is None or sides is None or values.ndim not in (1, 3) or values.shape[:1] != sides.shape:
        raise InputError("Give a finite variance, or a covariance matrix, for each of the sizes.")
    return xr.DataArray(values, {"size": sides}, ("size", *PAIR)[: values.ndim])


def _element_variance(given: Any, variables: int) -> xr.DataArray:
    """Read the variance within one element. Zero serves for any number of variables."""
    values = as_numbers(given)
    if values is not None and values.shape == (variables, variables):
        return xr.DataArray(values, dims=PAIR)
    if values is not None and values.ndim == 0 and (variables == 1 or values == 0):
        return xr.DataArray(values)
    raise InputError(
        f"element_variance={given!r} cannot be used. Give a matrix in the order of the variables, or a number for one."
    )


def _window_sides(variances: xr.DataArray, dim: Hashable) -> np.ndarray:
    """The windows' sides along one dimension, if they can be differentiated along."""
    sides = as_numbers(variances[dim]) if dim in variances.dims else None
    if sides is not None and variances[dim].attrs.get("dimensions", 1) > 1:
        raise InputError("These are the variances of squares or boxes that grow along all sides at once. Use segments.")
    if sides is None or len(sides) < 2 or (np.diff(sides, prepend=0) <= 0).any():
        raise InputError(f"The windows' sizes along {dim} must be two or more positive lengths, in rising order.")
    return sides


def _differentiated(variances: xr.DataArray, dim: Hashable, sides: np.ndarray, smoothing: int) -> xr.DataArray:
    """Take (w^2 D)'' / 2 along one dimension, whose labels become lags. It is NaN where it would need a gap."""
    matrix = _half_curvature(sides, smoothing)
    variances = variances.transpose(..., dim)
    needs_a_gap = np.isnan(variances.to_numpy()) @ (matrix != 0).T
    derivative = np.where(needs_a_gap, np.nan, np.nan_to_num(variances) @ matrix.T)
    return variances.copy(data=derivative).assign_coords({dim: np.r_[0, sides[:-1]]})
