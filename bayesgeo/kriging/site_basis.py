"""The covariance matrix of many variables at the same sites, in a basis over the sites that nearly diagonalises it.

With every variable at every site, K = sum_t K_t (x) M_t. The terms are parted into the smoother and the rougher ones,
and U diagonalises the sum of each part. U'KU is then close to its diagonal blocks S_i = sum_t (U'K_t U)_ii M_t, which
have one row for each variable. Their inverses precondition conjugate gradients, which solve K itself in a few steps.

A *table* is an array of (sites, sets, variables), and a *turned* one has been multiplied by U'. A cell of the table
that holds no value is *blank*. Blanks are eliminated from the precision matrix, as unknowns with a flat prior.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh, null_space

from bayesgeo.kriging.system import Neighbourhood

_MOST_STEPS = 300

_NEAREST_SITES = 24
"""A variance allows for the blanks at so many of the nearest sites."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The site and the variable of some cells of the table."""

    site: np.ndarray
    variable: np.ndarray

    @classmethod
    def filled(cls, near: Neighbourhood) -> "Cells":
        """Those of a neighbourhood's values, in the order of its rows."""
        return cls(near.site, near.problem.observations.variable[near.values])

    def others(self, sites: int, variables: int) -> "Cells":
        """All the other cells of the table."""
        is_other = np.ones((sites, variables), bool)
        is_other[self.site, self.variable] = False
        return Cells(*np.nonzero(is_other))

    def __len__(self) -> int:
        return len(self.site)

    def take(self, index: np.ndarray) -> "Cells":
        return Cells(self.site[index], self.variable[index])

    @cached_property
    def by_variable(self) -> list[tuple[int, np.ndarray]]:
        """Each variable that occurs, with the indices of its cells."""
        return [(variable, np.flatnonzero(self.variable == variable)) for variable in np.unique(self.variable).tolist()]

    def are_near(self, k: np.ndarray) -> np.ndarray:
        """(targets, cells): which are at a target's nearest sites, from k as (terms, targets, sites)."""
        closeness = np.abs(k).sum(axis=0)
        rank = max(closeness.shape[1] - _NEAREST_SITES, 0)
        least = np.partition(closeness, rank, axis=1)[:, [rank]]
        # Rounding must not decide among sites that are equally near.
        return closeness[:, self.site] >= least * (1 - 1e-9)


def _two_parts(m: np.ndarray, k: np.ndarray, rough_terms: int) -> np.ndarray:
    """The weight of each term in the rough part and in the smooth one, (2, terms): its share of the variance."""
    variances = np.einsum("tii->ti", m)
    shares = (variances / variances.sum(axis=0)).mean(axis=1) + 1e-6
    smoothness = k.sum(axis=(1, 2)) / np.einsum("taa->t", k)
    is_rough = np.isin(np.arange(len(m)), np.argsort(smoothness)[:rough_terms])
    return shares * np.array([is_rough, ~is_rough])


