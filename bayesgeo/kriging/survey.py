"""Observations joined to the sites at which a family is evaluated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.kernels import Exponential, Gaussian, Matern
from bayesgeo.covariance.sites import Pairs, Sites, Stencils, number_rows
from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.data import supports
from bayesgeo.data.observations import Observations
from bayesgeo.data.supports import Resolution
from bayesgeo.solvers import separable
from bayesgeo.solvers.parts import Blocks, Part
from bayesgeo.solvers.plan import Plan, block_cost, exact_plan, vecchia_plans
from bayesgeo.solvers.range_lattice import RangeLattice
from bayesgeo.solvers.solution import Problem, Solution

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

    `snap` moves points to where the model takes them to be. If the data's covariance matrix is `separable`,
    `spatial` is the index of the term that is not the nugget.
    """

    observations: Observations
    sites: Sites
    site: np.ndarray
    snap: Callable[[np.ndarray], np.ndarray]
    spatial: int | None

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
        sites = Sites(coords, nugget, member, support, stencils, radius_around(coords, stencils))
        size = len(observations.variables)
        isotopic = len(site) == size * len(sites) and not (support.any() or observations.noise.any())
        # With two variables, the eigendecomposition costs as much as the whole matrix.
        separates = isotopic and size > 2 and len(family.spatial) == 1 and len(family.parity) == len(family.structures)
        return cls(observations, sites, site, snap, family.structures.index(family.spatial[0]) if separates else None)

    @property
    def order(self) -> int:
        """The size of the matrix that the exact likelihood decomposes."""
        return len(self.observations if self.spatial is None else self.sites)

    @property
    def exact_cost(self) -> float:
        if self.spatial is None:
            return float(block_cost(self.order, self.order))
        return separable.cost(self.order, len(self.observations.variables))

    @property
    def ndim(self) -> int:
        return self.sites.coords.shape[1]

    def solver(self, neighbours: int | None, offsets: Offsets | None = None) -> "Solver":
        """The exact likelihood, or block Vecchia with so many neighbours.

        Those are sought nearby, after undoing each delay, and at each echo.
        """
        observations, offsets = self.observations, offsets or Offsets()
        if neighbours is None:
            plans = iter([exact_plan(self.site, observations.variable)])
        else:
            crowding = len(self.sites) / len(np.unique(observations.sample))
            places = layouts(self.sites, offsets)
            plans = vecchia_plans(places, self.site, observations.variable, neighbours, crowding, offsets.echoes)
        merged = (merge_lags(plan, self.sites) for plan in plans)
        if neighbours is not None or self.spatial is None:
            parts = [Part.of(plan, pairs_of(plan, self.sites)) for plan in merged]
            return Solver(self, Blocks(parts), neighbours, offsets)
        plan = next(merged)
        engine = separable.Separable(
            plan.layout.rows, separable.pair_table(plan), pairs_of(plan, self.sites), self.spatial
        )
        return Solver(self, engine, None, offsets)

    def kept_solver(self, neighbours: int | None, offsets: Offsets) -> "Solver":
        """The same, kept until another is asked for. A large survey takes a while to plan, and each map needs one."""
        key, kept = (neighbours, *(np.array(each).tobytes() for each in offsets)), self.__dict__.get("_kept")
        if kept is None or kept[0] != key:
            kept = self.__dict__["_kept"] = key, self.solver(neighbours, offsets)
        return kept[1]


def layouts(sites: Sites, offsets: Offsets) -> list[np.ndarray]:
    """The sites' coordinates with each delay undone, and as they are."""
    return [*(sites.coords - sites.member @ delay for delay in offsets.delays), sites.coords]


def pairs_of(plan: Plan, sites: Sites) -> Pairs:
    """The pairs for which a plan needs `k`."""
    return Pairs.between(sites.take(plan.first), sites.take(plan.second))


def merge_lags(plan: Plan, sites: Sites, grain: float = 0.0) -> Plan:
    """Have a plan ask for each distinct lag once. Lags count as equal if they round to the same `grain`."""
    a, b = sites.take(plan.first), sites.take(plan.second)
    kinds = [x.support * (x.member.shape[1] + 1) + x.member @ np.arange(x.member.shape[1]) for x in (a, b)]
    lags = np.rint((a.coords - b.coords) / grain) if grain else a.coords - b.coords
    return plan.merged(number_rows([*lags.T, a.sample == b.sample, kinds[0] * (kinds[1].max() + 1) + kinds[1]]))


@dataclass(frozen=True, eq=False)
class Solver:
    """A survey's likelihood: exact, or on so many `neighbours`."""

    survey: Survey
    engine: Blocks | separable.Separable
    neighbours: int | None
    offsets: Offsets

    @property
    def exact(self) -> bool:
        return self.neighbours is None

    @property
    def parts(self) -> Sequence[Part]:
        return self.engine.parts if isinstance(self.engine, Blocks) else ()

    def thinned(self, parts: int) -> "Solver":
        """The likelihood of so many parts alone, spread over the survey."""
        chosen = (2 * np.arange(parts) + 1) * len(self.parts) // (2 * parts)
        return replace(self, engine=Blocks([self.parts[index] for index in chosen.tolist()]))

    def _problem(self, terms: Terms, m: np.ndarray, values: np.ndarray) -> Problem:
        observations = self.survey.observations
        return Problem.of(m, terms.family.parity, values, observations.design, observations.noise)

    def solve(self, terms: Terms, draw: Draw, *, precision: bool = True, values: np.ndarray | None = None) -> Solution:
        """The solution for the observations as this draw has them, or for other `values`."""
        values = self.survey.observations.filled(draw) if values is None else values
        problem = self._problem(terms, terms.matrices(draw), values)
        return self.engine.solve(problem, partial(terms.kernels, draw), precision=precision)

    def range_lattice(self, terms: Terms) -> RangeLattice | None:
        """A quicker way to the gradient, if k depends smoothly on one range and on nothing else."""
        engine, observations = self.engine, self.survey.observations
        if not isinstance(engine, separable.Separable) or len(observations.censored):
            return None
        structure = terms.family.spatial[0]
        smooth = isinstance(structure, Exponential | Gaussian | Matern) and terms.geometry == [structure._key("range")]
        if not smooth:
            return None
        return RangeLattice.of(
            engine,
            observations.values,
            observations.design,
            lambda reach: terms.kernels({terms.geometry[0]: np.array(reach)}, engine.pairs),
            self.survey.sites.radius,
        )

    def gradient(self, terms: Terms, m: np.ndarray, geometry: Draw, values: np.ndarray) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, the geometry laid end to end, and the values."""
        steps = partial(terms.kernels, geometry), partial(terms.pullback, geometry)
        return self.engine.gradient(self._problem(terms, m, values), *steps)
