"""A model's curves for a few pairs of variables, at the cost of those alone. Lags join points."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.lccm import CombinationsFamily
from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.terms import Draw, Terms


def covariances(terms: Terms, draw: Draw, vectors: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Each structure's part of C_ij(h), as (structures, pairs, lags). `pairs` holds (i, j) in each row."""
    first, second = pairs.T
    parts = terms.parts(draw)
    weights = parts[:, :, first, second]
    if not terms.family.separates_variables:
        return weights.mT @ terms.kernels(draw, Pairs(Lags.of(vectors)))

    member = np.eye(parts.shape[-1])
    pair, lag = np.indices((len(pairs), len(vectors))).reshape(2, -1)
    kernels = terms.kernels(draw, Pairs(Lags.of(vectors[lag], member[first[pair]], member[second[pair]])))
    return np.einsum("utp,tpl->upl", weights, kernels.reshape(-1, len(pairs), len(vectors)))


def variograms_and_hulls(
    terms: Terms, draws: Sequence[Draw], vectors: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Entries of `Coregionalization.variogram` and of `Coregionalization.hull`, each as (draws, pairs, lags)."""
    first, second = pairs.T
    # A variogram takes the even part, from both orders of its pair. A hull takes the two direct variograms.
    wanted = np.column_stack([np.r_[first, second, first, second], np.r_[second, first, first, second]])
    distinct, place = np.unique(wanted, axis=0, return_inverse=True)
    with_zero = np.vstack([np.zeros(terms.ndim), vectors])

    variograms = []
    hulls = []
    for draw in draws:
        covariance = covariances(terms, draw, with_zero, distinct)
        drops = (covariance[..., :1] - covariance[..., 1:])[:, place.ravel()]
        if isinstance(terms.family, CombinationsFamily):
            drops = drops.sum(axis=0, keepdims=True)
        forward, backward, of_first, of_second = np.split(drops, 4, axis=1)
        variograms.append((forward + backward).sum(axis=0) / 2)
        hulls.append(np.sqrt(np.maximum(of_first, 0) * np.maximum(of_second, 0)).sum(axis=0))
    return np.array(variograms), np.array(hulls)
