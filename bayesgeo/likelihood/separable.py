"""Isotopic data with one spatial structure, and perhaps a nugget: K = B0 (x) I + B1 (x) R.

Let W (B0 + B1) W' = I and W B1 W' = diag(d), which gives Myers' uncorrelated factors, and let R = U diag(l) U'.
Then W (x) U' turns K into the diagonal v_ji = 1 - d_j + d_j l_i. So one eigendecomposition of R serves any number
of variables. The formulas are otherwise those of `kernel`, and vectors run through the sites of each variable in turn.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from bayesgeo.likelihood import kernel
from bayesgeo.likelihood.assembly import SITE_COUNT
from bayesgeo.likelihood.parts import Kernels, Pullback
from bayesgeo.likelihood.plan import Plan
from bayesgeo.likelihood.solution import NO_DENSITY, Inputs, Solution

_PAIRS_AT_ONCE = 2000


def cost(sites: int, variables: int) -> float:
    """A rough price of one gradient, in the units of `block_cost`."""
    return sites**2 * (7.0 * sites + 4 * variables**2)


def pair_table(plan: Plan) -> np.ndarray:
    """For an exact plan, the index in `k` of each pair of sites."""
    sites = plan.layout.blocks[0, SITE_COUNT]
    rows, columns = np.tril_indices(sites)
    table = np.empty((sites, sites), int)
    table[rows, columns] = table[columns, rows] = plan.layout.pairs >> 1
    return table


def is_positive_definite(variances: np.ndarray) -> bool:
    """Whether the diagonal form of K is positive, by more than rounding."""
    return bool(variances.min() > 1e-15 * variances.max())


@dataclass(frozen=True, eq=False)
class EigenFactor:
    """The twin of `dense.Factor`, with L^-1 = diag(v)^(-1/2) (W (x) U').

    Attributes
    ----------
    to_factors
        W, as (factors, variables).
    shares
        d, the share of the spatial structure in each factor's variance.
    eigenvectors, eigenvalues
        U and l, of the sites' correlation matrix R.
    failed
        A row at which K is not positive definite, if there is one. The other fields then only keep sums finite.
    """

    to_factors: np.ndarray
    shares: np.ndarray
    eigenvectors: np.ndarray
    eigenvalues: np.ndarray
    failed: int | None = None

    @classmethod
    def of(cls, m: np.ndarray, spatial: int, correlation: np.ndarray) -> "EigenFactor":
        """Decompose K. `spatial` is the index of the term that is not the nugget, and `correlation` is R."""
        try:
            shares, factor_weights = eigh(m[spatial], m.sum(axis=0))
            eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        except (np.linalg.LinAlgError, ValueError):
            variables = m.shape[1]
            sites = len(correlation)
            return cls(np.eye(variables), np.zeros(variables), np.eye(sites), np.ones(sites), failed=0)
        factor = cls(factor_weights.T, shares.clip(0, 1), eigenvectors, eigenvalues)
        if is_positive_definite(factor.variances):
            return factor
        most_redundant_site = int(np.abs(eigenvectors[:, 0]).argmax())
        return cls(factor.to_factors, 0 * shares, eigenvectors, eigenvalues, failed=most_redundant_site)

    @property
    def sites(self) -> int:
        return len(self.eigenvectors)

    @cached_property
    def variances(self) -> np.ndarray:
        """v, as (factors, eigenvectors)."""
        return 1 - self.shares[:, None] + np.outer(self.shares, self.eigenvalues)

    @property
    def log_determinant(self) -> float:
        """log|K|, or infinity if K is not positive definite."""
        if self.failed is not None:
            return np.inf
        return np.log(self.variances).sum() - 2 * self.sites * np.linalg.slogdet(self.to_factors)[1]

    def turned(self, sides: np.ndarray) -> np.ndarray:
        """(W (x) U') b for each row b, as (rows, variables, sites). Most of a drift's columns are zero."""
        tables = np.array(sides, float).reshape(-1, len(self.to_factors), self.sites)
        used = tables.any(axis=2)
        tables[used] = tables[used] @ self.eigenvectors
        return self.to_factors @ tables

    def turned_back(self, tables: np.ndarray) -> np.ndarray:
        """(W' (x) U) b for each table b that is laid out like those of `turned`, as rows."""
        by_variable = (self.to_factors.T @ tables).reshape(-1, self.sites)
        return (by_variable @ self.eigenvectors.T).reshape(-1, self.variances.size)

    def solve(self, sides: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """L^-1 b, or L'^-1 b, for each row b."""
        sd = np.sqrt(self.variances)
        if transposed:
            return self.turned_back(sides.reshape(-1, *sd.shape) / sd)
        return (self.turned(sides) / sd).reshape(-1, sd.size)

    def entries(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The entries of K^-1 at rows and columns that broadcast."""
        first_variable, first_site = np.divmod(first, self.sites)
        second_variable, second_site = np.divmod(second, self.sites)
        site_pairs, pair = np.unique(first_site * self.sites + second_site, return_inverse=True)
        chunks = np.array_split(site_pairs, math.ceil(len(site_pairs) / _PAIRS_AT_ONCE))
        by_factor = np.hstack([self._factor_precisions(chunk) for chunk in chunks])
        contributions = (
            weights[first_variable] * weights[second_variable] * precisions[pair]
            for weights, precisions in zip(self.to_factors, by_factor, strict=True)
        )
        return np.asarray(sum(contributions))

    def _factor_precisions(self, site_pairs: np.ndarray) -> np.ndarray:
        """The entries of each factor's own precision matrix at flat indices, as (factors, pairs)."""
        first, second = np.divmod(site_pairs, self.sites)
        return 1 / self.variances @ (self.eigenvectors[first] * self.eigenvectors[second]).T

    def precision_diagonal(self) -> np.ndarray:
        """The diagonal of K^-1."""
        return (self.to_factors.T**2 @ (1 / self.variances) @ self.eigenvectors.T**2).ravel()

    def whiten_covariances(self, weights: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Factor.whiten_covariances`."""
        kept = weights.any(axis=2) @ k.any(axis=2)
        turned_weights = (weights @ self.to_factors.T).mT
        turned_k = (k @ self.eigenvectors).swapaxes(0, 1)
        white = turned_weights[:, None] @ turned_k
        white /= np.sqrt(self.variances)
        if not kept.all():
            white = white[kept]
        return kept, white.reshape(-1, self.variances.size)


@dataclass(frozen=True, eq=False)
class Separable:
    """The solver that uses the eigendecomposition. It is the twin of `Blocks`, for an exact plan.

    Attributes
    ----------
    rows
        The index in the data of each value, through the sites of each variable in turn.
    table
        The index in `k` of each pair of sites.
    pairs
        The pairs at which `k` is needed.
    spatial
        The index of the term that is not the nugget.
    """

    rows: np.ndarray
    table: np.ndarray
    pairs: Any
    spatial: int

    @property
    def cost(self) -> float:
        """A rough price of one gradient."""
        sites = len(self.table)
        return cost(sites, len(self.rows) // sites)

    def _forward(self, inputs: Inputs, k: np.ndarray) -> tuple[EigenFactor, float, np.ndarray, np.ndarray]:
        """The factor, log p, H, and K^-1 Y in the factor's basis."""
        factor = EigenFactor.of(inputs.m, self.spatial, k[self.spatial][self.table])
        turned = factor.turned(inputs.columns[:, self.rows])
        weighted = turned / factor.variances
        width = len(turned)
        gram = turned.reshape(width, -1) @ weighted.reshape(width, -1).T
        log_density, h = kernel.integrate(factor.log_determinant, gram, len(self.rows))
        return factor, log_density, h, weighted

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""
        factor, log_density, h, weighted = self._forward(inputs, kernels(self.pairs))
        qy = np.zeros(inputs.columns.shape)
        q_diagonal = np.zeros(len(self.rows))
        if precision:
            qy[:, self.rows] = factor.turned_back(weighted)
            q_diagonal[self.rows] = factor.precision_diagonal()
        failed = None if factor.failed is None else self.rows[factor.failed]
        return Solution.of(log_density, failed, h, qy, q_diagonal)

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for what `k` depends on, and for the values."""
        k = kernels(self.pairs)
        factor, log_density, h, weighted = self._forward(inputs, k)
        if not np.isfinite(log_density):
            return NO_DENSITY

        d_values = np.empty(len(self.rows))
        d_values[self.rows] = -factor.turned_back(np.tensordot(h[0], weighted, 1))[0]

        # With H = FF' and A = F'K^-1 Y, 2 dK = A'A - K^-1.
        a = np.tensordot(_root(h).T, weighted, 1)
        dm = np.empty(inputs.m.shape)
        for term in range(len(dm)):
            eigenvalues = factor.eigenvalues if term == self.spatial else np.ones(factor.sites)
            dm[term] = _sill_gradient(factor, a, eigenvalues)
        dk = np.zeros(k.shape)
        dk[self.spatial] = np.bincount(self.table.ravel(), _correlation_gradient(factor, a).ravel())
        return log_density, dm, pullback(self.pairs, dk), d_values


def _root(h: np.ndarray) -> np.ndarray:
    """A matrix F with H = FF'. H is scaled first, since the variables' units may differ."""
    sd = np.sqrt(h.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(h / np.outer(sd, sd))
    return sd[:, None] * eigenvectors * np.sqrt(eigenvalues.clip(0))


def _sill_gradient(factor: EigenFactor, a: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """The gradient for the matrix of a term whose correlations between the sites have these eigenvalues."""
    from_data = (a * eigenvalues @ a.mT).sum(axis=0)
    from_determinant = np.diag(1 / factor.variances @ eigenvalues)
    return factor.to_factors.T @ (from_data - from_determinant) @ factor.to_factors / 2


def _correlation_gradient(factor: EigenFactor, a: np.ndarray) -> np.ndarray:
    """The gradient for R. Each of its two parts is the product of a matrix with its own transpose, which is quick."""
    data_root = (a * np.sqrt(factor.shares)[:, None]).reshape(-1, factor.sites) @ factor.eigenvectors.T
    determinant_root = factor.eigenvectors * np.sqrt(factor.shares @ (1 / factor.variances))
    return (data_root.T @ data_root - determinant_root @ determinant_root.T) / 2