class SiteBasis:
    """One draw's K in the basis U. It raises a LinAlgError if K is singular.

    `m` is (terms, variables, variables) and `k` (terms, sites, sites). The rough part has so many of the terms.

    Attributes
    ----------
    vectors
        U, as (sites, sites).
    diagonals
        (terms, sites): those of U'K_t U.
    precisions
        (sites, variables, variables): the inverses of the S_i.
    has_converged
        Whether every call of `solve` has met its tolerance.
    """

    def __init__(self, m: np.ndarray, k: np.ndarray, blanks: Cells, rough_terms: int) -> None:
        self.k = k
        self.blanks = blanks
        self.has_converged = True
        parts = _two_parts(m, k, rough_terms)
        rough, smooth = np.tensordot(parts, k, 1)
        self.vectors = np.ascontiguousarray(eigh(smooth, rough + smooth, check_finite=False)[1])
        by_term = k @ self.vectors
        self.diagonals = np.einsum("ai,tai->ti", self.vectors, by_term)

        self._blocks = np.tensordot(self.diagonals.T, m, 1)
        inverse_roots = np.linalg.inv(np.linalg.cholesky(self._blocks))
        self.precisions = inverse_roots.mT @ inverse_roots

        # Off the diagonal, the terms of each part cancel. So two fewer matrices than terms hold all that lies there.
        self._couplings = []
        for weights in null_space(parts).T:
            between_sites = self.vectors.T @ np.tensordot(weights, by_term, 1)
            np.fill_diagonal(between_sites, 0)
            self._couplings.append((between_sites, np.tensordot(weights, m, 1)))

        self.blank_precision = self._precision_among(blanks)
        self._blank_factor = cho_factor(self.blank_precision, check_finite=False) if len(blanks) else None

    def turned(self, table: np.ndarray) -> np.ndarray:
        """U' times a table."""
        return np.tensordot(self.vectors.T, table, 1)

    def turned_back(self, solution: np.ndarray) -> np.ndarray:
        """U times a result of `solve`: the weight of each cell."""
        return np.tensordot(self.vectors, solution, 1)

    def solve(self, turned: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve K for each set of a turned table, to a relative tolerance. Blanks get no weight."""
        solution = np.zeros(turned.shape)
        residual, direction = self._preconditioned(turned)
        size = _products(residual, direction)
        wanted_size = tolerance**2 * size
        for _ in range(_MOST_STEPS):
            is_open = size > wanted_size
            if not is_open.any():
                return solution
            change = self._times(direction)
            step = np.divide(size, _products(direction, change), out=np.zeros_like(size), where=is_open)[:, None]
            solution += step * direction
            residual, descent = self._preconditioned(residual - step * change)
            last_size = size
            size = _products(residual, descent)
            direction = (
                descent + np.divide(size, last_size, out=np.zeros_like(size), where=is_open)[:, None] * direction
            )
        self.has_converged = False
        return solution

    def precision_between(self, turned: np.ndarray, solution: np.ndarray) -> np.ndarray:
        """B'K^-1 B for the sets B of a turned table. It errs by the square of the error in their `solution`."""
        products = cross_products(2 * turned - self._times(solution), solution)
        return (products + products.T) / 2

    def _times(self, table: np.ndarray) -> np.ndarray:
        """U'KU times a table."""
        product = table @ self._blocks
        for between_sites, between_variables in self._couplings:
            product += np.tensordot(between_sites, np.tensordot(table, between_variables, 1), 1)
        return product

    def _preconditioned(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual without what the blanks absorb, and the block-diagonal precision times that."""
        weighted = residual @ self.precisions
        if self._blank_factor is None:
            return residual, weighted
        at_blanks = np.empty((len(self.blanks), residual.shape[1]))
        by_variable = np.ascontiguousarray(weighted.transpose(2, 0, 1))
        for variable, cells, rows in self._blank_rows:
            at_blanks[cells] = rows @ by_variable[variable]
        absorbed = cho_solve(self._blank_factor, at_blanks, check_finite=False)
        by_variable.fill(0)
        for variable, cells, rows in self._blank_rows:
            by_variable[variable] = rows.T @ absorbed[cells]
        residual = residual - by_variable.transpose(1, 2, 0)
        return residual, residual @ self.precisions

    @cached_property
    def _blank_rows(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        return [(variable, cells, self.vectors[self.blanks.site[cells]]) for variable, cells in self.blanks.by_variable]

    def _precision_among(self, cells: Cells) -> np.ndarray:
        """The block-diagonal precision of the whole table, among some of its cells."""
        rows = self.vectors[cells.site]
        precision = np.empty((len(cells), len(cells)))
        for variable, own in cells.by_variable:
            later = np.flatnonzero(cells.variable >= variable)
            with_variable = np.ascontiguousarray(self.precisions[:, variable].T)
            block = rows[own] @ (rows[later] * with_variable[cells.variable[later]]).T
            precision[np.ix_(own, later)] = block
            precision[np.ix_(later, own)] = block.T
        return precision

    def site_precisions(self) -> np.ndarray:
        """Approximately, the blocks of K^-1 within each site, as (sites, variables, variables)."""
        blocks = np.tensordot(self.vectors**2, self.precisions, 1)
        if not len(self.blanks):
            return blocks
        site, blank = np.nonzero(self.blanks.are_near(self.k))
        near_blanks = self.blanks.take(blank)
        with_blanks = np.empty((len(blank), blocks.shape[1]))
        for variable, pairs in near_blanks.by_variable:
            products = self.vectors[site[pairs]]
            products *= self.vectors[near_blanks.site[pairs]]
            with_blanks[pairs] = products @ self.precisions[:, variable]
        for pairs in np.split(np.arange(len(site)), np.flatnonzero(np.diff(site)) + 1):
            among_blanks = self.blank_precision[np.ix_(blank[pairs], blank[pairs])]
            blocks[site[pairs[0]]] -= with_blanks[pairs].T @ np.linalg.solve(among_blanks, with_blanks[pairs])
        return blocks


def cross_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The inner product of each set of one table with each set of another."""
    return np.tensordot(first, second, ((0, 2), (0, 2)))


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The inner product of each set of two tables."""
    return np.einsum("isj,isj->s", first, second)
