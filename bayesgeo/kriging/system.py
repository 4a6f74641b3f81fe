"""The cokriging system of one posterior draw.

With c the covariances between a quantity and the data, x its drift terms, and b the drift's
estimate with covariance V, universal cokriging gives

    mean = x'b + c'K^-1 (y - Xb),   variance = c0 - c'K^-1 c + u'Vu,   u = x - X'K^-1 c.

Variables, components and factors differ only in c, c0 and x (Rivoirard 2003, sections 4 and 6).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.lags import Lags, Sites
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.singular import singular
from bayesgeo.kriging.survey import Survey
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
        plan = make_plan(sites.coords, site, survey.observations.variable[values])
        lags = Lags.between(sites.take(plan.first), sites.take(plan.second))
        values, site = values[plan.layout.rows], local_sites(plan)
        used[site] = survey.site[values]
        return cls(survey, plan, lags, values, survey.sites.take(used), site)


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
        residual = self._values - coefficients @ self._design
        weights[near.site, observations.variable[near.values]] = self._factor.solve(residual, transposed=True)[0]
        return Dual(coefficients, weights)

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
