"""Combinations of the variables that are uncorrelated at every lag, or nearly (Myers 1994)."""

import numpy as np
import xarray as xr

from bayesgeo.analysis.combinations import matrix_of, variance_of
from bayesgeo.analysis.draws import Field
from bayesgeo.analysis.eigenvectors import descending, leading_signs, matching
from bayesgeo.analysis.joint_rotation import joint_rotation
from bayesgeo.analysis.matrices import PAIR, deviations, diagonals
from bayesgeo.analysis.near_diagonalisation import best_loadings, misfit_and_gradient
from bayesgeo.errors import InputError, whole_number


def _whitening(total: np.ndarray) -> np.ndarray:
    """W with W' total W = I. It has fewer columns if the variables are dependent."""
    sd = deviations(total)
    sd = np.where(sd > 0, sd, 1)
    values, vectors = descending(total / sd[..., None] / sd[..., None, :])
    rank = np.count_nonzero(values, axis=-1).min()
    if not rank:
        raise InputError("These variables do not vary, so they have no factors. Check the data.")
    return vectors[..., :rank] / np.sqrt(values[..., None, :rank]) / sd[..., None]


def _weights(matrices: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Each variable's weight in each factor, as (draws, variables, factors), in no particular order."""
    whitening = _whitening(total)
    whitened = whitening.mT[:, None] @ matrices @ whitening[:, None]
    return whitening @ joint_rotation(whitened)


def _reference_weights(matrices: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The weights for the mean over draws. The factor with the least share in the first matrix comes first."""
    mean_matrices = matrices.mean(axis=0)
    mean_total = total.mean(axis=0)
    weights = _weights(mean_matrices[None], mean_total[None])[0]
    shares = np.diag(weights.T @ mean_matrices[0] @ weights)
    weights = weights[:, np.argsort(shares, kind="stable")]
    mean_sd = deviations(total).mean(axis=0)[:, None]
    correlations = mean_total @ weights / (mean_sd + 1e-300)
    return weights * leading_signs(correlations)


def _relaxed(matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights that are free to let the factors correlate, from those of uncorrelated ones. Variances stay at one."""
    between_factors = weights.mT[:, None] @ matrices @ weights[:, None]
    identity = np.eye(weights.shape[-1])
    mixing = np.linalg.inv([best_loadings(of_draw, identity) for of_draw in between_factors]).mT
    return weights @ (mixing / np.linalg.norm(mixing, axis=1, keepdims=True))


def diagonalise(matrices: np.ndarray, total: np.ndarray, along: str, *, uncorrelated: bool = True) -> dict[str, Field]:
    """Find factors that make some matrices as nearly diagonal as can be, all at once.

    They are ordered by their share in the first matrix, least first, and matched across the draws.

    Parameters
    ----------
    matrices
        (draws, matrices, variables, variables).
    total
        (draws, variables, variables): the covariance under which the factors are uncorrelated, with unit variance.
    along
        The name of the dimension that runs over the matrices.
    uncorrelated
        Whether the factors must be that exactly.
    """
    weights = _weights(matrices, total)
    reference_loadings = total.mean(axis=0) @ _reference_weights(matrices, total)
    for draw, unmatched in enumerate(weights):
        order, signs = matching(reference_loadings.T @ unmatched)
        weights[draw] = unmatched[:, order] * signs

    whitening = weights
    if not uncorrelated:
        weights = _relaxed(matrices, weights)
    loadings = total @ weights @ np.linalg.inv(weights.mT @ total @ weights)
    whitened = whitening.mT[:, None] @ matrices @ whitening[:, None]
    misfits = [misfit_and_gradient(*of_draw)[0] for of_draw in zip(whitened, whitening.mT @ loadings, strict=True)]

    between_factors = weights.mT[:, None] @ matrices @ weights[:, None]
    squares = (between_factors**2).sum(axis=1)
    off_diagonal = squares * (1 - np.eye(squares.shape[-1]))
    sd = deviations(total)[..., None]
    return {
        "weight": (("variate", "factor"), weights),
        "loading": (("variate", "factor"), loadings),
        "factor_correlation": (("variate", "factor"), total @ weights / np.where(sd > 0, sd, np.nan)),
        "diagonal": ((along, "factor"), diagonals(between_factors)),
        "off_diagonal": ((), off_diagonal.sum(axis=(1, 2)) / squares.sum(axis=(1, 2))),
        "misfit": ((), np.array(misfits)),
    }


def min_max(gamma: np.ndarray, total: np.ndarray) -> dict[str, Field]:
    """Factors that are uncorrelated at lag zero and at one other, smoothest first (Switzer and Green 1984)."""
    fields = diagonalise(gamma[:, None], total, "lag")
    _, factor_variograms = fields.pop("diagonal")
    del fields["off_diagonal"], fields["misfit"]
    fields["autocorrelation"] = (("factor",), 1 - factor_variograms[:, 0])
    return fields


def _experimental(variogram: xr.Dataset) -> tuple[xr.DataArray, np.ndarray]:
    """The matrices of an experimental variogram, and the values' covariance matrix as one draw."""
    gamma = matrix_of(variogram)
    if (
        not isinstance(variogram, xr.Dataset)
        or "variance" not in variogram
        or {"direction", "time_lag"} & set(gamma.dims)
    ):
        raise InputError(
            "This takes what bayesgeo.variogram returns, for one direction and time lag. A model has its own methods."
        )
    if gamma.isnull().any(PAIR).all():
        raise InputError(
            "No lag class has pairs for all the variables. Leave out those that share no site with another."
        )
    return gamma, variance_of(variogram, "Use only the samples that have all of them.")[None]


def _dataset(fields: dict[str, Field], gamma: xr.DataArray) -> xr.Dataset:
    """Label the factors of an experimental variogram, whose fields have one draw."""
    without_draws = {name: (dims, values[0]) for name, (dims, values) in fields.items()}
    result = xr.Dataset(without_draws, {"variate": gamma["variate"].to_numpy()})
    return result.assign_coords(factor=1 + np.arange(result.sizes["factor"]))


def diagonalisation(variogram: xr.Dataset, *, uncorrelated: bool = True) -> xr.Dataset:
    """Find the factors that come nearest to diagonalising the experimental variogram matrices of all lags.

    Each lag counts by its number of pairs.

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` returned.
    uncorrelated
        If False, the factors may correlate a little at a point, as in `Coregionalization.diagonalisation`.

    Returns
    -------
    xarray.Dataset
        The fields of `Coregionalization.diagonalisation`, without draws: `weight`, `loading` and `factor_correlation`
        on (variate, factor), the fractions `off_diagonal` and `misfit`, and the factors' variograms as `diagonal` (lag,
        factor).
    """
    gamma, total = _experimental(variogram)
    is_complete = gamma.notnull().all(PAIR).to_numpy()
    root_weights = np.sqrt(variogram["pairs"].min(PAIR).to_numpy()[is_complete])
    weighted = gamma.to_numpy()[is_complete] * root_weights[:, None, None]
    result = _dataset(diagonalise(weighted[None], total, "lag", uncorrelated=uncorrelated), gamma)
    result["diagonal"] = result["diagonal"] / root_weights[:, None]
    return result.assign_coords(lag=gamma["lag"][is_complete]).reindex(lag=gamma["lag"])


def autocorrelation_factors(variogram: xr.Dataset, lag_class: int = 0) -> xr.Dataset:
    """Min/max autocorrelation factors of the data, at one class of an experimental variogram.

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` returned.
    lag_class
        The position of the lag class, counted from 0.

    Returns
    -------
    xarray.Dataset
        The fields of `Coregionalization.autocorrelation_factors`, without draws: `weight`, `loading` and
        `factor_correlation` on (variate, factor), and each factor's `autocorrelation`.
    """
    gamma, total = _experimental(variogram)
    if whole_number("lag_class", lag_class, 0) >= gamma.sizes["lag"] or gamma[lag_class].isnull().any():
        raise InputError(
            f"Lag class {lag_class} does not have pairs for all the variables. Choose another, or widen it."
        )
    return _dataset(min_max(gamma.to_numpy()[[lag_class]], total), gamma)
