"""Targets as sites, with the drift's features and their lags to the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.relations import block_centres
from bayesgeo.covariance.sites import Pairs, Sites, Stencils
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data.targets import Targets
from bayesgeo.problem.admissible import check_on_lattice
from bayesgeo.problem.problem import Problem, resolution

_OWN_LAGS = 1_000_000


@dataclass(frozen=True, eq=False)
class Located:
    """Sites for targets. `centres` holds the features at each one's centre, and `spreads` their
    changes at the points of the stencils. For `strip`, see `strips_of`.
    """

    sites: Sites
    centres: np.ndarray
    spreads: np.ndarray
    strip: np.ndarray

    @classmethod
    def of(cls, targets: Targets, problem: Problem, family: Family, draws: Sequence[Draw]) -> "Located":
        """A point on a single sample has that sample's nugget.

        Among replicates none has a better claim, so a point there is a new sample, like any other.
        """
        observations, points, is_point = problem.observations, targets.points, targets.shape == 0
        typical = {name: np.median([draw[name] for draw in draws]) for name, x in draws[0].items() if not np.ndim(x)}
        stencils, centres, spreads = targets.discretised(
            observations.drift, resolution(family, observations.places, typical)
        )
        sample, own = np.full(len(points), -1), np.unique(problem.sites.sample[problem.sites.sample >= 0])
        if len(own):
            places = observations.places[own]
            # Grid nodes are computed, and can miss a typed coordinate by a few bits.
            tolerance = 1e-14 * np.abs(places).max() + 1e-12 * np.ptp(places, axis=0).max()
            distance, nearest = KDTree(places).query(points, 2)
            on = is_point & (distance[:, 0] <= tolerance)
            points = np.where(on[:, None], places[nearest[:, 0]], points)
            sample = np.where(on & (distance[:, 1] > distance[:, 0]), own[nearest[:, 0]], -1)
        sample = np.where(is_point & (sample < 0), len(observations.places) + np.arange(len(points)), sample)
        coords = block_centres(problem.lattice, points)
        if problem.lattice:
            check_on_lattice(targets.shapes)
            centres = centres + (coords - points) @ observations.drift.gradient
        member = np.zeros((len(points), problem.sites.member.shape[1]))
        sites = Sites(coords, sample, member, targets.shape, Stencils.of(stencils), problem.sites.radius)
        return cls(sites, centres, np.concatenate(spreads), targets.strip)

    def __len__(self) -> int:
        return len(self.sites)

    def take(self, index: np.ndarray | slice) -> "Located":
        return replace(self, sites=self.sites.take(index), centres=self.centres[index], strip=self.strip[index])

    @cached_property
    def features(self) -> np.ndarray:
        """(targets, features), over each one's support. The first is 1 for an average and 0 for a slope."""
        if not self.sites.support.any():
            return self.centres
        stencils = self.sites.stencils
        mass = np.rint(np.add.reduceat(stencils.weights, stencils.starts))
        moment = np.add.reduceat(stencils.weights[:, None] * self.spreads, stencils.starts)
        return mass[self.sites.support, None] * self.centres + moment[self.sites.support]

    def points(self) -> "Located":
        """The points of each target in turn."""
        spreads = self.spreads[self.sites.stencils.points_of(self.sites.support)]
        each = self.take(np.repeat(np.arange(len(self)), self.sites.sizes))
        return replace(each, sites=self.sites.points(), centres=each.centres + spreads)

    @property
    def weights(self) -> np.ndarray:
        """The weight of each of those points in its target."""
        return self.sites.stencils.weights[self.sites.stencils.points_of(self.sites.support)]

    def tiles(self, points: int) -> list[slice]:
        """Runs of targets with about so many points each."""
        return list(_runs(self.sites.sizes, points))

    def own_kernels(self, terms: Terms, draws: Sequence[Draw]) -> tuple[np.ndarray, np.ndarray]:
        """k of each distinct support with itself, (draws, members * members * terms, supports), and each target's."""
        _, first, index = np.unique(
            2 * self.sites.support + (self.sites.sample < 0), return_index=True, return_inverse=True
        )
        distinct, found = self.sites.take(first), []
        for run in _runs(distinct.sizes**2, _OWN_LAGS):
            members = distinct.take(run).by_member()
            pairs = [Pairs.between(a, b) for a in members for b in members]
            found.append([np.concatenate([terms.kernels(draw, each) for each in pairs]) for draw in draws])
        return np.concatenate(found, axis=-1), index


def _runs(sizes: np.ndarray, budget: int) -> Iterator[slice]:
    starts = np.flatnonzero(np.diff((np.cumsum(sizes) - 1) // budget, prepend=-1)).tolist()
    return map(slice, starts, [*starts[1:], len(sizes)])


class Sight:
    """The lags from some targets to the sites of a neighbourhood. Under a delay, each variable has its own."""

    def __init__(self, targets: Located, data: Sites) -> None:
        self.features, self._shape = targets.features, (-1, len(targets), len(data))
        self._pairs = [Pairs.across(each, data) for each in targets.sites.by_member()]

    def kernels(self, terms: Terms, draw: Draw) -> np.ndarray:
        """k, as (members * terms, targets, sites)."""
        each = [terms.kernels(draw, pairs) for pairs in self._pairs]
        return (each[0] if len(each) == 1 else np.concatenate(each)).reshape(self._shape)
