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
from bayesgeo.kriging.single_precision import SingleFactor
from bayesgeo.likelihood.dense import Factor, local_sites
from bayesgeo.likelihood.plan import Plan, exact_plan, merge_lags, pairs_of
from bayesgeo.likelihood.separable import EigenFactor, pair_table
from bayesgeo.likelihood.singular import singular
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.problem.problem import Problem

NEGLIGIBLE = 1e-12
"""A variance this small, as a fraction of the prior one, is rounding error."""

_LARGE_VALUES = 6000


class Drift(NamedTuple):
    """The estimates of the drift coefficients for some sets of values, (sets, coefficients), and their covariance."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The values that enter a system, in the order of its rows, and their sites.

    Attributes
    ----------
    site
        The index of each value's site among `sites`.
    is_empty
        Whether there are no values, and one that informs nothing stands in.
    """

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

    @property
    def is_large(self) -> bool:
        """Whether one factor takes so much memory that draws should have theirs in turn, and not side by side."""
        return len(self.values) > _LARGE_VALUES and self.problem.spatial is None

    @cached_property
    def _pair_table(self) -> np.ndarray:
        return pair_table(self.plan)

    def site_kernels(self, terms: Terms, draw: Draw) -> np.ndarray:
        """k between the sites, as (terms, sites, sites), if every term is even."""
        return terms.kernels(draw, self.pairs).take(self._pair_table, axis=1)

    def factor(
        self, terms: Terms, draw: Draw, noise: np.ndarray, *, prefers_single: bool = False
    ) -> Factor | EigenFactor | SingleFactor:
        """Factor the values' covariance matrix under one draw, in single precision if that is preferred and safe."""
        m = terms.matrices(draw)
        k = terms.kernels(draw, self.pairs)
        spatial = self.problem.spatial
        if spatial is not None and len(self.values) == m.shape[1] * len(self.sites):
            return EigenFactor.of(m, spatial, k[spatial][self._pair_table])
        arguments = self.plan, m, k, terms.family.parity, noise[self.values]
        in_single = SingleFactor.of(*arguments) if prefers_single else None
        return in_single or Factor.of(*arguments)

    @cached_property
    def determined(self) -> np.ndarray:
        """Orthonormal rows that span the drift terms which these values determine."""
        _, singular_values, rows = np.linalg.svd(self.problem.observations.design[self.values], full_matrices=False)
        if self.is_empty:
            return rows[:0]
        return rows[singular_values > 1e-10 * singular_values.max(initial=0)]

    def undetermined(self, quantities: Quantities, features: np.ndarray) -> np.ndarray:
        """Where, as (quantities, targets), these values alone allow no unbiased estimate."""
        rows = self.determined
        if len(rows) == rows.shape[1]:
            return np.zeros((len(quantities.level), len(features)), bool)
        outside_span = quantities.drift - quantities.drift @ rows.T @ rows
        return np.abs(features @ outside_span).max(axis=-1) > 1e-7


