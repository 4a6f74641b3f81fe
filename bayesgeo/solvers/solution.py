"""The kernel's results for one set of parameters, in the terms of kriging."""

from dataclasses import dataclass

import numpy as np

from bayesgeo.solvers import kernel
from bayesgeo.solvers.plan import Plan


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


def solve(
    plan: Plan,
    m: np.ndarray,
    k: np.ndarray,
    parity: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    noise: np.ndarray,
    *,
    precision: bool = True,
) -> Solution:
    """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""
    columns = np.vstack([values, design.T])
    arrays = (np.require(array, float, ["C", "W"]) for array in (m, k, parity, columns, noise))
    level = kernel.PRECISION if precision else kernel.DENSITY
    log_density, _, _, qy, diagonal, h, failed = kernel.run(*arrays, *plan.layout, level)
    coefficients = -h[0, 1:]
    covariance = h[1:, 1:] - np.outer(coefficients, coefficients)
    return Solution(log_density, None if failed < 0 else failed, coefficients, covariance, qy, diagonal)
