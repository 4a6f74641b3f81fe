"""The cokriging system of one posterior draw.

With c the covariances between a quantity and the data, x its drift terms, and b the drift's
estimate with covariance V, universal cokriging gives

    mean = x'b + c'K^-1 (y - Xb),   variance = c0 - c'K^-1 c + u'Vu,   u = x - X'K^-1 c.

Every kind of target and of mean differs only in c, c0, x and X (Rivoirard 2003, sections 4 and 6).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs, Sites
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.likelihood.dense import Factor, local_sites
from bayesgeo.likelihood.plan import Plan, exact_plan, merge_lags, pairs_of
from bayesgeo.likelihood.separable import EigenFactor, pair_table
from bayesgeo.likelihood.singular import singular
from bayesgeo.problem.problem import Problem

NEGLIGIBLE = 1e-12
"""A variance this small, as a fraction of the prior one, is rounding error."""


class Drift(NamedTuple):
    """The estimates of the drift coefficients for some sets of values, (sets, coefficients), and their covariance."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The values that enter a system, in the order of its rows, and their sites."""

    problem: Problem
    plan: Plan
    pairs: Pairs
    values: np.ndarray
    sites: Sites
    site: np.ndarray
    is_empty: bool = False

    @classmethod
    def of(cls, problem: Problem, values: np.ndarray, *, is_reused: bool = True) -> "Neighbourhood":
        """Plan a system for some values. Finding the pairs that share a lag pays only if it `is_reused`."""
        if not len(values):
            # A system needs a row. A value too far away to correlate with anything stands in.
            one = cls.of(problem, np.zeros(1, int))
            far = replace(one.sites, coords=one.sites.coords + 1e20 * one.sites.radius, sample=np.array([-1]))
            return replace(one, sites=far, is_empty=True)
        used, site = np.unique(problem.site[values], return_inverse=True)
        sites = problem.sites.take(used)
        plan = exact_plan(site, problem.observations.variable[values])
        if is_reused or sites.support.any():
            plan = merge_lags(plan, sites)

        values = values[plan.layout.rows]
        site = local_sites(plan)
        used[site] = problem.site[values]
        return cls(problem, plan, pairs_of(plan, sites), values, problem.sites.take(used), site)

    @cached_property
    def _pair_table(self) -> np.ndarray:
        return pair_table(self.plan)

    def factor(self, terms: Terms, draw: Draw) -> Factor | EigenFactor:
        m, k, spatial = terms.matrices(draw), terms.kernels(draw, self.pairs), self.problem.spatial
        if spatial is not None and len(self.values) == m.shape[1] * len(self.sites):
            return EigenFactor.of(m, spatial, k[spatial][self._pair_table])
        return Factor.of(self.plan, m, k, terms.family.parity, self.problem.observations.noise[self.values])

    @cached_property
    def determined(self) -> np.ndarray:
        """Orthonormal rows that span the drift terms which these values determine."""
        _, sizes, rows = np.linalg.svd(self.problem.observations.design[self.values], full_matrices=False)
        return rows[sizes > 1e-10 * sizes.max(initial=0)][: 0 if self.is_empty else None]

    def undetermined(self, quantities: Quantities, features: np.ndarray) -> np.ndarray:
        """Where, as (quantities, targets), these values alone allow no unbiased estimate."""
        rows = self.determined
        if len(rows) == rows.shape[1]:
            return np.zeros((len(quantities.level), len(features)), bool)
        return np.abs(features @ (quantities.drift - quantities.drift @ rows.T @ rows)).max(axis=-1) > 1e-7


