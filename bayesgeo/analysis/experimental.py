"""Variograms and covariances of the data themselves. A class with no pairs is NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.analysis.lag_classes import LagClasses, cell_sums
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.indicators import Indicators, classified
from bayesgeo.data.means import Mean
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, check_choice, count, warn, whole_number
from bayesgeo.problem.observation import recoding
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.recoding import TransformSetting


def quotient(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, with NaN where the bottom is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom > 0, top / bottom, np.nan)


def _observed(samples: Samples, transform: TransformSetting, mean: Mean | None) -> Observations:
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
    return {"variate": list(names), "variate2": list(names)}


def variogram_of(observations: Observations, table: np.ndarray, classes: LagClasses) -> xr.Dataset:
    """See `variogram`. `table` is (samples, variables)."""
    pairs, distance, products, squares = classes.sums(observations.places, table, increments=True)
    fields = {"gamma": quotient(products, 2 * pairs), "distance": quotient(distance, pairs), "pairs": pairs.astype(int)}
    fields["codispersion"] = quotient(products, np.sqrt(squares * squares.mT)).clip(-1, 1)
    result = classes.label(fields, _pair_coords(observations.variables))
    result["variance"] = ("variate", "variate2"), pd.DataFrame(table).cov(min_periods=2).to_numpy()
    result["lag"].attrs["units"] = observations.samples.length_unit
    return result.assign_attrs(extent=np.ptp(observations.places, axis=0))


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
    return (
        isinstance(variogram, xr.Dataset)
        and "variance" in variogram
        and {"lag", *_pair_coords([])} <= set(variogram.dims)
    )


def variogram(
    samples: Samples,
    edges: Any = None,
    azimuth: Any = None,
    tolerance: float | None = None,
    *,
    dip: Any = None,
    bandwidth: float | None = None,
    transform: TransformSetting = None,
    mean: Mean | None = None,
) -> xr.Dataset:
    """The direct and cross variograms: half the mean product of two variables' increments.

    A pair of samples counts once, and only for the variables that both of them have.

    Parameters
    ----------
    edges
        Rising distances. A class holds the lags above one edge and up to the next, and one that starts at 0
        holds replicates too. A number gives so many classes up to a third of the survey's diagonal: 15 by default.
    azimuth, dip
        A direction in degrees, clockwise from +y and above the horizontal. Lists add the dimension `direction`.
    tolerance, bandwidth
        How far a lag may stray from the direction: an angle on either side (22.5 by default), and a distance.
    transform, mean
        As for a model. A drift is fitted by ordinary least squares, and taken off.

    Returns
    -------
    xarray.Dataset
        On (lag, variate, variate2): `gamma`, the mean `distance`, the number of `pairs`, and the `codispersion`,
        which is the increments' correlation. `variance` is the covariance matrix of the values.

    Examples
    --------
    >>> line = Samples(pd.DataFrame({"x": [0, 1, 2], "a": [0, 2, 6]}), "x", "a")
    >>> variogram(line, edges=[0, 1, 2, 3])["gamma"].values.ravel().tolist()
    [5.0, 18.0, nan]
    """
    observations = _observed(samples, transform, mean)
    classes = LagClasses.of(table_of(samples), edges, azimuth, tolerance, dip, bandwidth)
    return variogram_of(observations, observations.table, classes)


def cross_covariance(
    samples: Samples,
    edges: Any = None,
    azimuth: Any = None,
    tolerance: float | None = None,
    *,
    dip: Any = None,
    bandwidth: float | None = None,
    transform: TransformSetting = None,
    mean: Mean | None = None,
) -> xr.Dataset:
    """Covariances of Z_i(x + h) with Z_j(x), over signed lags. The variables need share no site.

    The arguments are those of `variogram`. Lags have a sign along a direction, or in one dimension; otherwise
    the result is the even part. Lag 0 is that of each sample with itself.

    Returns
    -------
    xarray.Dataset
        On (lag, variate, variate2): the `covariance` about the overall means; the `noncentred` one; the
        `nonergodic` one and the `correlogram`, from each class's own means and variances; the `pseudo_variogram`,
        half the mean squared difference; the signed `distance`; and the number of `pairs`.
    """
    observations = _observed(samples, transform, mean)
    classes = LagClasses.of(table_of(samples), edges, azimuth, tolerance, dip, bandwidth)
    level = np.nanmean(observations.table, axis=0)
    table, level = observations.table - level, level + observations.centre
    ahead, z, known = (
        classes.sums(observations.places, table, increments=False),
        np.nan_to_num(table),
        1.0 * ~np.isnan(table),
    )
    same = [
        a.T @ b for a, b in ((known, known), (0 * z, z), (z, z), (z * z, known), (known, z * z), (z, known), (known, z))
    ]
    behind = ahead[[0, 1, 2, 4, 3, 6, 5], :, ::-1].mT
    behind[1] *= -1
    pairs, *sums = np.concatenate(
        [behind, np.broadcast_to(np.array(same)[:, None, None], ahead[:, :, :1].shape), ahead], axis=2
    )
    distance, product, head_square, tail_square, head, tail = (quotient(each, pairs) for each in sums)
    first, second, scale = level[:, None], level, 1e-12 * np.nanvar(table, axis=0)
    variances = np.where(head_square - head**2 > scale[:, None], head_square - head**2, 0) * np.where(
        tail_square - tail**2 > scale, tail_square - tail**2, 0
    )
    fields = {
        "covariance": product,
        "noncentred": product + first * tail + second * head + first * second,
        "nonergodic": product - head * tail,
        "correlogram": quotient(product - head * tail, np.sqrt(variances)).clip(-1, 1),
        "pseudo_variogram": (head_square + tail_square + (first - second) ** 2) / 2
        - product
        + (first - second) * (head - tail),
        "distance": distance,
        "pairs": pairs.astype(int),
    }
    middle = (classes.edges[1:] + classes.edges[:-1]) / 2
    result = classes.label(fields, _pair_coords(observations.variables), np.r_[-middle[::-1], 0, middle])
    result["lag"].attrs["units"] = table_of(samples).length_unit
    return result


def variogram_map(
    samples: Samples,
    spacing: Any = None,
    cells: int = 7,
    *,
    transform: TransformSetting = None,
    mean: Mean | None = None,
) -> xr.Dataset:
    """The variograms on a lattice of lag vectors, which shows anisotropy.

    `spacing` is the side of a cell, or one for each axis, and there are so many `cells` on each side of the
    origin. The result has `gamma` and `pairs` on (variate, variate2) and the samples' axes, y before x.
    """
    observations, cells = _observed(samples, transform, mean), whole_number("cells", cells)
    table_of(samples).space.check_flat("a map of lags")
    places = observations.places
    steps = as_numbers(np.linalg.norm(np.ptp(places, axis=0)) / 3 / cells if spacing is None else spacing)
    if steps is None or steps.shape not in ((), places.shape[1:]) or (steps <= 0).any():
        raise InputError(f"spacing={spacing!r} cannot be used. Give a positive length, or one for each axis.")
    steps = np.broadcast_to(steps, places.shape[1])
    pairs, _, products, _ = cell_sums(places, observations.table, steps, cells)
    dims = (*samples.coords, "variate", "variate2")
    axes = {
        name: (name, step * np.arange(-cells, cells + 1), {"axis": letter, "units": table_of(samples).length_unit})
        for name, step, letter in zip(samples.coords, steps, "XYZ", strict=False)
    }
    fields = {"gamma": (dims, quotient(products, 2 * pairs)), "pairs": (dims, pairs.astype(int))}
    return xr.Dataset(fields, axes | _pair_coords(observations.variables)).transpose(*dims[-2:], *samples.coords[::-1])


def border_effects(
    samples: Samples,
    variable: str,
    cutoffs: Sequence[float] | None = None,
    *,
    edges: Any = None,
    azimuth: Any = None,
    tolerance: float | None = None,
    dip: Any = None,
    bandwidth: float | None = None,
) -> xr.Dataset:
    """Ratios of indicator variograms, which are flat where there is no border effect (Rivoirard 2003, 8.2 to 8.4).

    `variable` has classes, or is cut into them at `cutoffs`. The other arguments are those of `variogram`.

    Returns
    -------
    xarray.Dataset
        `transition` (lag, category, category2): the chance of being in the second class, on leaving the first.
        `nested`, on the same: the chance of the second class or a later one, on passing from below the first to it
        or beyond. `contrast` (lag, category, variate): how much each numeric variable rises on entering the class.
    """
    if not isinstance(samples, Samples):
        raise InputError(f"border_effects needs Samples, not {type(samples).__name__}.")
    check_choice("variable", variable, samples.variables)
    labels, number = classified(table_of(samples), samples.variables.index(variable), Indicators(cutoffs).cutoffs)
    size, numeric = len(labels), [name not in samples.classes for name in samples.variables]
    coded = np.where(number[:, None] >= 0, np.hstack([np.eye(size), np.tri(size)])[number], np.nan)
    classes = LagClasses.of(table_of(samples), edges, azimuth, tolerance, dip, bandwidth)
    values = np.where(table_of(samples).side == 0, table_of(samples).values, np.nan)[:, numeric]
    pairs, distance, products, squares = classes.sums(
        table_of(samples).places, np.hstack([coded, values]), increments=True
    )
    ratios, own, beyond = quotient(products, squares), slice(size), slice(size, 2 * size)
    fields = {
        "transition": np.where(np.eye(size), np.nan, 0 - ratios[..., own, own]),
        "nested": np.where(np.tri(size), np.nan, ratios[..., beyond, beyond]),
    }
    names = {"category": list(labels), "variate": np.array(samples.variables)[numeric]}
    result = classes.label(fields, {"category": list(labels), "category2": list(labels)})
    result.update(classes.label({"contrast": ratios[..., own, 2 * size :]}, names))
    result.update(
        classes.label({"distance": quotient(distance, pairs)[..., 0, 0], "pairs": pairs[..., 0, 0].astype(int)}, {})
    )
    result["lag"].attrs["units"] = table_of(samples).length_unit
    return result
