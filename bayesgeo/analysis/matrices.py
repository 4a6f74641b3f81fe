"""Covariance matrices between variables, held in the last two axes of an array."""

import numpy as np

PAIR = ("variate", "variate2")
"""The names of those two axes in a labelled result."""


def quotient(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, with NaN where the bottom is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom > 0, top / bottom, np.nan)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """The diagonal of each matrix."""
    return np.einsum("...ii->...i", matrices)


def deviations(covariance: np.ndarray) -> np.ndarray:
    """The standard deviations. A variance that rounding has left below zero counts as zero."""
    return np.sqrt(np.maximum(diagonals(covariance), 0))


def perfect_covariance(covariance: np.ndarray) -> np.ndarray:
    """What each entry would be if the variables correlated perfectly: the product of their standard deviations."""
    sd = deviations(covariance)
    return sd[..., :, None] * sd[..., None, :]


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """The correlation matrices, with NaN for a variable that has no variance."""
    return quotient(covariance, perfect_covariance(covariance)).clip(-1, 1)
