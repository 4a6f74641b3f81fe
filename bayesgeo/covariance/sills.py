"""Checks on a sill matrix that a user has typed."""

from typing import Any

import numpy as np

from bayesgeo.errors import InputError

ROUNDING = 0.005
"""How far below zero an eigenvalue of the correlations may lie and still count as rounding.

A singular matrix printed to three decimals can miss by 0.002.
"""


def _correlations(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sd = np.sqrt(np.diag(matrix).real)
    safe = np.where(sd > 0, sd, 1.0)
    return sd, matrix / np.outer(safe, safe)


def as_matrix(sill: Any, label: str) -> tuple[tuple[float, ...], ...]:
    """Check a sill, and return it unchanged but immutable."""
    try:
        matrix = np.atleast_2d(np.asarray(sill, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 1))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(
            f"{label} is not a square matrix of finite numbers. Give a row and a column for each "
            'variable, "free", or a prior such as bayesgeo.priors.LKJ().'
        )
    if (np.diag(matrix) < 0).any():
        raise InputError(
            f"{label} is not positive semi-definite: it has a negative variance in row "
            f"{np.diag(matrix).argmin() + 1}. Make that entry zero or more."
        )
    sd, correlation = _correlations(matrix)
    lopsided = np.abs(correlation - correlation.T)
    if lopsided.max() > ROUNDING:
        i, j = np.unravel_index(lopsided.argmax(), matrix.shape)
        raise InputError(
            f"{label} is not symmetric: row {i + 1}, column {j + 1} holds {matrix[i, j]:g}, and "
            f"row {j + 1}, column {i + 1} holds {matrix[j, i]:g}. Make them equal."
        )
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < -ROUNDING or matrix[sd == 0].any():
        i, j = sorted(np.argsort(-np.abs(vectors[:, 0]))[:2] + 1)
        raise InputError(
            f"{label} is not positive semi-definite: some combination of the variables, mostly "
            f"those of rows {i} and {j}, would have a negative variance. Reduce the cross sills, "
            "or leave the sill out to estimate it."
        )
    return tuple(map(tuple, matrix.tolist()))


def repaired(sill: Any) -> np.ndarray:
    """Remove what rounding did to an accepted sill, and keep its diagonal."""
    matrix = np.array(sill)
    matrix = (matrix + matrix.conj().T) / 2
    sd, correlation = _correlations(matrix)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] > -1e-14:
        return matrix
    _, correlation = _correlations((vectors * np.maximum(values, 0)) @ vectors.conj().T)
    return (correlation + correlation.conj().T) / 2 * np.outer(sd, sd)
