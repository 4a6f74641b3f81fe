"""Variograms from the variances within sectors of a circle (Vargas-Guzman's dissertation, third paper, (19)-(22)).

The variance within a sector is the mean of gamma(h) over its pairs of points, with h^2 = u^2 + r^2 - 2ur cos(angle).
The paper differentiates that several times over. Here the same equation is solved by least squares, which does not
magnify the noise, and which takes sectors of any sizes together.
"""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import roots_legendre

from bayesgeo.analysis.matrices import PAIR, quotient
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, finite_number, whole_number

_NODES = 32
_HEADINGS = 8
"""Around each centre, sectors face so many ways."""

_SMOOTHING = 1e-3


def _rising(argument: str, given: Any, most: float = np.inf) -> np.ndarray:
    values = as_numbers(np.atleast_1d(given))
    if values is None or values.ndim != 1 or (np.diff(values, prepend=0) <= 0).any() or values[-1] > most:
        limit = f", up to {most:g}" if most < np.inf else ""
        raise InputError(f"{argument}={given!r} cannot be used. Give positive numbers in rising order{limit}.")
    return values


def sector_variances(samples: Samples, centres: Any, radii: Any, angles: Any = (45, 90, 180, 360)) -> xr.DataArray:
    """The mean covariance matrix of the samples within sectors of circles, such as those of a centre-pivot field.

    The samples should cover each circle evenly.

    Parameters
    ----------
    samples
        On a map, with exact values.
    centres
        One point, or several as (centres, 2), in the samples' coordinates.
    radii, angles
        The sectors' sizes, in the unit of ranges and in degrees. Each size is turned eight ways about each centre.

    Returns
    -------
    xarray.DataArray
        On (radius, angle, variate, variate2). A size with no two samples in any sector is NaN. The values are in the
        product of the two variables' units.
    """
    table = table_of(samples)
    if len(table.axes) != 2 or table.time or table.side.any() or table.classes:
        raise InputError("Sectors need exact numbers on a map: two coordinates, and no time, classes or censoring.")
    points = as_numbers(centres)
    if points is None or points.ndim not in (1, 2) or points.shape[-1] != 2:
        raise InputError(f"centres={centres!r} cannot be used. Give a point (x, y), or a list of them.")
    radii = _rising("radii", radii)
    angles = _rising("angles", angles, 360)

    size = len(table.variables)
    is_measured = np.isfinite(table.values).astype(float)
    values = np.nan_to_num(table.values - np.nanmean(table.values, axis=0))
    sums = np.zeros((2, len(radii), len(angles), size, size))
    for centre in table.space.place(np.atleast_2d(points)):
        east, north = (table.places - centre).T
        distance = np.hypot(east, north)
        azimuth = np.degrees(np.arctan2(east, north))
        for row, column, heading in product(range(len(radii)), range(len(angles)), range(_HEADINGS)):
            is_inside = (distance <= radii[row]) & ((azimuth - 360 * heading / _HEADINGS) % 360 < angles[column])
            sums[:, row, column] += _scatter(values[is_inside], is_measured[is_inside])
    coords = {"radius": radii, "angle": angles} | {dim: list(table.variables) for dim in PAIR}
    return xr.DataArray(quotient(*sums), coords, ("radius", "angle", *PAIR), "covariance")


def _scatter(values: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
    """For each pair of variables: the sum of products about the means, and its degrees of freedom."""
    counts = is_measured.T @ is_measured
    totals = values.T @ is_measured
    return np.array([values.T @ values - totals * totals.T / np.maximum(counts, 1), np.maximum(counts - 1, 0)])


def _pairs_in_unit_sector(angle: float) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature rule for the distance between two points of a sector of radius 1: the distances, and weights."""
    nodes, weights = roots_legendre(_NODES)
    nodes = (nodes + 1) / 2
    # The outer point's radius, the inner one's as a fraction of it, and the angle between them as a fraction of all.
    outer, inner, turn = np.meshgrid(nodes, nodes, nodes, indexing="ij")
    density = np.einsum("i,j,k->ijk", weights, weights, weights) * outer**3 * inner * (1 - turn)
    distances = outer * np.sqrt(1 + inner**2 - 2 * inner * np.cos(np.radians(angle) * turn))
    return distances.ravel(), density.ravel() / density.sum()


def variogram_from_sectors(variances: xr.DataArray, lags: int = 8, *, smoothing: float = _SMOOTHING) -> xr.DataArray:
    """The isotropic variogram under which sectors have these variances.

    Parameters
    ----------
    variances
        What `sector_variances` returns, or any DataArray with the dimensions `radius` and `angle`, in degrees.
    lags
        The number of evenly spaced lags, up to the largest radius. The variogram is taken as straight between them.
    smoothing
        The weight against bends in the variogram. Raise it if the result wobbles.

    Returns
    -------
    xarray.DataArray
        Along `lag`, and any other dimensions of the variances. The value at lag 0 is the nugget. The units are those of
        the variances.
    """
    if not isinstance(variances, xr.DataArray) or not {"radius", "angle"} <= set(variances.dims):
        raise InputError("This takes what sector_variances returns: variances along radius and angle.")
    radii = _rising("radius", variances["radius"].to_numpy())
    angles = _rising("angle", variances["angle"].to_numpy(), 360)
    count = whole_number("lags", lags, 2)
    # Pairs lie up to a diameter apart.
    knots = np.linspace(0, 2 * radii[-1], 2 * count + 1)
    rules = [_pairs_in_unit_sector(angle) for angle in angles]
    hats = np.eye(len(knots))
    means = np.array(
        [
            [weights @ np.interp(radius * unit, knots, hat) for hat in hats]
            for radius in radii
            for unit, weights in rules
        ]
    )
    bends = finite_number("smoothing", smoothing) * np.diff(hats, 2, axis=0) * (1 + np.arange(len(knots) - 2))[:, None]

    def solve(given: np.ndarray) -> np.ndarray:
        is_known = np.isfinite(given.ravel())
        if is_known.sum() < 4:
            return np.full(count + 1, np.nan)
        wanted = np.append(given.ravel()[is_known], np.zeros(len(bends)))
        return np.linalg.lstsq(np.vstack([means[is_known], bends]), wanted)[0][: count + 1]

    dims: dict[str, Any] = {"input_core_dims": [["radius", "angle"]], "output_core_dims": [["lag"]]}
    result = xr.apply_ufunc(solve, variances, vectorize=True, **dims)
    return result.assign_coords(lag=knots[: count + 1]).transpose("lag", ...).rename("variogram")
