"""Isotopic data with one spatial structure, and perhaps a nugget: K = B0 (x) I + B1 (x) R.

Let W (B0 + B1) W' = I and W B1 W' = diag(d), which gives Myers' uncorrelated factors, and let R = U diag(l) U'.
Then W (x) U' turns K into the diagonal v_ji = 1 - d_j + d_j l_i. So one eigendecomposition of R serves any number
of variables. The formulas are otherwise those of `kernel`, and vectors run through the sites of each variable in turn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from bayesgeo.likelihood import kernel
from bayesgeo.likelihood.parts import Kernels, Pullback
from bayesgeo.likelihood.plan import Plan
from bayesgeo.likelihood.solution import Inputs, Solution


def cost(sites: int, variables: int) -> float:
    """A rough price of one gradient, in the units of `block_cost`."""
    return sites**2 * (7.0 * sites + 4 * variables**2)


def pair_table(plan: Plan) -> np.ndarray:
    """For an exact plan, the index in `k` of each pair of sites."""
    table = np.empty((sites := plan.layout.blocks[0, 6], sites), int)
    lower = np.tril_indices(sites)
    table[lower] = table[lower[::-1]] = plan.layout.pairs >> 1
    return table


@dataclass(frozen=True, eq=False)
class EigenFactor:
    """The twin of `dense.Factor`, with L^-1 = diag(v)^(-1/2) (W (x) U')."""

    w: np.ndarray
    shares: np.ndarray
    u: np.ndarray
    eigenvalues: np.ndarray
    failed: int | None = None

    @classmethod
    def of(cls, m: np.ndarray, spatial: int, r: np.ndarray) -> "EigenFactor":
        """`spatial` is the index of the term that is not the nugget."""
        try:
            (shares, w), (eigenvalues, u) = eigh(m[spatial], m.sum(axis=0)), np.linalg.eigh(r)
        except (np.linalg.LinAlgError, ValueError):
            return cls(np.eye(m.shape[1]), np.zeros(m.shape[1]), np.eye(len(r)), np.ones(len(r)), 0)
        found = cls(w.T, shares.clip(0, 1), u, eigenvalues)
        if found.variances.min() > 1e-15 * found.variances.max():
            return found
        return cls(found.w, 0 * shares, u, eigenvalues, int(np.abs(u[:, 0]).argmax()))

    @cached_property
    def variances(self) -> np.ndarray:
        return 1 - self.shares[:, None] + np.outer(self.shares, self.eigenvalues)

    def turned(self, sides: np.ndarray) -> np.ndarray:
        """(W (x) U') b for each row b, as (rows, variables, sites). Most of a drift's columns are zero."""
        tables = np.array(sides, float).reshape(-1, len(self.w), len(self.u))
        used = tables.any(axis=2)
        tables[used] = tables[used] @ self.u
        return self.w @ tables

    def turned_back(self, tables: np.ndarray) -> np.ndarray:
        """The transposed product, as rows."""
        return ((self.w.T @ tables).reshape(-1, len(self.u)) @ self.u.T).reshape(-1, self.variances.size)

    def solve(self, sides: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """L^-1 b, or L'^-1 b, for each row b."""
        if transposed:
            return self.turned_back(sides.reshape(-1, *self.variances.shape) / np.sqrt(self.variances))
        return (self.turned(sides) / np.sqrt(self.variances)).reshape(-1, self.variances.size)

    def entries(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The entries of K^-1 at rows and columns that broadcast."""
        (i, a), (j, b) = (np.divmod(index, len(self.u)) for index in (first, second))
        pairs, pair = np.unique(a * len(self.u) + b, return_inverse=True)
        chunks = (np.divmod(chunk, len(self.u)) for chunk in np.array_split(pairs, -(-len(pairs) // 2000)))
        by_factor = np.hstack([1 / self.variances @ (self.u[a] * self.u[b]).T for a, b in chunks])
        return np.asarray(sum(w[i] * w[j] * each[pair] for w, each in zip(self.w, by_factor, strict=True)))

    def whiten_covariances(self, weights: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Factor.whiten_covariances`."""
        kept = weights.any(axis=2) @ k.any(axis=2)
        white = (weights @ self.w.T).mT[:, None] @ (k @ self.u).swapaxes(0, 1)
        white /= np.sqrt(self.variances)
        return kept, (white if kept.all() else white[kept]).reshape(-1, self.variances.size)


@dataclass(frozen=True, eq=False)
class Separable:
    """The twin of `Blocks`, for an exact plan."""

    rows: np.ndarray
    table: np.ndarray
    pairs: Any
    spatial: int

    @property
    def cost(self) -> float:
        return cost(len(self.table), len(self.rows) // len(self.table))

    def _forward(self, inputs: Inputs, k: np.ndarray) -> tuple[EigenFactor, float, np.ndarray, np.ndarray]:
        """The factor, log p, H, and K^-1 Y in the factor's basis."""
        factor = EigenFactor.of(inputs.m, self.spatial, k[self.spatial][self.table])
        turned = factor.turned(inputs.columns[:, self.rows])
        weighted = turned / factor.variances
        gram = turned.reshape(len(turned), -1) @ weighted.reshape(len(turned), -1).T
        determinant = np.log(factor.variances).sum() - 2 * len(factor.u) * np.linalg.slogdet(factor.w)[1]
        density, h = kernel.integrate(determinant if factor.failed is None else np.inf, gram, len(self.rows))
        return factor, density, h, weighted

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        factor, density, h, weighted = self._forward(inputs, kernels(self.pairs))
        qy, diagonal = np.zeros(inputs.columns.shape), np.zeros(len(self.rows))
        if precision:
            qy[:, self.rows] = factor.turned_back(weighted)
            diagonal[self.rows] = (factor.w.T**2 @ (1 / factor.variances) @ factor.u.T**2).ravel()
        return Solution.of(density, None if factor.failed is None else self.rows[factor.failed], h, qy, diagonal)

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        k = kernels(self.pairs)
        factor, density, h, weighted = self._forward(inputs, k)
        if not np.isfinite(density):
            return -np.inf, 0.0, 0.0, 0.0
        dm, dk, dy = np.empty(inputs.m.shape), np.zeros(k.shape), np.empty(len(self.rows))
        dy[self.rows] = -factor.turned_back(np.tensordot(h[0], weighted, 1))[0]
        # With H = FF' and A = F'K^-1 Y, 2 dK = A'A - K^-1. H is scaled first, since the variables' units may differ.
        sd = np.sqrt(h.diagonal())
        values, vectors = np.linalg.eigh(h / np.outer(sd, sd))
        a = np.tensordot((sd[:, None] * vectors * np.sqrt(values.clip(0))).T, weighted, 1)
        for term in range(len(dm)):
            along = factor.eigenvalues if term == self.spatial else np.ones(len(factor.u))
            turned = (a * along @ a.mT).sum(axis=0) - np.diag(1 / factor.variances @ along)
            dm[term] = factor.w.T @ turned @ factor.w / 2
        plus = (a * np.sqrt(factor.shares)[:, None]).reshape(-1, len(factor.u)) @ factor.u.T
        minus = factor.u * np.sqrt(factor.shares @ (1 / factor.variances))
        dk[self.spatial] = np.bincount(self.table.ravel(), (plus.T @ plus - minus @ minus.T).ravel() / 2)
        return density, dm, pullback(self.pairs, dk), dy
