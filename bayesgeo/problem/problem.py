"""A family joined to observations, and to the sites at which it is evaluated."""

from dataclasses import dataclass

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.relations import Discretised, block_centres
from bayesgeo.covariance.sites import Sites, Stencils
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw, Offsets
from bayesgeo.data import supports
from bayesgeo.data.supports import Resolution
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.records import given_fields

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
        given = {name: x for name, x in given_fields(structure).items() if isinstance(x, float)}
        reach, across, up = (
            typical.get(name_of(structure, name), given.get(name, default))
            for name, default in (("range", 3 * spacing), ("ratio", 1.0), ("vertical_ratio", 1.0))
        )
        shortest = np.minimum(shortest, reach * np.array([across, across, up])[: len(sides)])
    step = family.difference_step * np.nan_to_num(shortest.min(), posinf=1.0)
    return Resolution(np.minimum(shortest / 8, spacing / 2), step=step)


def radius_around(coords: np.ndarray, stencils: Stencils) -> float:
    """A radius for `Lags`, with room for delays and shifts."""
    return float(2 * np.linalg.norm(np.ptp(coords, axis=0) + 2 * np.abs(stencils.offsets).max(axis=0))) or 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Observations, their sites, and the index of each value's site.

    Under a `lattice`, each place stands for the centre of its block. If the data's covariance matrix is `separable`,
    `spatial` is the index of the term that is not the nugget.
    """

    family: Family
    observations: Observations
    sites: Sites
    site: np.ndarray
    lattice: Discretised | None
    spatial: int | None

    @classmethod
    def of(cls, observations: Observations, family: Family, lattice: Discretised | None = None) -> "Problem":
        samples, places = observations.samples, block_centres(lattice, observations.places)
        if family.separates_variables:
            sample, site = observations.sample, np.arange(len(observations))
            member = np.eye(len(observations.variables))[observations.variable]
        else:
            sample, site = np.unique(observations.sample, return_inverse=True)
            member = np.empty((len(sample), 0))
        fineness = resolution(family, places, {})._replace(most=_MOST_DATA_POINTS)
        stencils, support = Stencils.of(supports.stencils(samples.shapes, fineness)), samples.shape[sample]
        coords, nugget = places[sample], np.where(support, -1, sample)
        sites = Sites(coords, nugget, member, support, stencils, radius_around(coords, stencils))
        size = len(observations.variables)
        isotopic = len(site) == size * len(sites) and not (support.any() or observations.noise.any())
        # With two variables, the eigendecomposition costs as much as the whole matrix.
        separates = isotopic and size > 2 and len(family.spatial) == 1 and len(family.parity) == len(family.structures)
        return cls(
            family,
            observations,
            sites,
            site,
            lattice,
            family.structures.index(family.spatial[0]) if separates else None,
        )

    @property
    def order(self) -> int:
        """The size of the matrix that the exact likelihood decomposes."""
        return len(self.observations if self.spatial is None else self.sites)

    @property
    def ndim(self) -> int:
        return self.sites.coords.shape[1]


def layouts(sites: Sites, offsets: Offsets) -> list[np.ndarray]:
    """The sites' coordinates with each delay undone, and as they are."""
    return [*(sites.coords - sites.member @ delay for delay in offsets.delays), sites.coords]