class Dual(NamedTuple):
    """All that a mean needs, for some sets of values: b, and K^-1 (y - Xb) as (sites, sets, variables)."""

    coefficients: np.ndarray
    weights: np.ndarray

    def mean(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> np.ndarray:
        """The estimates, as (sets, quantities, targets), from k as (terms, targets, sites)."""
        sites, sets, size = self.weights.shape
        sums = (k @ self.weights.reshape(sites, -1)).reshape(len(k), -1, sets, size)
        kriged = np.tensordot(quantities.weights, sums, ((1, 2), (0, 3)))
        drift = features @ (quantities.drift @ self.coefficients.T)
        return (kriged + drift + np.outer(quantities.level, features[:, 0])[..., None]).transpose(2, 0, 1)


class System:
    """A factored system for some sets of values, by default the draw's own.

    The drift is estimated from the neighbourhood, unless one is given.
    """

    def __init__(
        self,
        near: Neighbourhood,
        terms: Terms,
        draw: Draw,
        drift: Drift | None = None,
        values: np.ndarray | None = None,
    ) -> None:
        self._near, observations = near, near.problem.observations
        self._factor = near.factor(terms, draw)
        if self._factor.failed is not None:
            raise singular(near.problem, terms, draw, near.values[self._factor.failed])
        sets = (observations.filled(draw)[None] if values is None else values)[:, near.values]
        white = self._factor.solve(np.vstack([sets, observations.design[near.values].T]))
        self._values, self._design = np.split(white, [len(sets)])
        if drift is None:
            gram = self._design @ self._design.T
            # Turning the terms is needless if all are determined, and would mix variables of any size.
            rows = near.determined if len(near.determined) < len(gram) else np.eye(len(gram))
            covariance = rows.T @ np.linalg.inv(rows @ gram @ rows.T) @ rows
            drift = Drift(self._values @ self._design.T @ covariance, covariance)
        self.drift = drift

    def dual(self) -> Dual:
        near, observations = self._near, self._near.problem.observations
        weights = np.zeros((len(near.sites), len(self._values), len(observations.variables)))
        weights[near.site, :, observations.variable[near.values]] = self._weighted_residual().T
        return Dual(self.drift.coefficients, weights)

    def precision(self) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """The precision matrix P with the drift projected out, and P y.

        P comes as a function from sets of rows, (sets, size), to its blocks, (sets, size, size).
        """
        design = self._factor.solve(self._design, transposed=True).T

        def blocks(rows: np.ndarray) -> np.ndarray:
            return (
                self._factor.entries(rows[:, :, None], rows[:, None, :])
                - design[rows] @ self.drift.covariance @ design[rows].mT
            )

        return blocks, self._weighted_residual()[0]

    def _weighted_residual(self) -> np.ndarray:
        return self._factor.solve(self._values - self.drift.coefficients @ self._design, transposed=True)

    def _whitened(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, ...]:
        """The (quantities, targets) whose c is not zero, L^-1 c for each of those, and every u."""
        kept, white = self._factor.whiten_covariances(quantities.weights, k)
        unmet = features @ quantities.drift
        unmet[kept] -= white @ self._design.T
        return kept, white, unmet

    def variance(self, quantities: Quantities, k: np.ndarray, features: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The cokriging variances, as (quantities, targets). `own` is k of each target with itself."""
        kept, white, unmet = self._whitened(quantities, k, features)
        prior = quantities.own @ own
        variance = prior + ((unmet @ self.drift.covariance) * unmet).sum(axis=-1)
        variance[kept] -= np.einsum("ij,ij->i", white, white)
        return np.where(variance > NEGLIGIBLE * prior, variance, 0.0)

    def _dense(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept, white, unmet = self._whitened(quantities, k, features)
        if kept.all():
            return white.reshape(*kept.shape, -1), unmet
        dense = np.zeros((*kept.shape, white.shape[1]))
        dense[kept] = white
        return dense, unmet

    def covariance(self, quantities: Quantities, k: np.ndarray, features: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """The errors' covariance within each run of targets, as (runs, quantities * length, quantities * length).

        `prior` is that of one run before any data are seen.
        """
        count, length = len(quantities.level), len(prior) // len(quantities.level)
        runs = len(features) // length
        white, unmet = (
            x.reshape(count, runs, length, x.shape[-1]).swapaxes(0, 1).reshape(runs, len(prior), x.shape[-1])
            for x in self._dense(quantities, k, features)
        )
        return prior - white @ white.mT + unmet @ self.drift.covariance @ unmet.mT

    def checks(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> np.ndarray:
        """For each variable and target: Cov(Z, Z*) / Var(Z*), and what the simple weights leave to its own mean."""
        white, unmet = self._dense(quantities, k, features)
        pull, observations, values = unmet @ self.drift.covariance, self._near.problem.observations, self._near.values
        simple, shared = (white**2).sum(axis=-1), (pull * (white @ self._design.T)).sum(axis=-1)
        with np.errstate(invalid="ignore"):
            slope = (simple + shared) / (simple + 2 * shared + (pull * unmet).sum(axis=-1))
        own = (observations.variable[values] == np.arange(len(white))[:, None]) & ~observations.is_slope[values]
        # Linked variables, and the terms of a sum, stand in for the mean too.
        constant = quantities.drift[:, 0]
        size = (constant**2).sum(axis=1, keepdims=True)
        own = np.where(size > 0, constant @ self._design / np.maximum(size, 1e-300), self._factor.solve(1.0 * own))
        return np.array([slope, features[:, 0] - np.einsum("qtn,qn->qt", white, own)])

    def weights(
        self, quantities: Quantities, k: np.ndarray, features: np.ndarray, estimator: np.ndarray | None = None
    ) -> np.ndarray:
        """The weight of every value of the survey, K^-1 (c + XVu), as (quantities, targets, values).

        If the drift was given, `estimator` holds the weights that gave its coefficients.
        """
        white, unmet = self._dense(quantities, k, features)
        if estimator is None:
            white += unmet @ self.drift.covariance @ self._design
        found = (
            np.zeros((*white.shape[:2], len(self._near.problem.observations)))
            if estimator is None
            else unmet @ estimator
        )
        found[..., self._near.values] += self._factor.solve(
            white.reshape(-1, white.shape[-1]), transposed=True
        ).reshape(white.shape)
        return found
