"""Some values of one variable, with their whole covariance matrix under the fitted model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, solve_triangular

from bayesgeo.covariance.sites import Pairs
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.validation.check.residuals import Residuals

MOST_VALUES = 400


@dataclass(frozen=True, eq=False)
class Subset:
    """The values with these indices, which must be points."""

    residuals: Residuals
    variable: int
    index: np.ndarray

    @cached_property
    def _pairs(self) -> Pairs:
        problem = self.residuals.problem
        sites = problem.sites.take(problem.site[self.index])
        return Pairs.across(sites, sites)

    def by_structure(self, stretch: np.ndarray | None = None) -> np.ndarray:
        """Each structure's part of the matrix, as (structures, values, values), with any `stretch` of the lags."""
        terms = self.residuals.terms
        draw = self.residuals.draw
        lags = self._pairs.lags
        if stretch is not None:
            vector = stretch @ lags.vector
            lags = lags._replace(vector=vector, length=np.linalg.norm(vector, axis=0))
        sills = terms.parts(draw)[..., self.variable, self.variable]
        return (sills @ terms.kernels(draw, Pairs(lags))).reshape(len(sills), len(self.index), -1)

    @cached_property
    def _seen(self) -> Gaussian:
        return Gaussian.under(self.residuals.observations, self.residuals.draw)

    @cached_property
    def parts(self) -> np.ndarray:
        """`by_structure`, with no stretch."""
        return self.by_structure()

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.parts.sum(axis=0) + np.diag(self._seen.noise[self.index])

    @cached_property
    def contrasts(self) -> np.ndarray:
        """(values, contrasts): orthonormal combinations that the drift does not affect."""
        design = self._seen.design[self.index]
        design = design[:, design.any(axis=0)]
        return null_space((design / np.linalg.norm(design, axis=0)).T) if design.size else np.eye(len(design))

    @cached_property
    def whitening(self) -> np.ndarray:
        """The matrix that turns the values into independent standard normal ones, if the model holds."""
        factor = np.linalg.cholesky(self.contrasts.T @ self.covariance @ self.contrasts)
        return solve_triangular(factor, self.contrasts.T, lower=True)

    @property
    def values(self) -> np.ndarray:
        return self.residuals.values[self.index]


def points_of(residuals: Residuals, variable: int) -> np.ndarray:
    """The indices of a variable's ordinary values that have no support."""
    own = residuals.ordinary(variable)
    problem = residuals.problem
    return own[problem.sites.support[problem.site[own]] == 0]
