"""Variograms and covariances of the data themselves. A class with no pairs is NaN."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.analysis.lag_classes import LagClasses, cell_sums
from bayesgeo.analysis.matrices import PAIR, quotient
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.means import Mean
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, count, warn, whole_number
from bayesgeo.problem.observation import recoding
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.recoding import TransformSetting


def _observed(samples: Samples, transform: TransformSetting, mean: Mean | None) -> Observations:
    """The samples' values on a model's scale: transformed, and less their drift."""
    if not isinstance(mean, Mean | None):
        raise InputError(f"mean={mean!r} cannot be used. Give a Mean, such as Mean(drift=['x', 'y']).")
    observations = Observations.of(table_of(samples), recoding.checked(transform), mean or Mean())
    if len(observations.censored):
        warn(
            f"{count(len(observations.censored), 'censored value')} count at their limits here, which understates the "
            "variation. A fit treats them properly, and so does its check_variograms."
        )
    return observations


def _pair_coords(names: Sequence[str]) -> dict[str, Any]:
    return {dim: list(names) for dim in PAIR}


def variogram_of(
    observations: Observations, table: np.ndarray, classes: LagClasses, places: np.ndarray | None = None
) -> xr.Dataset:
    """The result of `variogram`, for a table of (samples, variables). `places` are by default the observations'."""
    if places is None:
        places = observations.places
    pairs, distances, products, squares = classes.sums(places, table, increments=True)
    fields = {
        "gamma": quotient(products, 2 * pairs),
        "distance": quotient(distances, pairs),
        "pairs": pairs.astype(int),
        "codispersion": quotient(products, np.sqrt(squares * squares.mT)).clip(-1, 1),
    }
    result = classes.label(fields, _pair_coords(observations.variables))
    result["variance"] = (PAIR, pd.DataFrame(table).cov(min_periods=2).to_numpy())
    result["lag"].attrs["units"] = observations.samples.length_unit
    return result.assign_attrs(extent=np.ptp(places, axis=0))


def check_same_survey(given: xr.Dataset, own: xr.Dataset) -> None:
    """Refuse a variogram that is of other samples than a model's `own`, or on another scale."""
    names = given["variate"].to_numpy()

    def variances(variogram: xr.Dataset) -> np.ndarray:
        return np.diag(variogram["variance"].sel(variate=names, variate2=names))

    if not (
        set(names) <= set(own["variate"].to_numpy())
        and np.array_equal(given.attrs.get("extent", 0), own.attrs["extent"])
        and np.allclose(variances(given), variances(own), rtol=0.2, atol=0)
    ):
        raise InputError(
            "This variogram is not that of these samples on the model's scale. Compute it with fit.variogram(), or "
            "bayesgeo.variogram(samples, transform=model.transform, mean=model.mean)."
        )


def is_whole(variogram: object) -> bool:
    """Whether something is an experimental variogram that still has its lags and its variables."""
    return isinstance(variogram, xr.Dataset) and "variance" in variogram and {"lag", *PAIR} <= set(variogram.dims)


def variogram(
    samples: Samples,
    edges: Any = None,
    azimuth: Any = None,
    tolerance: float | None = None,
    *,
    dip: Any = None,
    bandwidth: float | None = None,
    time_lags: Any = None,
    transform: TransformSetting = None,
    mean: Mean | None = None,
) -> xr.Dataset:
    """The direct and cross variograms: half the mean product of two variables' increments.

    A pair of samples counts once, and only for the variables that both of them have.

    Parameters
    ----------
    samples
        The data.
    edges
        Rising distances. A class holds the lags above one edge and up to the next, and one that starts at 0
        holds replicates too. A number gives so many classes up to a third of the survey's diagonal: 15 by default.
    azimuth
        A direction in degrees, clockwise from +y. A list adds the dimension `direction`. By default, all are pooled.
    tolerance
        The angle by which a lag may stray on either side of the direction: 22.5 degrees by default.
    dip
        The direction's angle above the horizontal, in degrees. It too may be a list.
    bandwidth
        The greatest distance by which a lag may stray from the direction.
    time_lags
        For samples with a time: rising lags in it, or a number of the usual steps between visits (3 by default). They
        add the dimension `time_lag`, which along a direction has both signs. Distances then have a first class for
        pairs at one site, and by default 8 more up to half the diagonal.
    transform, mean
        As for a model. A drift is fitted by ordinary least squares, and taken off.

    Returns
    -------
    xarray.Dataset
        On (lag, variate, variate2): `gamma`, the mean `distance`, the number of `pairs`, and the `codispersion`, which
        is the increments' correlation. `variance` is the covariance matrix of the values. `gamma` and `variance` are in
        the product of the two variables' units, after any transform.

    Examples
    --------
    >>> line = Samples(pd.DataFrame({"x": [0, 1, 2], "a": [0, 2, 6]}), "x", "a")
    >>> variogram(line, edges=[0, 1, 2, 3])["gamma"].values.ravel().tolist()
    [5.0, 18.0, nan]
    """
    observations = _observed(samples, transform, mean)
    classes = LagClasses.of(table_of(samples), edges, azimuth, tolerance, dip, bandwidth, time_lags)
    return variogram_of(observations, observations.table, classes)


