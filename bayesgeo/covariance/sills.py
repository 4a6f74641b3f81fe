"""Checks on the sill matrices that a user types."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.covariance.numbers import as_numbers, frozen
from bayesgeo.errors import InputError

ROUNDING = 0.005
"""How far below zero an eigenvalue of the correlations may lie and still count as rounding.

A singular matrix printed to three decimals can miss by 0.002.
"""


def _sd_and_correlations(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a covariance matrix. The row of a variable with no variance is left as it is."""
    sd = np.sqrt(np.diag(matrix).real)
    divisor = np.where(sd > 0, sd, 1.0)
    return sd, matrix / np.outer(divisor, divisor)


def _hermitian_part(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.conj().T) / 2


def labels_of(matrix: Any) -> list[str] | None:
    """The names along the rows of a DataFrame or DataArray, if it has any."""
    if isinstance(matrix, xr.DataArray) and matrix.ndim == 2:
        matrix = matrix.to_pandas()
    if isinstance(matrix, pd.DataFrame) and all(isinstance(label, str) for label in matrix.index):
        return list(matrix.index)
    return None


def as_matrix(sill: Any, label: str) -> tuple[tuple[complex, ...], ...]:
    """Check a sill, and return it unchanged but immutable."""
    numbers = as_numbers(sill)
    matrix = None if numbers is None else np.atleast_2d(numbers)
    if matrix is None or matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{label} is not a square matrix of finite numbers. Give a row and a column for each "
            'variable, "free", or a prior such as bayesgeo.priors.LKJ().'
        )
    _check_variances(matrix, label)
    _check_symmetric(matrix, label)
    _check_semi_definite(matrix, label)
    return frozen(matrix)


def _check_variances(matrix: np.ndarray, label: str) -> None:
    variances = np.diag(matrix).real
    if (variances < 0).any():
        raise InputError(
            f"{label} is not positive semi-definite: it has a negative variance in row "
            f"{variances.argmin() + 1}. Make that entry zero or more."
        )


def _check_symmetric(matrix: np.ndarray, label: str) -> None:
    _, correlations = _sd_and_correlations(matrix)
    asymmetry = np.abs(correlations - correlations.conj().T)
    if asymmetry.max() > ROUNDING:
        row, column = np.unravel_index(asymmetry.argmax(), matrix.shape)
        raise InputError(
            f"{label} is not symmetric: row {row + 1}, column {column + 1} holds {matrix[row, column]:g}, and "
            f"row {column + 1}, column {row + 1} holds {matrix[column, row]:g}. Make them equal, or conjugate if "
            "complex."
        )


def _check_semi_definite(matrix: np.ndarray, label: str) -> None:
    sd, correlations = _sd_and_correlations(matrix)
    values, vectors = np.linalg.eigh(_hermitian_part(correlations))
    has_cross_sill_without_variance = matrix[sd == 0].any()
    if values[0] < -ROUNDING or has_cross_sill_without_variance:
        heaviest = np.argsort(-np.abs(vectors[:, 0]))[:2]
        first, second = sorted(heaviest + 1)
        raise InputError(
            f"{label} is not positive semi-definite: some combination of the variables, mostly "
            f"those of rows {first} and {second}, would have a negative variance. Reduce the cross sills, "
            "or leave the sill out to estimate it."
        )


def repaired(sill: Any) -> np.ndarray:
    """Remove what rounding did to an accepted sill, and keep its diagonal."""
    matrix = _hermitian_part(np.array(sill))
    sd, correlations = _sd_and_correlations(matrix)
    values, vectors = np.linalg.eigh(correlations)
    if values[0] > -1e-14:
        return matrix
    semi_definite = (vectors * np.maximum(values, 0)) @ vectors.conj().T
    _, correlations = _sd_and_correlations(semi_definite)
    return _hermitian_part(correlations) * np.outer(sd, sd)


def root(matrix: np.ndarray) -> np.ndarray:
    """A square factor F of a positive semi-definite matrix F F', which scales with the variables."""
    sd, correlations = _sd_and_correlations(matrix)
    values, vectors = np.linalg.eigh(correlations)
    return sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
