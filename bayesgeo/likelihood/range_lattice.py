"""A separable likelihood, interpolated in the range, so that a gradient needs no new eigendecomposition.

The sites' matrix R depends on the range alone. It is decomposed at a lattice of log ranges, as the sampler comes to
them. log p is the cubic through its exact values at the four nearest, and the gradient is that of this cubic.

All variables must have the same drift terms X. In the basis of `separable`, each factor j is then a regression of its
own, with the precision P_j = D - DX (X'DX)^-1 X'D for D = diag(1 / v_j).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import eigh

from bayesgeo.likelihood.separable import Separable, is_positive_definite
from bayesgeo.likelihood.solution import NO_DENSITY

_FEWEST_SITES = 150
_KEPT_NODES = 256

_STEP = 0.03
"""The spacing of the nodes, in log range."""

_CUBIC = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))
"""From four neighbouring values to the coefficients of 1, t, t^2 and t^3."""

type _Kernels = Callable[[float], np.ndarray]
"""k at a range."""


class RangeLattice:
    """The likelihood as a function of M and the range.

    `values` is (variables, sites) and `drift` (terms, sites). The lattice runs through the range `unit`.
    """

    def __init__(
        self, solver: Separable, values: np.ndarray, drift: np.ndarray, kernels: _Kernels, unit: float
    ) -> None:
        self._solver = solver
        self._values = values
        self._drift = drift
        self._kernels = kernels
        self._unit = unit
        self._decomposed = lru_cache(_KEPT_NODES)(self._decompose)

    @classmethod
    def of(
        cls, solver: Separable, values: np.ndarray, design: np.ndarray, kernels: _Kernels, unit: float
    ) -> "RangeLattice | None":
        """The lattice, or None if the variables' drifts differ or there are too few sites for it to pay."""
        sites = len(solver.table)
        if sites < _FEWEST_SITES:
            return None
        variables = len(values) // sites
        design = design[solver.rows]
        first_drift = design[:sites, : design.shape[1] // variables]
        if not np.array_equal(design, np.kron(np.eye(variables), first_drift)):
            return None
        return cls(solver, values[solver.rows].reshape(variables, sites), first_drift.T, kernels, unit)

    def _decompose(self, node: int) -> tuple[np.ndarray, ...]:
        """The eigenvalues of R at a node, and the values and the drift in the basis of its eigenvectors."""
        k = self._kernels(self._unit * np.exp(node * _STEP))
        eigenvalues, eigenvectors = np.linalg.eigh(k[self._solver.spatial][self._solver.table])
        return eigenvalues[None], self._values @ eigenvectors, (self._drift @ eigenvectors)[None]

    def _at_nodes(self, m: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """log p and its gradient for M, at four nodes. Arrays run over (nodes, factors, ..., sites)."""
        nodes = [self._decomposed(node) for node in range(first, first + 4)]
        eigenvalues, values, drift = (np.array(stack) for stack in zip(*nodes, strict=True))
        shares, factor_weights = eigh(m[self._solver.spatial], m.sum(axis=0))
        variances = 1 + shares.clip(0, 1)[:, None] * (eigenvalues - 1)
        if not is_positive_definite(variances):
            raise np.linalg.LinAlgError
        factors = factor_weights.T @ values
        factor_count = len(factor_weights)

        # The regression of each factor on the drift gives P_j times the factor, and the diagonal of P_j.
        weighted_drift = drift / variances[:, :, None]
        gram_root = np.linalg.cholesky(weighted_drift @ drift.mT)
        white_drift = np.linalg.inv(gram_root) @ weighted_drift
        explained = ((white_drift @ factors[..., None]).mT @ white_drift)[:, :, 0]
        weighted_residuals = factors / variances - explained
        precision_diagonal = 1 / variances - (white_drift**2).sum(axis=2)

        deviance = (np.log(variances) + weighted_residuals * factors).sum(axis=(1, 2))
        drift_volume = np.log(np.einsum("...ii->...i", gram_root)).sum(axis=(1, 2))
        freedom = factors.shape[2] - drift.shape[2]
        constant = freedom * (np.linalg.slogdet(factor_weights)[1] - factor_count * np.log(2 * np.pi) / 2)
        log_densities = constant - (deviance / 2 + drift_volume)

        by_term = []
        for term in range(len(m)):
            term_eigenvalues = eigenvalues if term == self._solver.spatial else 1.0
            from_data = weighted_residuals * term_eigenvalues @ weighted_residuals.mT
            from_determinant = (precision_diagonal * term_eigenvalues).sum(axis=2)[..., None] * np.eye(factor_count)
            by_term.append(from_data - from_determinant)
        return log_densities, factor_weights @ np.stack(by_term, axis=1) @ factor_weights.T / 2

    def gradient(self, m: np.ndarray, reach: float) -> tuple[Any, ...]:
        """Return log p and its gradients for M and for the range `reach`. That for the values is left at zero."""
        relative_range = reach / self._unit
        if not (1e-30 < relative_range < 1e30 and np.isfinite(m).all()):
            return NO_DENSITY
        node, t = divmod(np.log(relative_range) / _STEP, 1)
        try:
            log_densities, dm = self._at_nodes(m, int(node) - 1)
        except np.linalg.LinAlgError:
            return NO_DENSITY
        weights, slopes = np.array([[1, t, t * t, t**3], [0, 1, 2 * t, 3 * t * t]]) @ _CUBIC
        d_range = slopes @ log_densities / (_STEP * reach)
        return weights @ log_densities, np.tensordot(weights, dm, 1), d_range, 0.0