def cross_covariance(
    samples: Samples,
    edges: Any = None,
    azimuth: Any = None,
    tolerance: float | None = None,
    *,
    dip: Any = None,
    bandwidth: float | None = None,
    time_lags: Any = None,
    transform: TransformSetting = None,
    mean: Mean | None = None,
) -> xr.Dataset:
    """Compute the covariances of Z_i(x + h) with Z_j(x), over signed lags. The variables need share no site.

    Lags have a sign along a direction, or in one dimension; otherwise the result is the even part. Lag 0 is that of
    each sample with itself. With a time, it is `time_lag` that has the sign.

    Parameters
    ----------
    samples
        The data.
    edges
        The limits of the lag classes, as rising distances, or the number of classes. See `bayesgeo.variogram`.
    azimuth
        One or more directions, in degrees clockwise from +y. By default, all directions are pooled.
    tolerance
        How many degrees a lag may stray on either side of the direction: 22.5 by default.
    dip
        The direction's angle above the horizontal, in degrees.
    bandwidth
        The greatest distance by which a lag may stray from the direction.
    time_lags
        For samples with a time: rising lags in it, or a number of the usual steps between visits.
    transform
        A transform of the values, as for `LMC`. By default there is none.
    mean
        A `Mean`, whose drift is fitted by ordinary least squares and taken off.

    Returns
    -------
    xarray.Dataset
        On (lag, variate, variate2): the `covariance` about the overall means; the `noncentred` one; the `nonergodic`
        one and the `correlogram`, from each class's own means and variances; the `pseudo_variogram`, half the mean
        squared difference; the signed `distance`; and the number of `pairs`. The covariances are in the product of the
        two variables' units, after any transform.
    """
    observations = _observed(samples, transform, mean)
    classes = LagClasses.of(table_of(samples), edges, azimuth, tolerance, dip, bandwidth, time_lags)
    table_means = np.nanmean(observations.table, axis=0)
    centred = observations.table - table_means
    lags = (classes.edges[1:] + classes.edges[:-1]) / 2
    if classes.time_lags is None:
        sums = _sums_over_signed_lags(classes, observations.places, centred)
        lags = np.r_[-lags[::-1], 0, lags]
    else:
        classes = classes.both_ways()
        sums = _PairSums(*classes.sums(observations.places, centred, increments=False))
    means = _PairSums(*(quotient(total, sums.pairs) for total in sums))

    tail_level = table_means + observations.centre
    head_level = tail_level[:, None]
    gap = head_level - tail_level
    noncentred = means.product + head_level * means.tail + tail_level * means.head + head_level * tail_level
    pseudo_variogram = (means.head_square + means.tail_square + gap**2) / 2 - means.product
    pseudo_variogram += gap * (means.head - means.tail)

    rounding = 1e-12 * np.nanvar(centred, axis=0)
    head_variance = _variance(means.head_square, means.head, rounding[:, None])
    tail_variance = _variance(means.tail_square, means.tail, rounding)
    nonergodic = means.product - means.head * means.tail

    fields = {
        "covariance": means.product,
        "noncentred": noncentred,
        "nonergodic": nonergodic,
        "correlogram": quotient(nonergodic, np.sqrt(head_variance * tail_variance)).clip(-1, 1),
        "pseudo_variogram": pseudo_variogram,
        "distance": means.distance,
        "pairs": sums.pairs.astype(int),
    }
    result = classes.label(fields, _pair_coords(observations.variables), lags)
    result["lag"].attrs["units"] = table_of(samples).length_unit
    return result


