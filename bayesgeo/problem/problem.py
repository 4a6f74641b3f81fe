"""A family joined to observations, and to the sites at which it is evaluated."""

from dataclasses import dataclass, replace

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.relations import Discretised, block_centres
from bayesgeo.covariance.sites import Sites, Stencils, radius_around
from bayesgeo.covariance.terms import Draw
from bayesgeo.data import supports
from bayesgeo.data.supports import Resolution
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.geometry.resolution import metric_resolution, plain_resolution, resolution_with_time
from bayesgeo.problem.geometry.search import NeighbourSearch
from bayesgeo.problem.observation.choices import Choices
from bayesgeo.problem.observation.observations import Observations

_MOST_DATA_POINTS = (16, 8, 5)
"""Fewer than for targets, because the data's supports are paid for in every gradient."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the likelihood, kriging and validation need of a model and its samples.

    Attributes
    ----------
    sites, site
        The sites, and the index of each value's site. Under a delay every value has its own.
    lattice
        If there is one, each place stands for the centre of its block.
    spatial
        If the data's covariance matrix is separable, the index of the term that is not the nugget.
    choices
        Everything that was fitted or chosen on the way here.
    """

    family: Family
    observations: Observations
    sites: Sites
    site: np.ndarray
    lattice: Discretised | None
    spatial: int | None
    choices: Choices

    @classmethod
    def of(cls, observations: Observations, family: Family, lattice: Discretised | None, choices: Choices) -> "Problem":
        places = block_centres(lattice, observations.places)
        resolution = choices.resolution
        if resolution is None and len(observations.samples.shapes) > 1:
            resolution = _resolution(family, places, {}, choices)._replace(most=_MOST_DATA_POINTS)
        sites, site = _sites(observations, places, resolution, by_variable=family.separates_variables)
        made = replace(
            choices,
            transforms=dict(zip(observations.variables, observations.transforms, strict=True)),
            composition=observations.composition,
            classes=observations.classes,
            covariates={covariate.name: covariate for covariate in observations.drift.covariates},
            spread=observations.spread,
            resolution=resolution,
        )
        return cls(family, observations, sites, site, lattice, _separable_term(family, observations, sites), made)

    @property
    def order(self) -> int:
        """The size of the matrix that the exact likelihood decomposes."""
        return len(self.observations if self.spatial is None else self.sites)

    @property
    def ndim(self) -> int:
        return self.sites.coords.shape[1]

    @property
    def map_axes(self) -> int:
        """The number of axes in space."""
        return self.family.map_axes(self.ndim)

    @property
    def places(self) -> np.ndarray:
        """The coordinates of each value, as (values, axes)."""
        return self.sites.coords[self.site]

    def search(self, geometry: Geometry, eligible: np.ndarray | None = None) -> NeighbourSearch:
        """A search for neighbours among the `eligible` values, by default all."""
        observations = self.observations
        eligible = np.ones(len(observations), bool) if eligible is None else eligible
        return NeighbourSearch(geometry, self.places, observations.variable, observations.values, eligible)

    def target_resolution(self, typical: Draw) -> Resolution:
        """How finely the supports of targets are replaced by points, under some typical parameters."""
        return _resolution(self.family, self.observations.places, typical, self.choices)


def _resolution(family: Family, places: np.ndarray, typical: Draw, choices: Choices) -> Resolution:
    if family.has_time:
        return resolution_with_time(family, places, typical)
    rule = metric_resolution if choices.support_spacing == "metric" else plain_resolution
    return rule(family, places, typical)


def _sites(
    observations: Observations, places: np.ndarray, resolution: Resolution | None, *, by_variable: bool
) -> tuple[Sites, np.ndarray]:
    """A site for each sample or, `by_variable`, for each value. Also return the index of each value's site."""
    if by_variable:
        sample = observations.sample
        site = np.arange(len(observations))
        member = np.eye(len(observations.variables))[observations.variable]
    else:
        sample, site = np.unique(observations.sample, return_inverse=True)
        member = np.empty((len(sample), 0))

    samples = observations.samples
    if resolution is None:
        stencils = Stencils.point(places.shape[1])
    else:
        stencils = Stencils.of(supports.stencils(samples.shapes, resolution))
    support = samples.shape[sample]
    coords = places[sample]
    # An average or a slope has no nugget.
    nugget = np.where(support, -1, sample)
    radius = radius_around(coords, stencils, samples.map_places.shape[1])
    return Sites(coords, nugget, member, support, stencils, radius), site


def _separable_term(family: Family, observations: Observations, sites: Sites) -> int | None:
    """The one spatial term, if every variable is measured exactly at every site."""
    variables = len(observations.variables)
    is_isotopic = len(observations) == variables * len(sites)
    is_plain = observations.is_plain and not (sites.support.any() or observations.noise.any())
    has_one_term = len(family.spatial) == 1 and len(family.parity) == len(family.structures)
    # With two variables, the eigendecomposition costs as much as the whole matrix.
    if is_isotopic and is_plain and has_one_term and variables > 2:
        return family.structures.index(family.spatial[0])
    return None
