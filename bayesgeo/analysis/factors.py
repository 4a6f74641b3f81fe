"""Principal components of each coregionalization matrix, aligned across posterior draws."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesgeo.covariance.family import Factors

_ABSENT = 1e-10
"""An eigenvalue below this fraction of the largest belongs to a factor that a low rank leaves out."""


def _descending(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrices)
    return np.where(values > _ABSENT * values[..., -1:], values, 0)[..., ::-1], vectors[..., ::-1]


def _reference(matrices: np.ndarray) -> np.ndarray:
    """The axes of the mean matrix, each with its first large entry real and positive."""
    _, vectors = _descending(matrices.mean(axis=0))
    size = np.abs(vectors)
    lead = np.take_along_axis(
        vectors, (size > 0.5 * size.max(axis=-2, keepdims=True)).argmax(axis=-2, keepdims=True), -2
    )
    return vectors * np.sign(lead).conj()


def principal_factors(sills: np.ndarray, *, normed: bool) -> Factors:
    """Decompose sills given as (draws, structures, variables, variables).

    An eigenvector's sign (or phase, for Hermitian sills) is arbitrary, and close eigenvalues change
    places from draw to draw. So each draw's axes are matched to those of the mean matrix, or their
    maps would average to zero.
    If `normed`, each variable is first divided by its total standard deviation.
    """
    variance = np.median(np.einsum("duii->di", sills.real), axis=0)
    sd = np.sqrt(variance) if normed else np.ones_like(variance)
    matrices = sills / np.outer(sd, sd)
    values, vectors = _descending(matrices)
    reference = _reference(matrices)
    for at in np.ndindex(values.shape[:2]):
        rank = np.count_nonzero(values[at])
        overlap = reference[at[1]][:, :rank].conj().T @ vectors[at][:, :rank]
        own, match = linear_sum_assignment(-(np.abs(overlap) ** 2))
        values[at][:rank] = values[at][match]
        vectors[at][:, :rank] = vectors[at][:, match] * np.sign(overlap[own, match] + 1e-300).conj()
    roots = np.sqrt(values)[..., None, :]
    scores = np.divide(vectors, roots, out=np.zeros_like(vectors), where=roots > 0).mT.conj() / sd
    total = values.sum(axis=-1, keepdims=True)
    return Factors(sd[:, None] * vectors * roots, scores, values / np.where(total > 0, total, 1))
