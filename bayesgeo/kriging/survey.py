"""Observations joined to the sites at which a family is evaluated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.sites import Pairs, Sites, Stencils, number_rows
from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.data import supports
from bayesgeo.data.observations import Observations
from bayesgeo.data.supports import Resolution
from bayesgeo.solvers.plan import Plan, make_plan
from bayesgeo.solvers.solution import Solution, solve

_MOST_DATA_POINTS = (16, 8, 5)
"""Fewer than for targets, because the data's supports are paid for in every gradient."""


def resolution(family: Family, places: np.ndarray, typical: Draw) -> Resolution:
    """Points in a support should be close beside the shortest range and the samples' mean spacing.

    `typical` holds the parameters that are known so far.
    """
    sides = np.ptp(places, axis=0)
    spacing = (sides[sides > 0].prod() / len(places)) ** (1 / np.count_nonzero(sides)) if sides.any() else np.inf
    shortest = np.full(len(sides), np.inf)
    for structure in family.ranged:
        given = {name: x for name, x in structure._given().items() if isinstance(x, float)}
        reach, across, up = (
            typical.get(structure._key(name), given.get(name, default))
            for name, default in (("range", 3 * spacing), ("ratio", 1.0), ("vertical_ratio", 1.0))
        )
        shortest = np.minimum(shortest, reach * np.array([across, across, up])[: len(sides)])
    step = family.difference_step * np.nan_to_num(shortest.min(), posinf=1.0)
    return Resolution(np.minimum(shortest / 8, spacing / 2), step=step)


def radius_around(coords: np.ndarray, stencils: Stencils) -> float:
    """A radius for `Lags`, with room for delays and shifts."""
    return float(2 * np.linalg.norm(np.ptp(coords, axis=0) + 2 * np.abs(stencils.offsets).max(axis=0))) or 1.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Observations, their sites, and the index of each value's site.

    `snap` moves points to where the model takes them to be.
    """

    observations: Observations
    sites: Sites
    site: np.ndarray
    snap: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(
        cls, observations: Observations, family: Family, snap: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> "Survey":
        samples, places = observations.samples, snap(observations.places)
        if family.separates_variables:
            sample, site = observations.sample, np.arange(len(observations))
            member = np.eye(len(observations.variables))[observations.variable]
        else:
            sample, site = np.unique(observations.sample, return_inverse=True)
            member = np.empty((len(sample), 0))
        fineness = resolution(family, places, {})._replace(most=_MOST_DATA_POINTS)
        stencils, support = Stencils.of(supports.stencils(samples._shapes, fineness)), samples._shape[sample]
        coords, nugget = places[sample], np.where(support, -1, sample)
        return cls(
            observations, Sites(coords, nugget, member, support, stencils, radius_around(coords, stencils)), site, snap
        )

    @property
    def ndim(self) -> int:
        return self.sites.coords.shape[1]

    def solver(self, neighbours: int | None, offsets: Offsets | None = None) -> "Solver":
        """The exact likelihood, or block Vecchia with so many neighbours.

        Those are sought nearby, after undoing each delay, and at each echo.
        """
        observations, offsets = self.observations, offsets or Offsets()
        crowding = len(self.sites) / len(np.unique(observations.sample))
        plan = make_plan(
            layouts(self.sites, offsets), self.site, observations.variable, neighbours, crowding, offsets.echoes
        )
        return Solver(self, merge_lags(plan, self.sites), offsets)


def layouts(sites: Sites, offsets: Offsets) -> list[np.ndarray]:
    """The sites' coordinates with each delay undone, and as they are."""
    return [*(sites.coords - sites.member @ delay for delay in offsets.delays), sites.coords]


def pairs_of(plan: Plan, sites: Sites) -> Pairs:
    """The pairs for which a plan needs `k`."""
    return Pairs.between(sites.take(plan.first), sites.take(plan.second))


def merge_lags(plan: Plan, sites: Sites, grain: float = 0.0) -> Plan:
    """Have a plan ask for each distinct lag once. Lags count as equal if they round to the same `grain`."""
    a, b = plan.first, plan.second
    kind = sites.support * (sites.member.shape[1] + 1) + sites.member @ np.arange(sites.member.shape[1])
    lags = (np.rint((axis[a] - axis[b]) / grain) if grain else axis[a] - axis[b] for axis in sites.coords.T)
    return plan.merged(number_rows([*lags, sites.sample[a] == sites.sample[b], kind[a] * (kind.max() + 1) + kind[b]]))


@dataclass(frozen=True, eq=False)
class Solver:
    """A survey under one plan of blocks."""

    survey: Survey
    plan: Plan
    offsets: Offsets

    @cached_property
    def pairs(self) -> Pairs:
        return pairs_of(self.plan, self.survey.sites)

    def solve(self, terms: Terms, draw: Draw, *, precision: bool = True, values: np.ndarray | None = None) -> Solution:
        """The solution for the observations as this draw has them, or for other `values`."""
        observations = self.survey.observations
        m, k = terms.matrices(draw), terms.kernels(draw, self.pairs)
        data = observations.filled(draw) if values is None else values, observations.design, observations.noise
        return solve(self.plan, m, k, terms.family.parity, *data, precision=precision)
