"""The kernel's results for one set of parameters, in the terms of kriging."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

NO_DENSITY = (-np.inf, 0.0, 0.0, 0.0)
"""What a solver returns for log p and its three gradients, where the covariance matrix is not positive definite."""


class Inputs(NamedTuple):
    """M, the terms' parities, the values above the drift's columns, and the known error variances."""

    m: np.ndarray
    parity: np.ndarray
    columns: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(
        cls, m: np.ndarray, parity: np.ndarray, values: np.ndarray, design: np.ndarray, noise: np.ndarray
    ) -> "Inputs":
        """Gather the inputs as the contiguous, writable arrays for which the kernel is compiled."""
        columns = np.vstack([values, design.T])
        return cls(*(np.require(array, float, ["C", "W"]) for array in (m, parity, columns, noise)))


@dataclass(frozen=True, eq=False)
class Solution:
    """The likelihood, the drift's estimate and the precision matrix Q's action on the data.

    If the covariance matrix is not positive definite, `log_density` is minus infinity and
    `failed` is the index of the value at which that showed.

    Attributes
    ----------
    coefficients, coefficient_covariance
        The drift's generalised least-squares estimate b, and its covariance matrix.
    weighted_columns
        Q y, above Q times each of the drift's columns.
    precision_diagonal
        The diagonal of Q.
    """

    log_density: float
    failed: int | None
    coefficients: np.ndarray
    coefficient_covariance: np.ndarray
    weighted_columns: np.ndarray
    precision_diagonal: np.ndarray

    @classmethod
    def of(
        cls, log_density: float, failed: int | None, h: np.ndarray, qy: np.ndarray, diagonal: np.ndarray
    ) -> "Solution":
        """Read the drift's estimate and covariance from the kernel's H."""
        if failed is None and not np.isfinite(log_density):
            # No one value is at fault, so the first stands for all.
            failed = 0
        coefficients = -h[0, 1:]
        covariance = h[1:, 1:] - np.outer(coefficients, coefficients)
        return cls(log_density, failed, coefficients, covariance, qy, diagonal)

    @property
    def weighted_residual(self) -> np.ndarray:
        """Q (y - X b)."""
        return self.weighted_columns[0] - self.coefficients @ self.weighted_columns[1:]

    def draw_coefficients(self, normals: np.ndarray) -> np.ndarray:
        """Draws from the drift's posterior, one for each row of standard normal numbers."""
        sd = np.sqrt(self.coefficient_covariance.diagonal())
        eigenvalues, vectors = np.linalg.eigh(self.coefficient_covariance / np.outer(sd, sd))
        roots = np.sqrt(np.maximum(eigenvalues, 0))
        correlated = normals @ (vectors * roots) @ vectors.T
        return self.coefficients + correlated * sd

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each value's error and variance when cokriged from all the others.

        Both are NaN for a value without which the drift is not determined.
        """
        weighted_drift = self.weighted_columns[1:]
        lost_to_drift = (weighted_drift * (self.coefficient_covariance @ weighted_drift)).sum(axis=0)
        precision = self.precision_diagonal - lost_to_drift
        precision[precision < 1e-10 * self.precision_diagonal] = np.nan
        return self.weighted_residual / precision, 1 / precision
