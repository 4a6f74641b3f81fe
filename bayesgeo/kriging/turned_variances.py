"""Kriging variances from the diagonal blocks of a `SiteBasis`.

To put those blocks in place of K in c0 - c'K^-1 c would leave a small difference of two large numbers, one of them
wrong. So each term is first interpolated from its own values at the sites, with the weights a_t = K_t^-1 k_t. What
that misses is independent of the data, and its variance is exact. Only the variance of the interpolated part, given
the data, is then taken from the blocks. That part's k, once turned, is (U'K_t U)_ii times U^-1 a_t.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.turned_system import NEGLIGIBLE, TurnedSystem

_JITTER = 1e-10
"""Replicates and smooth structures make K_t singular, so its diagonal grows by this fraction."""


class _Term(NamedTuple):
    """What is needed of one term, for the `quantities` in which it has a weight w.

    Attributes
    ----------
    interpolator
        k_t times this is U^-1 a_t.
    responses
        (variables, quantities, sites): S_i^-1 w.
    with_design
        (sites, quantities, coefficients): w' times the turned K^-1 X.
    """

    quantities: np.ndarray
    interpolator: np.ndarray
    responses: np.ndarray
    with_design: np.ndarray


class TurnedVariances:
    """The variances of some quantities under one system."""

    def __init__(self, system: TurnedSystem, quantities: Quantities) -> None:
        self._system = system
        self._basis = system.basis
        self._quantities = quantities
        self._inverse_vectors = np.linalg.inv(system.basis.vectors)
        self._terms: dict[int, _Term] = {}
        self._explained: dict[tuple[int, int], np.ndarray] = {}

    def __call__(self, k: np.ndarray, features: np.ndarray, own: np.ndarray) -> np.ndarray:
        """See `System.variance`."""
        quantities = self._quantities
        prior = quantities.own @ own
        variance = prior.copy()
        unmet = features @ quantities.drift
        on_sites = self._on_sites(k, own)
        interpolated = {}
        for number in np.flatnonzero(quantities.weights.any(axis=(0, 2)) & k.any(axis=(1, 2))).tolist():
            term = self._term(number)
            turned_k = k[number] @ self._basis.vectors
            weights = k[number] @ term.interpolator
            weights[on_sites[0]] = self._inverse_vectors.T[on_sites[1]]
            interpolated[number] = weights * self._basis.diagonals[number]
            variance += np.outer(quantities.own[:, number], np.vecdot(weights, interpolated[number] - turned_k))
            unmet[term.quantities] -= np.tensordot(turned_k, term.with_design, 1).swapaxes(0, 1)

        for first, second in combinations_with_replacement(interpolated, 2):
            variance -= self._explained_by(first, second) @ (interpolated[first] * interpolated[second]).T
        variance += self._lost_to_blanks(k, interpolated)
        variance += np.vecdot(unmet @ self._system.drift.covariance, unmet)
        return np.where(variance > NEGLIGIBLE * prior, variance, 0.0)

    def _on_sites(self, k: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, ...]:
        """The targets that are one of the sites, and those sites. Their weights are known without any jitter."""
        at_zero_lag = self._basis.k[:, :1, :1]
        is_like_a_site = (own == at_zero_lag[..., 0]).all(axis=0)
        return np.nonzero((k == at_zero_lag).all(axis=0) & is_like_a_site[:, None])

    def _term(self, number: int) -> _Term:
        if number not in self._terms:
            k = self._basis.k[number]
            quantities = np.flatnonzero(self._quantities.weights[:, number].any(axis=1))
            weights = self._quantities.weights[quantities, number]
            self._terms[number] = _Term(
                quantities=quantities,
                interpolator=np.linalg.solve(k + _JITTER * np.diag(k.diagonal()), self._inverse_vectors.T),
                responses=np.ascontiguousarray((weights @ self._basis.precisions).T),
                with_design=weights @ self._system.turned_design_weights.mT,
            )
        return self._terms[number]

    def _explained_by(self, first: int, second: int) -> np.ndarray:
        """(quantities, sites): w'S_i^-1 w for the weights of two terms, counted in both orders if those differ."""
        if (first, second) not in self._explained:
            term = self._term(first)
            explained = np.zeros((len(self._quantities.level), len(self._inverse_vectors)))
            other_weights = self._quantities.weights[term.quantities, second]
            explained[term.quantities] = np.einsum("jqi,qj->qi", term.responses, other_weights)
            self._explained[first, second] = explained if first == second else 2 * explained
        return self._explained[first, second]

    def _lost_to_blanks(self, k: np.ndarray, interpolated: dict[int, np.ndarray]) -> np.ndarray | float:
        """What the variances gain because the nearby blanks cannot take the weights that a full table would give."""
        basis = self._basis
        near = np.flatnonzero(basis.blanks.are_near(k).any(axis=0)) if len(basis.blanks) else np.empty(0, int)
        if not near.size:
            return 0.0
        blanks = basis.blanks.take(near)
        weights = np.zeros((len(near), len(self._quantities.level), k.shape[1]))
        for number, turned_k in interpolated.items():
            term = self._term(number)
            for variable, cells in blanks.by_variable:
                responses = basis.vectors[blanks.site[cells], None] * term.responses[variable]
                weights[np.ix_(cells, term.quantities)] += np.tensordot(responses, turned_k.T, 1)
        root = np.linalg.cholesky(basis.blank_precision[np.ix_(near, near)])
        white = solve_triangular(root, weights.reshape(len(near), -1), lower=True, check_finite=False)
        return np.einsum("ij,ij->j", white, white).reshape(weights.shape[1:])
