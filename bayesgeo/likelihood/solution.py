"""The kernel's results for one set of parameters, in the terms of kriging."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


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
        return cls(*(np.require(x, float, ["C", "W"]) for x in (m, parity, np.vstack([values, design.T]), noise)))


@dataclass(frozen=True, eq=False)
class Solution:
    """The likelihood, the drift's estimate and the precision matrix Q's action on the data.

    If the covariance matrix is not positive definite, `log_density` is minus infinity and
    `failed` is the index of the value at which that showed.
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
        """From the kernel's H."""
        failed = failed if failed is not None or np.isfinite(log_density) else 0
        return cls(log_density, failed, -h[0, 1:], h[1:, 1:] - np.outer(h[0, 1:], h[0, 1:]), qy, diagonal)

    @property
    def weighted_residual(self) -> np.ndarray:
        """Q (y - X b)."""
        return self.weighted_columns[0] - self.coefficients @ self.weighted_columns[1:]

    def draw_coefficients(self, normals: np.ndarray) -> np.ndarray:
        """Draws from the drift's posterior, one for each row of standard normal numbers."""
        sd = np.sqrt(self.coefficient_covariance.diagonal())
        values, vectors = np.linalg.eigh(self.coefficient_covariance / np.outer(sd, sd))
        return self.coefficients + normals @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * sd

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each value's error and variance when cokriged from all the others.

        Both are NaN for a value without which the drift is not determined.
        """
        qx = self.weighted_columns[1:]
        precision = self.precision_diagonal - (qx * (self.coefficient_covariance @ qx)).sum(axis=0)
        precision[precision < 1e-10 * self.precision_diagonal] = np.nan
        return self.weighted_residual / precision, 1 / precision
