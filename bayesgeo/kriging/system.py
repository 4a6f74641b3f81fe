"""The cokriging system of one posterior draw.

With c the covariances between a quantity and the data, x its drift terms, and b the drift's
estimate with covariance V, universal cokriging gives

    mean = x'b + c'K^-1 (y - Xb),   variance = c0 - c'K^-1 c + u'Vu,   u = x - X'K^-1 c.

Variables, components and factors differ only in c, c0 and x (Rivoirard 2003, sections 4 and 6).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.lags import Lags, Sites
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.singular import singular
from bayesgeo.kriging.survey import Survey, lags_of, merge_lags
from bayesgeo.solvers.dense import Factor, local_sites
from bayesgeo.solvers.plan import Plan, make_plan

_NEGLIGIBLE = 1e-12
"""A variance this small, as a fraction of the prior one, is rounding error."""


class Drift(NamedTuple):
    """The estimate of the drift coefficients, and its covariance."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The values that enter a system, in the order of its rows, and their sites."""

    survey: Survey
    plan: Plan
    lags: Lags
    values: np.ndarray
    sites: Sites
    site: np.ndarray

    @classmethod
    def of(cls, survey: Survey, values: np.ndarray) -> "Neighbourhood":
        used, site = np.unique(survey.site[values], return_inverse=True)
        sites = survey.sites.take(used)
        plan = merge_lags(make_plan([sites.coords], site, survey.observations.variable[values]), sites)
        values, site = values[plan.layout.rows], local_sites(plan)
        used[site] = survey.site[values]
        return cls(survey, plan, lags_of(plan, sites), values, survey.sites.take(used), site)


class Dual(NamedTuple):
    """All that a mean needs: b, and K^-1 (y - Xb) as (sites, variables)."""

    coefficients: np.ndarray
    weights: np.ndarray

    def mean(self, quantities: Quantities, k: np.ndarray) -> np.ndarray:
        """The estimates, as (quantities, targets), from k as (terms, targets, sites)."""
        kriged = (quantities.weights.transpose(1, 0, 2) @ (k @ self.weights).mT).sum(axis=0)
        return kriged + (quantities.drift @ self.coefficients)[:, None]


class System:
    """A factored system. The drift is estimated from its own values, unless one is given."""

    def __init__(self, neighbourhood: Neighbourhood, terms: Terms, draw: Draw, drift: Drift | None = None) -> None:
        self._neighbourhood = neighbourhood
        survey, values = neighbourhood.survey, neighbourhood.values
        k = terms.kernels(draw, neighbourhood.lags)
        self._factor = Factor.of(neighbourhood.plan, terms.matrices(draw), k, terms.family.parity)
        if self._factor.failed is not None:
            raise singular(survey, terms, draw, values[self._factor.failed])
        observations = survey.observations
        white = self._factor.solve(np.vstack([observations.values[values], observations.design[values].T]))
        self._values, self._design = white[0], white[1:]
        if drift is None:
            covariance = np.linalg.inv(self._design @ self._design.T)
            drift = Drift(covariance @ (self._design @ self._values), covariance)
        self._drift = drift

    def dual(self) -> Dual:
        near, coefficients = self._neighbourhood, self._drift.coefficients
        observations = near.survey.observations
        weights = np.zeros((len(near.sites.sample), len(observations.variables)))
        weights[near.site, observations.variable[near.values]] = self._weighted_residual()
        return Dual(coefficients, weights)

    def precision(self) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """The precision matrix P with the drift projected out, and P y.

        P comes as a function from sets of rows, (sets, size), to its blocks, (sets, size, size).
        """
        inverse, design = self._factor.inverse(), self._factor.solve(self._design, transposed=True).T

        def blocks(rows: np.ndarray) -> np.ndarray:
            a, b = rows[:, :, None], rows[:, None, :]
            return inverse[np.minimum(a, b), np.maximum(a, b)] - design[rows] @ self._drift.covariance @ design[rows].mT

        return blocks, self._weighted_residual()

    def _weighted_residual(self) -> np.ndarray:
        return self._factor.solve(self._values - self._drift.coefficients @ self._design, transposed=True)[0]

    def variance(self, quantities: Quantities, k: np.ndarray) -> np.ndarray:
        """The cokriging variances, as (quantities, targets)."""
        kept, white = self._factor.whiten_covariances(quantities.weights, k)
        prior = quantities.variance[:, None]
        variance = np.repeat(prior, k.shape[1], axis=1)
        unmet = np.repeat(quantities.drift[:, None], k.shape[1], axis=1)
        variance[kept] -= np.einsum("ij,ij->i", white, white)
        unmet[kept] -= white @ self._design.T
        variance += ((unmet @ self._drift.covariance) * unmet).sum(axis=-1)
        return np.where(variance > _NEGLIGIBLE * prior, variance, 0.0)
