"""Principal components of each coregionalization matrix, aligned across posterior draws."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

_ABSENT = 1e-10
"""An eigenvalue below this fraction of the largest belongs to a factor that a low rank leaves out."""


class Factors(NamedTuple):
    """Factors of unit variance. All fields start with the dimensions (draws, structures).

    Attributes
    ----------
    loadings
        (..., variables, factors): components = loadings @ factors.
    scores
        (..., factors, variables): factors = scores @ components.
    explained
        (..., factors): the fraction of the structure's variance.
    """

    loadings: np.ndarray
    scores: np.ndarray
    explained: np.ndarray


def _descending(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrices)
    return np.where(values > _ABSENT * values[..., -1:], values, 0)[..., ::-1], vectors[..., ::-1]


def _reference(matrices: np.ndarray) -> np.ndarray:
    """The axes of the mean matrix, each with its first large entry positive."""
    _, vectors = _descending(matrices.mean(axis=0))
    size = np.abs(vectors)
    lead = np.take_along_axis(
        vectors, (size > 0.5 * size.max(axis=-2, keepdims=True)).argmax(axis=-2, keepdims=True), -2
    )
    return vectors * np.sign(lead)


def principal_factors(sills: np.ndarray, *, normed: bool) -> Factors:
    """Decompose sills given as (draws, structures, variables, variables).

    An eigenvector's sign is arbitrary, and close eigenvalues change places from draw to draw. So
    each draw's axes are matched to those of the mean matrix, or their maps would average to zero.
    If `normed`, each variable is first divided by its total standard deviation.
    """
    variance = np.median(np.einsum("duii->di", sills), axis=0)
    sd = np.sqrt(variance) if normed else np.ones_like(variance)
    matrices = sills / np.outer(sd, sd)
    values, vectors = _descending(matrices)
    reference = _reference(matrices)
    for at in np.ndindex(values.shape[:2]):
        rank = np.count_nonzero(values[at])
        overlap = reference[at[1]][:, :rank].T @ vectors[at][:, :rank]
        own, match = linear_sum_assignment(-(overlap**2))
        values[at][:rank] = values[at][match]
        vectors[at][:, :rank] = vectors[at][:, match] * np.where(overlap[own, match] < 0, -1, 1)
    roots = np.sqrt(values)[..., None, :]
    scores = np.divide(vectors, roots, out=np.zeros_like(vectors), where=roots > 0).mT / sd
    total = values.sum(axis=-1, keepdims=True)
    return Factors(sd[:, None] * vectors * roots, scores, values / np.where(total > 0, total, 1))
