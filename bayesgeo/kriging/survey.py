"""Observations joined to the sites at which a family is evaluated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lags import Lags, Sites
from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.data.observations import Observations
from bayesgeo.solvers.plan import Plan, make_plan
from bayesgeo.solvers.solution import Solution, solve


@dataclass(frozen=True, eq=False)
class Survey:
    """Observations, their sites, and the index of each value's site."""

    observations: Observations
    sites: Sites
    site: np.ndarray

    @classmethod
    def of(cls, observations: Observations, family: Family) -> "Survey":
        places, sample = observations.places, observations.sample
        if family.separates_variables:
            member = np.eye(len(observations.variables))[observations.variable]
            return cls(observations, Sites(places[sample], sample, member), np.arange(len(sample)))
        return cls(observations, Sites(places, np.arange(len(places)), np.empty((len(places), 0))), sample)

    @property
    def ndim(self) -> int:
        return self.sites.coords.shape[1]

    def solver(self, neighbours: int | None, offsets: Offsets | None = None) -> "Solver":
        """The exact likelihood, or block Vecchia with so many neighbours.

        Those are sought nearby, after undoing each delay, and at each echo.
        """
        coords, observations, offsets = self.sites.coords, self.observations, offsets or Offsets()
        layouts = [*(coords - self.sites.member @ delay for delay in offsets.delays), coords]
        crowding = len(coords) / len(observations.places)
        plan = make_plan(layouts, self.site, observations.variable, neighbours, crowding, offsets.echoes)
        return Solver(self, merge_lags(plan, self.sites), offsets)

    def locate(self, points: np.ndarray) -> Sites:
        """Sites for targets. One that lies on a single sample has that sample's nugget.

        Among replicates none has a better claim, so a target there is a new sample.
        """
        places = self.observations.places
        # Grid nodes are computed, and can miss a typed coordinate by a few bits.
        tolerance = 1e-14 * np.abs(places).max() + 1e-12 * np.ptp(places, axis=0).max()
        distance, nearest = KDTree(places).query(points, 2)
        single = (distance[:, 0] <= tolerance) & (distance[:, 1] > distance[:, 0])
        points = np.where(single[:, None], places[nearest[:, 0]], points)
        return Sites(points, np.where(single, nearest[:, 0], -1), np.zeros((len(points), self.sites.member.shape[1])))


def lags_of(plan: Plan, sites: Sites) -> Lags:
    """The lags at which a plan needs `k`."""
    return Lags.between(sites.take(plan.first), sites.take(plan.second))


def merge_lags(plan: Plan, sites: Sites) -> Plan:
    """Have a plan ask for each distinct lag once."""
    lags, index = lags_of(plan, sites), np.arange(sites.member.shape[1])
    return plan.merged(np.vstack([lags.vector, lags.apart, index @ lags.first, index @ lags.second]))


@dataclass(frozen=True, eq=False)
class Solver:
    """A survey under one plan of blocks."""

    survey: Survey
    plan: Plan
    offsets: Offsets

    @cached_property
    def lags(self) -> Lags:
        return lags_of(self.plan, self.survey.sites)

    def solve(self, terms: Terms, draw: Draw, *, precision: bool = True) -> Solution:
        observations = self.survey.observations
        m, k = terms.matrices(draw), terms.kernels(draw, self.lags)
        data = (observations.values, observations.design)
        return solve(self.plan, m, k, terms.family.parity, *data, precision=precision)
