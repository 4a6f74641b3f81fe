"""Scalar variograms from a variogram matrix, and the way back (Myers 1994, section 3).

Each function takes experimental variograms, or a model's with their posterior draws.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.sills import as_matrix
from bayesgeo.errors import InputError, check_choice, finite_number

PAIR = ("variate", "variate2")


def matrix_of(variogram: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The variogram matrices, from either kind of result."""
    gamma = variogram.get("gamma") if isinstance(variogram, xr.Dataset) else variogram
    if not isinstance(gamma, xr.DataArray) or not set(PAIR) <= set(gamma.dims):
        raise InputError(
            "This needs what bayesgeo.variogram or coregionalization.variogram returns, with all its variables."
        )
    if not set(gamma["variate"].to_numpy()) <= set(gamma["variate2"].to_numpy()):
        raise InputError("Select the same variables along variate and variate2.")
    return gamma.sel(variate2=gamma["variate"].to_numpy())


def variance_of(variogram: xr.Dataset | xr.DataArray, remedy: str) -> np.ndarray:
    """The covariance matrix of the values, if the variogram holds a valid one."""
    if not isinstance(variogram, xr.Dataset) or "variance" not in variogram or variogram["variance"].isnull().any():
        raise InputError(f"The covariance matrix of these variables is not known. {remedy}")
    matrix = matrix_of(variogram["variance"]).to_numpy()
    sd = np.sqrt(matrix.diagonal()) + 1e-150
    if np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < -1e-9:
        raise InputError(f"These variables were measured at different sites, and their covariances conflict. {remedy}")
    return matrix


def _weighted(gamma: xr.DataArray, metric: np.ndarray) -> xr.DataArray:
    """A gap matters only where its weight is not zero."""
    weights = xr.DataArray(metric, dims=PAIR)
    return (gamma.where(weights != 0, 0) * weights).sum(PAIR, skipna=False).rename("variogram")


def combination(variogram: xr.Dataset | xr.DataArray, weights: Mapping[str, float]) -> xr.DataArray:
    """The variogram of a weighted sum of variables, w' Gamma w, for weights such as ``{"top": 1, "bottom": -1}``."""
    gamma = matrix_of(variogram)
    names = gamma["variate"].to_numpy().tolist()
    if not isinstance(weights, Mapping):
        raise InputError(f"weights={weights!r} cannot be used. Give a dict by variable, such as {{{names[0]!r}: 1}}.")
    for name in weights:
        check_choice("variable", name, names)
    vector = [finite_number(f"weights[{name!r}]", weights.get(name, 0)) for name in names]
    return _weighted(gamma, np.outer(vector, vector))


def multivariable(variogram: xr.Dataset | xr.DataArray, metric: Any = None) -> xr.DataArray:
    """Bourgault and Marcotte's multivariable variogram: the trace of `metric` times Gamma.

    By default the metric is the inverse of the values' covariance matrix, so the sill is about the number of
    variables. A model's variogram does not hold that matrix, so it needs a metric.
    """
    gamma = matrix_of(variogram)
    if metric is None:
        variance = variance_of(variogram, "Give a metric, such as the identity.")
        sd = np.sqrt(variance.diagonal())
        scale = np.outer(*[np.where(sd > 0, sd, 1)] * 2)
        metric = np.linalg.pinv(variance / scale, rcond=1e-10, hermitian=True) / scale
    elif np.shape(as_matrix(metric, "The metric")) != (size := gamma.sizes["variate"], size):
        raise InputError(f"The metric must be a {size} x {size} matrix, in the order of the variables.")
    return _weighted(gamma, np.atleast_2d(np.asarray(as_numbers(metric))))


def cross_from_sums(of_sum: Any, of_difference: Any) -> Any:
    """The cross-variogram of two variables, from the variograms of their sum and of their difference."""
    plus, minus = (x.get("gamma", x) if isinstance(x, xr.Dataset) else x for x in (of_sum, of_difference))
    plus, minus = (
        x.squeeze([d for d in PAIR if x.sizes.get(d) == 1], drop=True) if isinstance(x, xr.DataArray) else as_numbers(x)
        for x in (plus, minus)
    )
    if plus is None or minus is None or plus.shape != minus.shape or (difference := plus - minus).shape != plus.shape:
        raise InputError(
            "Give the variograms of the sum and of the difference: of one variable each, on the same lags."
        )
    return difference / 4
