"""Eigenvectors that can be compared between matrices, such as those of different posterior draws.

An eigenvector's sign (or phase, for a Hermitian matrix) is arbitrary, and close eigenvalues change places. So each
set of axes is put in the order and the directions that are most like those of a reference.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

_ABSENT = 1e-10
"""An eigenvalue below this fraction of the largest belongs to a factor that a low rank leaves out."""


def descending(matrices: np.ndarray, absent: float = _ABSENT) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, from the largest down, and eigenvectors. Values under `absent` times the largest become zero."""
    values, vectors = np.linalg.eigh(matrices)
    largest = values[..., -1:]
    values = np.where(values > absent * largest, values, 0)
    return values[..., ::-1], vectors[..., ::-1]


def leading_signs(vectors: np.ndarray) -> np.ndarray:
    """For each column, the factor that makes its first large entry real and positive. They come as a row."""
    size = np.abs(vectors)
    is_large = size >= 0.5 * size.max(axis=-2, keepdims=True)
    first_large = np.take_along_axis(vectors, is_large.argmax(axis=-2, keepdims=True), axis=-2)
    return _to_positive(first_large)


def _to_positive(numbers: np.ndarray) -> np.ndarray:
    """The factors of size one that make numbers real and positive. That of zero is one."""
    return np.sign(numbers + 1e-300).conj()


def reference_axes(matrices: np.ndarray) -> np.ndarray:
    """The eigenvectors of the mean over draws, which run along the first axis."""
    _, vectors = descending(matrices.mean(axis=0))
    return vectors * leading_signs(vectors)


def matching(overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs that make some axes most like a reference, from their inner products (reference, own)."""
    reference, order = linear_sum_assignment(-(np.abs(overlap) ** 2))
    return order, _to_positive(overlap[reference, order])


def matched(reference: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put eigenvalues and eigenvectors in the order and direction of the reference. Zero eigenvalues stay last."""
    overlaps = reference.conj().mT @ vectors
    values = values.copy()
    vectors = vectors.copy()
    for matrix in np.ndindex(values.shape[:-1]):
        rank = np.count_nonzero(values[matrix])
        for part in (slice(rank), slice(rank, None)):
            order, signs = matching(overlaps[matrix][part, part])
            values[matrix][part] = values[matrix][part][order]
            vectors[matrix][:, part] = vectors[matrix][:, part][:, order] * signs
    return values, vectors


def plane_rotation(angle: np.ndarray) -> np.ndarray:
    """The (..., 2, 2) matrices that turn a pair of columns."""
    cosine = np.cos(angle)
    sine = np.sin(angle)
    first_row = np.stack([cosine, -sine], axis=-1)
    second_row = np.stack([sine, cosine], axis=-1)
    return np.stack([first_row, second_row], axis=-2)
