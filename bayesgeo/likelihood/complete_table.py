"""A survey as a table with a value of every variable at every site, in which the gaps are unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from bayesgeo.covariance.sites import Pairs
from bayesgeo.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class CompleteTable:
    """The covariance matrix of such a table is a short sum of Kronecker products, sum_t M_t (x) K_t.

    Attributes
    ----------
    values
        (sites, variables), with zero in each unknown cell.
    unknown_site, unknown_variable
        Where the unknown cells lie: the censored values first, and then the gaps.
    drift
        (sites, terms): the drift terms that each variable has.
    contrasts
        (sites, contrasts): orthonormal combinations of the sites that no drift affects. The likelihood is theirs.
    """

    problem: Problem
    values: np.ndarray
    unknown_site: np.ndarray
    unknown_variable: np.ndarray
    drift: np.ndarray
    contrasts: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "CompleteTable | None":
        """The table, or None if the values do not form one."""
        observations = problem.observations
        has_plain_values = observations.is_plain and not (problem.sites.support.any() or observations.noise.any())
        if problem.family.separates_variables or not has_plain_values:
            return None
        shape = (len(problem.sites), len(observations.variables))
        cells = problem.site, observations.variable
        is_given = np.zeros(shape, bool)
        is_given[cells] = True
        drift = _common_drift(problem)
        if drift is None or is_given.sum() < len(observations):
            return None

        gap_site, gap_variable = np.nonzero(~is_given)
        unknown_site = np.append(problem.site[observations.censored], gap_site)
        unknown_variable = np.append(observations.variable[observations.censored], gap_variable)
        values = np.zeros(shape)
        values[cells] = observations.values
        values[unknown_site, unknown_variable] = 0
        contrasts = null_space((drift / np.linalg.norm(drift, axis=0)).T) if drift.size else np.eye(len(drift))
        return cls(problem, values, unknown_site, unknown_variable, drift, contrasts)

    @property
    def gaps(self) -> slice:
        """The unknown cells that were never measured."""
        return slice(len(self.problem.observations.censored), len(self.unknown_site))

    @cached_property
    def variances(self) -> np.ndarray:
        """The variance of each variable's values."""
        return np.nanvar(self.problem.observations.table, axis=0)

    def filled(self, unknowns: np.ndarray) -> np.ndarray:
        values = self.values.copy()
        values[self.unknown_site, self.unknown_variable] = unknowns
        return values

    @cached_property
    def pair_sites(self) -> tuple[np.ndarray, ...]:
        """The two sites of each of the `pairs`."""
        return np.tril_indices(len(self.values))

    @cached_property
    def pairs(self) -> Pairs:
        """Each pair of sites once, and each site with itself."""
        first, second = self.pair_sites
        return Pairs.between(self.problem.sites.take(first), self.problem.sites.take(second))

    @cached_property
    def _pair_of(self) -> np.ndarray:
        first, second = self.pair_sites
        pair = np.empty((len(self.values),) * 2, int)
        pair[first, second] = pair[second, first] = np.arange(len(first))
        return pair

    def site_matrix(self, k: np.ndarray) -> np.ndarray:
        """K_t, from an even term's values at the `pairs`."""
        return k.take(self._pair_of)

    def by_pair(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient for a term's values at the `pairs`, from that for K_t."""
        return np.bincount(self._pair_of.ravel(), gradient.ravel())


def _common_drift(problem: Problem) -> np.ndarray | None:
    """The drift terms at each site, if every variable has these same terms, with coefficients of its own."""
    observations = problem.observations
    variables = len(observations.variables)
    terms, left_over = divmod(observations.design.shape[1], variables)
    if left_over:
        return None
    by_variable = observations.design.reshape(len(observations), variables, terms)
    own = by_variable[np.arange(len(observations)), observations.variable]
    drift = np.empty((len(problem.sites), terms))
    drift[problem.site] = own
    has_no_others = np.count_nonzero(own) == np.count_nonzero(by_variable)
    return drift if has_no_others and np.array_equal(drift[problem.site], own) else None