class Dual(NamedTuple):
    """All that a mean needs, for some sets of values: b, and K^-1 (y - Xb) as (sites, sets, variables)."""

    coefficients: np.ndarray
    weights: np.ndarray

    def mean(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> np.ndarray:
        """The estimates, as (sets, quantities, targets), from k as (terms, targets, sites)."""
        sites, sets, variables = self.weights.shape
        sums = (k @ self.weights.reshape(sites, -1)).reshape(len(k), -1, sets, variables)
        kriged = np.tensordot(quantities.weights, sums, ((1, 2), (0, 3)))
        spread = quantities.spread_at(features)
        if spread is not None:
            kriged *= spread[..., None]
        drift = features @ (quantities.drift @ self.coefficients.T)
        level = np.outer(quantities.level, features[:, 0])
        return (kriged + drift + level[..., None]).transpose(2, 0, 1)


class System:
    """A factored system for some sets of values, by default the draw's own.

    The drift is estimated from the neighbourhood, unless one is given. With K = LL', an array is called *white* once
    L^-1 has been applied to it. Throughout, `k` is what `TargetLags.kernels` gives for the targets, and `features` are
    the drift's features there.
    """

    def __init__(
        self,
        near: Neighbourhood,
        terms: Terms,
        draw: Draw,
        drift: Drift | None = None,
        values: np.ndarray | None = None,
        *,
        prefers_single: bool = False,
    ) -> None:
        seen = Gaussian.under(near.problem.observations, draw)
        self._near = near
        self._spread = np.broadcast_to(seen.spread, seen.values.shape)[near.values]
        self._factor = near.factor(terms, draw, seen.noise, prefers_single=prefers_single)
        self.is_single = isinstance(self._factor, SingleFactor)
        if self._factor.failed is not None:
            raise singular(near.problem, terms, draw, near.values[self._factor.failed])
        if values is None:
            values = seen.values[None]
        white = self._factor.solve(np.vstack([values[:, near.values], seen.design[near.values].T]))
        self._white_values, self._white_design = np.split(white, [len(values)])
        self.drift = self._estimated_drift() if drift is None else drift

    def _estimated_drift(self) -> Drift:
        """By generalised least squares, in the span of the terms that the neighbourhood determines."""
        information = self._white_design @ self._white_design.T
        rows = self._near.determined
        if len(rows) == len(information):
            # Turning the terms is needless if all are determined, and would mix variables of any size.
            rows = np.eye(len(information))
        covariance = rows.T @ np.linalg.inv(rows @ information @ rows.T) @ rows
        return Drift(self._white_values @ self._white_design.T @ covariance, covariance)

    def dual(self) -> Dual:
        """The weights from which the mean at any target follows."""
        near = self._near
        observations = near.problem.observations
        weights = np.zeros((len(near.sites), len(self._white_values), len(observations.variables)))
        weights[near.site, :, observations.variable[near.values]] = self._weighted_residual().T
        return Dual(self.drift.coefficients, weights)

    def drift_weights(self) -> np.ndarray:
        """V X'K^-1, the weights of the values in the drift's estimate, as (coefficients, values)."""
        return self.drift.covariance @ self._factor.solve(self._white_design, transposed=True)

    def precision(self) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """The precision matrix P with the drift projected out, and P y.

        P comes as a function from sets of rows, (sets, size), to its blocks, (sets, size, size).
        """
        design = self._factor.solve(self._white_design, transposed=True).T

        def blocks(rows: np.ndarray) -> np.ndarray:
            of_inverse = self._factor.entries(rows[:, :, None], rows[:, None, :])
            return of_inverse - design[rows] @ self.drift.covariance @ design[rows].mT

        return blocks, self._weighted_residual()[0]

    def _weighted_residual(self) -> np.ndarray:
        """K^-1 (y - Xb), as (sets, values)."""
        white_residual = self._white_values - self.drift.coefficients @ self._white_design
        return self._factor.solve(white_residual, transposed=True)

    def _whitened(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, ...]:
        """A mask of the (quantities, targets) whose c is not zero, L^-1 c for each of those, and every u.

        u is the part of a quantity's drift that the simple cokriging weights leave unmet.
        """
        is_correlated, white = self._factor.whiten_covariances(quantities.weights, k)
        spread = quantities.spread_at(features)
        if spread is not None:
            white = white * spread[is_correlated][:, None]
        unmet = features @ quantities.drift
        unmet[is_correlated] -= white @ self._white_design.T
        return is_correlated, white, unmet

    def _all_whitened(
        self, quantities: Quantities, k: np.ndarray, features: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """L^-1 c as (quantities, targets, values), and u as (quantities, targets, coefficients)."""
        is_correlated, white, unmet = self._whitened(quantities, k, features)
        if is_correlated.all():
            return white.reshape(*is_correlated.shape, -1), unmet
        with_zeros = np.zeros((*is_correlated.shape, white.shape[1]))
        with_zeros[is_correlated] = white
        return with_zeros, unmet

    def variance(self, quantities: Quantities, k: np.ndarray, features: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The cokriging variances, as (quantities, targets). `own` is k of each target with itself."""
        is_correlated, white, unmet = self._whitened(quantities, k, features)
        prior = quantities.own @ own
        spread = quantities.spread_at(features)
        if spread is not None:
            prior = prior * spread**2
        variance = prior + ((unmet @ self.drift.covariance) * unmet).sum(axis=-1)
        variance[is_correlated] -= np.einsum("ij,ij->i", white, white)
        return np.where(variance > NEGLIGIBLE * prior, variance, 0.0)

    def covariance(self, quantities: Quantities, k: np.ndarray, features: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """The errors' covariance within each run of targets, as (runs, quantities * length, quantities * length).

        `prior` is that of one run before any data are seen.
        """
        count = len(quantities.level)
        length = len(prior) // count
        runs = len(features) // length

        def by_run(array: np.ndarray) -> np.ndarray:
            width = array.shape[-1]
            return array.reshape(count, runs, length, width).swapaxes(0, 1).reshape(runs, len(prior), width)

        white, unmet = map(by_run, self._all_whitened(quantities, k, features))
        spread = quantities.spread_at(features)
        if spread is not None:
            in_runs = by_run(spread[..., None])
            prior = in_runs * prior * in_runs.mT
        return prior - white @ white.mT + unmet @ self.drift.covariance @ unmet.mT

    def checks(self, quantities: Quantities, k: np.ndarray, features: np.ndarray) -> np.ndarray:
        """For each variable and target: Cov(Z, Z*) / Var(Z*), and what the simple weights leave to its own mean."""
        white, unmet = self._all_whitened(quantities, k, features)
        multipliers = unmet @ self.drift.covariance
        # The estimate is the simple one plus a correction for the drift.
        of_simple = (white**2).sum(axis=-1)
        of_correction = (multipliers * unmet).sum(axis=-1)
        between = (multipliers * (white @ self._white_design.T)).sum(axis=-1)
        with np.errstate(invalid="ignore"):
            slope = (of_simple + between) / (of_simple + 2 * between + of_correction)
        weight_of_mean = features[:, 0] - np.einsum("qtn,qn->qt", white, self._white_mean_shares(quantities))
        return np.array([slope, weight_of_mean])

    def _white_mean_shares(self, quantities: Quantities) -> np.ndarray:
        """L^-1 times how much of each variable's mean each value holds, as (variables, values)."""
        observations = self._near.problem.observations
        values = self._near.values
        is_own = observations.variable[values] == np.arange(len(quantities.level))[:, None]
        if_known = self._factor.solve((is_own & ~observations.is_slope[values]) / self._spread)
        # Linked variables, and the terms of a sum, stand in for the mean too.
        constant = quantities.drift[:, 0]
        squared_length = (constant**2).sum(axis=1, keepdims=True)
        if_unknown = constant @ self._white_design / np.maximum(squared_length, 1e-300)
        return np.where(squared_length > 0, if_unknown, if_known)

    def weights(
        self, quantities: Quantities, k: np.ndarray, features: np.ndarray, estimator: np.ndarray | None = None
    ) -> np.ndarray:
        """The weight of every value of the survey, K^-1 (c + XVu), as (quantities, targets, values).

        If the drift was given, `estimator` holds the weights that gave its coefficients.
        """
        white, unmet = self._all_whitened(quantities, k, features)
        if estimator is None:
            white += unmet @ self.drift.covariance @ self._white_design
            weights = np.zeros((*white.shape[:2], len(self._near.problem.observations)))
        else:
            weights = unmet @ estimator
        of_neighbours = self._factor.solve(white.reshape(-1, white.shape[-1]), transposed=True)
        weights[..., self._near.values] += of_neighbours.reshape(white.shape)
        return weights
