"""Combinations of the variables that are uncorrelated at every lag, or nearly (Myers 1994)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesgeo.analysis.combinations import PAIR, matrix_of, variance_of
from bayesgeo.analysis.factors import descending, leading_signs, matching, plane_rotation
from bayesgeo.errors import InputError, whole_number

type Fields = dict[str, tuple[Sequence[str], np.ndarray]]


def _whitening(total: np.ndarray) -> np.ndarray:
    """W with W' total W = I. It has fewer columns if the variables are dependent."""
    sd = np.sqrt(np.einsum("...ii->...i", total))
    sd = np.where(sd > 0, sd, 1)
    values, vectors = descending(total / sd[..., None] / sd[..., None, :])
    rank = np.count_nonzero(values, axis=-1).min()
    if not rank:
        raise InputError("These variables do not vary, so they have no factors. Check the data.")
    return vectors[..., :rank] / np.sqrt(values[..., None, :rank]) / sd[..., None]


def _joint_rotation(matrices: np.ndarray) -> np.ndarray:
    """The rotations that leave the least off the diagonals of (draws, matrices, p, p).

    Each pair of axes is turned by its best angle, in sweeps (Cardoso and Souloumiac 1996).
    """
    size, matrices = matrices.shape[-1], matrices.copy()
    rotation = np.tile(np.eye(size), (len(matrices), 1, 1))
    for _ in range(200):
        largest = 0.0
        for pair in np.transpose(np.triu_indices(size, 1)):
            i, j = pair
            pull = ((matrices[..., i, i] - matrices[..., j, j] + 2j * matrices[..., i, j]) ** 2).sum(axis=1)
            angle = np.angle(pull) / 4 * (np.abs(pull) > 1e-24)
            turn = plane_rotation(angle)
            rotation[..., pair] = rotation[..., pair] @ turn
            matrices[..., pair] = matrices[..., pair] @ turn[:, None]
            matrices[..., pair, :] = turn[:, None].mT @ matrices[..., pair, :]
            largest = max(largest, np.abs(angle).max())
        if largest < 1e-10:
            break
    return rotation


def _weights(matrices: np.ndarray, total: np.ndarray) -> np.ndarray:
    white = _whitening(total)
    return white @ _joint_rotation(white.mT[:, None] @ matrices @ white[:, None])


def diagonalise(matrices: np.ndarray, total: np.ndarray, along: str) -> Fields:
    """Find factors of unit variance under `total` (draws, p, p) that diagonalise (draws, matrices, p, p).

    They are ordered by their share in the first matrix, least first, and matched across the draws.
    """
    middle, sd = total.mean(axis=0), np.sqrt(np.einsum("dii->di", total))[..., None]
    reference, weights = _weights(matrices.mean(axis=0)[None], middle[None])[0], _weights(matrices, total)
    reference = reference[:, np.argsort(np.diag(reference.T @ matrices[:, 0].mean(axis=0) @ reference), kind="stable")]
    reference = reference * leading_signs(middle @ reference / (sd.mean(axis=0) + 1e-300))
    for draw, own in enumerate(weights):
        order, signs = matching(reference.T @ middle @ own)
        weights[draw] = own[:, order] * signs
    turned = weights.mT[:, None] @ matrices @ weights[:, None]
    squares = (turned**2).sum(axis=1)
    left = (squares * (1 - np.eye(squares.shape[-1]))).sum(axis=(1, 2)) / squares.sum(axis=(1, 2))
    return {
        "weight": (("variate", "factor"), weights),
        "loading": (("variate", "factor"), total @ weights),
        "factor_correlation": (("variate", "factor"), total @ weights / np.where(sd > 0, sd, np.nan)),
        "diagonal": ((along, "factor"), np.einsum("...ii->...i", turned)),
        "off_diagonal": ((), left),
    }


def min_max(gamma: np.ndarray, total: np.ndarray) -> Fields:
    """Factors that are uncorrelated at lag zero and at one other, smoothest first (Switzer and Green 1984)."""
    fields = diagonalise(gamma[:, None], total, "lag")
    fields["autocorrelation"] = ("factor",), 1 - fields.pop("diagonal")[1][:, 0]
    del fields["off_diagonal"]
    return fields


def _experimental(variogram: xr.Dataset) -> tuple[xr.DataArray, np.ndarray]:
    """The variogram matrices that have no gap, and the values' covariance matrix."""
    gamma = matrix_of(variogram)
    if not isinstance(variogram, xr.Dataset) or "variance" not in variogram or "direction" in gamma.dims:
        raise InputError(
            "This takes what bayesgeo.variogram returns, for one direction. A model has methods of its own."
        )
    if gamma.isnull().any(PAIR).all():
        raise InputError(
            "No lag class has pairs for all the variables. Leave out those that share no site with another."
        )
    return gamma, variance_of(variogram, "Use only the samples that have all of them.")[None]


def _dataset(fields: Fields, gamma: xr.DataArray) -> xr.Dataset:
    result = xr.Dataset(
        {name: (dims, x[0]) for name, (dims, x) in fields.items()}, {"variate": gamma["variate"].to_numpy()}
    )
    return result.assign_coords(factor=1 + np.arange(result.sizes["factor"]))


def diagonalisation(variogram: xr.Dataset) -> xr.Dataset:
    """Factors that come nearest to diagonalising the experimental variogram matrices of all lags.

    Each lag counts by its number of pairs. The result is that of `Coregionalization.diagonalisation`, with the
    factors' variograms as `diagonal`.
    """
    gamma, total = _experimental(variogram)
    whole = gamma.notnull().all(PAIR).to_numpy()
    scale = np.sqrt(variogram["pairs"].min(PAIR).to_numpy()[whole])
    result = _dataset(diagonalise((gamma.to_numpy()[whole] * scale[:, None, None])[None], total, "lag"), gamma)
    result["diagonal"] = result["diagonal"] / scale[:, None]
    return result.assign_coords(lag=gamma["lag"][whole]).reindex(lag=gamma["lag"])


def autocorrelation_factors(variogram: xr.Dataset, lag_class: int = 0) -> xr.Dataset:
    """Min/max autocorrelation factors of the data, at one class of an experimental variogram, by its position.

    The result is that of `Coregionalization.autocorrelation_factors`.
    """
    gamma, total = _experimental(variogram)
    if whole_number("lag_class", lag_class, 0) >= gamma.sizes["lag"] or gamma[lag_class].isnull().any():
        raise InputError(
            f"Lag class {lag_class} does not have pairs for all the variables. Choose another, or widen it."
        )
    return _dataset(min_max(gamma.to_numpy()[[lag_class]], total), gamma)
