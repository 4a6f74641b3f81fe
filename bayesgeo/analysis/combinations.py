"""Scalar variograms from a variogram matrix, and the way back (Myers 1994, section 3).

Each function takes experimental variograms, or a model's with their posterior draws.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.matrices import PAIR
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.sills import as_matrix
from bayesgeo.errors import InputError, check_choice, finite_number


def matrix_of(variogram: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The matrices of an experimental or a model's variogram, with the same variables along both dimensions."""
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
    least_eigenvalue = np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0]
    if least_eigenvalue < -1e-9:
        raise InputError(f"These variables were measured at different sites, and their covariances conflict. {remedy}")
    return matrix


def _weighted(gamma: xr.DataArray, metric: np.ndarray) -> xr.DataArray:
    """The weighted sum of the entries of each matrix. A gap matters only where its weight is not zero."""
    weights = xr.DataArray(metric, dims=PAIR)
    return (gamma.where(weights != 0, 0) * weights).sum(PAIR, skipna=False).rename("variogram")


def combination(variogram: xr.Dataset | xr.DataArray, weights: Mapping[str, float]) -> xr.DataArray:
    """The variogram of a weighted sum of variables, w' Gamma w.

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` or `Coregionalization.variogram` returned, with all its variables.
    weights
        The weights by variable, such as ``{"top": 1, "bottom": -1}``. A variable that is left out has none.

    Returns
    -------
    xarray.DataArray
        In the squared units of the sum, with the variogram's dimensions but for `variate` and `variate2`.
    """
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

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` or `Coregionalization.variogram` returned, with all its variables.
    metric
        A matrix, in the order of the variables. By default it is the inverse of the values' covariance matrix, so the
        sill is about the number of variables. A model's variogram does not hold that matrix, so it needs a metric.

    Returns
    -------
    xarray.DataArray
        With the variogram's dimensions but for `variate` and `variate2`. Under the default metric it has no units.
    """
    gamma = matrix_of(variogram)
    if metric is None:
        variance = variance_of(variogram, "Give a metric, such as the identity.")
        return _weighted(gamma, _generalised_inverse(variance))
    size = gamma.sizes["variate"]
    if np.shape(as_matrix(metric, "The metric")) != (size, size):
        raise InputError(f"The metric must be a {size} x {size} matrix, in the order of the variables.")
    return _weighted(gamma, np.atleast_2d(np.asarray(as_numbers(metric))))


def _generalised_inverse(covariance: np.ndarray) -> np.ndarray:
    """Invert by way of the correlations, so that the variables' units do not decide what counts as singular."""
    sd = np.sqrt(covariance.diagonal())
    sd = np.where(sd > 0, sd, 1)
    scale = np.outer(sd, sd)
    return np.linalg.pinv(covariance / scale, rcond=1e-10, hermitian=True) / scale


def cross_from_sums(of_sum: Any, of_difference: Any) -> Any:
    """The cross-variogram of two variables, from the variograms of their sum and of their difference.

    Parameters
    ----------
    of_sum, of_difference
        The two variograms, each of one variable and on the same lags: what `bayesgeo.variogram` returned, a DataArray,
        or plain numbers.

    Returns
    -------
    xarray.DataArray or numpy.ndarray
        A quarter of the first less the second, along the same lags and in the same units. Plain numbers give a plain
        array.

    Examples
    --------
    >>> cross_from_sums([6, 10], [2, 2]).tolist()
    [1.0, 2.0]
    """
    plus = _direct_variogram(of_sum)
    minus = _direct_variogram(of_difference)
    if plus is not None and minus is not None and plus.shape == minus.shape:
        difference = plus - minus
        # Labelled arrays on different lags keep only those that they share.
        if difference.shape == plus.shape:
            return difference / 4
    raise InputError("Give the variograms of the sum and of the difference: of one variable each, on the same lags.")


def _direct_variogram(given: Any) -> Any:
    """One variable's variogram, without the dimensions that name it. None if `given` holds no numbers."""
    if isinstance(given, xr.Dataset):
        given = given.get("gamma", given)
    if isinstance(given, xr.DataArray):
        return given.squeeze([dim for dim in PAIR if given.sizes.get(dim) == 1], drop=True)
    return as_numbers(given)