class _PairSums(NamedTuple):
    """Sums over pairs of a head z_i(x + h) and a tail z_j(x), each as (directions, lags, variables, variables)."""

    pairs: np.ndarray
    distance: np.ndarray
    product: np.ndarray
    head_square: np.ndarray
    tail_square: np.ndarray
    head: np.ndarray
    tail: np.ndarray


def _sums_over_signed_lags(classes: LagClasses, places: np.ndarray, table: np.ndarray) -> _PairSums:
    """The sums for the negative lags, for lag zero, and for the positive lags, in that order."""
    ahead = _PairSums(*classes.sums(places, table, increments=False))
    # At the opposite lag, heads and tails change places.
    swapped = _PairSums(
        ahead.pairs, -ahead.distance, ahead.product, ahead.tail_square, ahead.head_square, ahead.tail, ahead.head
    )
    behind = [total[:, ::-1].mT for total in swapped]

    values = np.nan_to_num(table)
    measured = (~np.isnan(table)).astype(float)
    at_zero = _PairSums(
        pairs=measured.T @ measured,
        distance=np.zeros((table.shape[1], table.shape[1])),
        product=values.T @ values,
        head_square=(values**2).T @ measured,
        tail_square=measured.T @ values**2,
        head=values.T @ measured,
        tail=measured.T @ values,
    )
    joined = []
    for negative, zero, positive in zip(behind, at_zero, ahead, strict=True):
        in_each_direction = np.broadcast_to(zero, positive[:, :1].shape)
        joined.append(np.concatenate([negative, in_each_direction, positive], axis=1))
    return _PairSums(*joined)


def _variance(mean_square: np.ndarray, mean: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """A variance from its moments. One that is no more than `rounding` is zero."""
    variance = mean_square - mean**2
    return np.where(variance > rounding, variance, 0)


def variogram_map(
    samples: Samples,
    spacing: Any = None,
    cells: int = 7,
    *,
    transform: TransformSetting = None,
    mean: Mean | None = None,
) -> xr.Dataset:
    """The variograms on a lattice of lag vectors, which shows anisotropy.

    Parameters
    ----------
    samples
        The data, which must have no time.
    spacing
        The side of a cell, or one for each axis, in the units of the coordinates. By default the map reaches a third of
        the survey's diagonal.
    cells
        The number of cells on each side of the origin.
    transform
        A transform of the values, as for `LMC`. By default there is none.
    mean
        A `Mean`, whose drift is fitted by ordinary least squares and taken off.

    Returns
    -------
    xarray.Dataset
        `gamma` and the number of `pairs`, on (variate, variate2) and the samples' axes, y before x. `gamma` is in the
        product of the two variables' units, after any transform.
    """
    observations = _observed(samples, transform, mean)
    cells = whole_number("cells", cells)
    table = table_of(samples)
    table.space.check_flat("a map of lags")
    if table.time:
        raise InputError("A map of lags takes samples without a time. Use variogram, with several azimuths.")
    steps = _cell_sides(spacing, observations.places, cells)
    pairs, _, products, _ = cell_sums(observations.places, observations.table, steps, cells)

    dims = (*samples.coords, *PAIR)
    fields = {"gamma": (dims, quotient(products, 2 * pairs)), "pairs": (dims, pairs.astype(int))}
    axes = {
        name: (name, step * np.arange(-cells, cells + 1), {"axis": letter, "units": table.length_unit})
        for name, step, letter in zip(samples.coords, steps, "XYZ", strict=False)
    }
    result = xr.Dataset(fields, axes | _pair_coords(observations.variables))
    return result.transpose(*PAIR, *reversed(samples.coords))


def _cell_sides(spacing: Any, places: np.ndarray, cells: int) -> np.ndarray:
    """The side of a cell of lags along each axis. By default the map reaches a third of the survey's diagonal."""
    ndim = places.shape[1]
    diagonal = np.linalg.norm(np.ptp(places, axis=0))
    sides = as_numbers(diagonal / 3 / cells if spacing is None else spacing)
    if sides is None or sides.shape not in ((), (ndim,)) or (sides <= 0).any():
        raise InputError(f"spacing={spacing!r} cannot be used. Give a positive length, or one for each axis.")
    return np.broadcast_to(sides, ndim)
