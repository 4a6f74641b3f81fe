"""Targets as sites, with the drift's features there and their lags to the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.relations import block_centres
from bayesgeo.covariance.sites import Pairs, Sites, Stencils
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data.design import Design
from bayesgeo.data.supports import Resolution
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError
from bayesgeo.problem.admissible import check_on_lattice
from bayesgeo.problem.problem import Problem

TILE_PAIRS = 60_000
"""Targets are taken in tiles with about so many lags to the data, which then stay in the processor's cache."""

_OWN_LAGS = 1_000_000


@dataclass(frozen=True, eq=False)
class TargetSites:
    """The sites of some targets.

    Attributes
    ----------
    centres
        (targets, features): the drift's features at each one's centre.
    deviations
        For regions, how the features differ from those at the points of the stencils.
    drift
        For other supports, which serve many targets each, this gives those differences. Regions have None.
    strip
        The number of each target's strip of the grid. See `strips_of`.
    shares_support
        Whether the request gave one support for all the targets.
    spread_features
        Those of the model's spread at each one's centre, if it has one.
    """

    sites: Sites
    centres: np.ndarray
    deviations: np.ndarray
    drift: Design | None
    strip: np.ndarray
    shares_support: bool
    spread_features: np.ndarray | None = None

    @classmethod
    def of(cls, targets: Targets, problem: Problem, typical: Draw) -> "TargetSites":
        """Locate some targets. `typical` holds the ranges and anisotropies that their supports are cut by."""
        drift = problem.observations.drift
        resolution = Resolution(np.ones(problem.ndim))
        if targets.shape.any():
            resolution = problem.target_resolution(typical)
        stencils, centres, deviations = targets.discretised(drift, resolution)

        points, sample = _nuggets(targets, problem)
        coords = block_centres(problem.lattice, points)
        if problem.lattice:
            check_on_lattice(targets.shapes)
            centres = centres + drift.changes(points, coords - points)
        member = np.zeros((len(points), problem.sites.member.shape[1]))
        sites = Sites(coords, sample, member, targets.shape, Stencils.of(stencils), problem.sites.radius)
        own_drift = None if targets.are_regions else drift
        of_spread = _spread_features(targets, problem, sites)
        return cls(
            sites, centres, np.concatenate(deviations), own_drift, targets.strip, targets.shares_support, of_spread
        )

    def __len__(self) -> int:
        return len(self.sites)

    def take(self, index: np.ndarray | slice) -> "TargetSites":
        of_spread = None if self.spread_features is None else self.spread_features[index]
        sites = self.sites.take(index)
        return replace(
            self, sites=sites, centres=self.centres[index], strip=self.strip[index], spread_features=of_spread
        )

    @cached_property
    def features(self) -> np.ndarray:
        """(targets, features): the drift's and then the spread's. The first is 1 for an average and 0 for a slope."""
        of_drift = self._drift_features()
        return of_drift if self.spread_features is None else np.hstack([of_drift, self.spread_features])

    def _drift_features(self) -> np.ndarray:
        """Over each target's support."""
        support = self.sites.support
        if not support.any():
            return self.centres
        stencils = self.sites.stencils

        def pooled(by_point: np.ndarray) -> np.ndarray:
            return np.add.reduceat(stencils.weights[:, None] * by_point, stencils.starts)[support]

        mass = np.rint(pooled(np.ones((len(stencils.weights), 1))))
        if self.drift is None:
            return mass * self.centres + pooled(self.deviations)
        return mass * self.centres + self.drift.changes(self.sites.coords, pooled(stencils.offsets))

    def points(self) -> "TargetSites":
        """The points of each target in turn."""
        point = self.sites.stencils.points_of(self.sites.support)
        each = self.take(np.repeat(np.arange(len(self)), self.sites.sizes))
        if self.drift is None:
            changes = self.deviations[point]
        else:
            changes = self.drift.changes(each.sites.coords, self.sites.stencils.offsets[point])
        return replace(each, sites=self.sites.points(), centres=each.centres + changes)

    @property
    def weights(self) -> np.ndarray:
        """The weight of each of those points in its target."""
        return self.sites.stencils.weights[self.sites.stencils.points_of(self.sites.support)]

    def tiles(self, points: int) -> list[slice]:
        """Runs of targets with about so many points each."""
        return list(_runs(self.sites.sizes, points))

    def joined(self, other: "TargetSites") -> "TargetSites":
        """These targets followed by others that have the same stencils. Neither may have a spread."""
        assert self.spread_features is None
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self.sites, name), getattr(other.sites, name)])
            for name in ("coords", "sample", "member", "support")
        }
        centres = np.concatenate([self.centres, other.centres])
        strip = np.concatenate([self.strip, other.strip])
        return replace(self, sites=replace(self.sites, **arrays), centres=centres, strip=strip)

    def own_kernels(self, terms: Terms, draws: Sequence[Draw]) -> tuple[np.ndarray, np.ndarray]:
        """k of each distinct support with itself, (draws, members * members * terms, supports), and each target's."""
        kind = 2 * self.sites.support + (self.sites.sample < 0)
        _, first, index = np.unique(kind, return_index=True, return_inverse=True)
        distinct = self.sites.take(first)
        found = []
        for run in _runs(distinct.sizes**2, _OWN_LAGS):
            members = distinct.take(run).by_member()
            pairs = [Pairs.between(a, b) for a in members for b in members]
            found.append([np.concatenate([terms.kernels(draw, each) for each in pairs]) for draw in draws])
        return np.concatenate(found, axis=-1), index


def _spread_features(targets: Targets, problem: Problem, sites: Sites) -> np.ndarray | None:
    spread = problem.observations.spread
    if spread is None:
        return None
    if targets.are_regions or targets.has_slopes:
        raise InputError(
            "A region or a derivative has no one spread. Use points or blocks, or work it out from the realisations of "
            "a grid from simulate."
        )
    spread.check_support(sites.stencils.offsets)
    return spread.features(targets.frame, targets.points)


def _onto_stations(points: np.ndarray, problem: Problem) -> np.ndarray:
    """Put the targets that miss a sampled site by a few bits on it, so that they have that site's own effect."""
    stations = np.unique(problem.observations.samples.map_places, axis=0)
    tolerance = 1e-14 * np.abs(stations).max() + 1e-10 * np.ptp(stations, axis=0).max()
    distance, nearest = KDTree(stations).query(points[:, :-1])
    on_map = np.where(distance[:, None] <= tolerance, stations[nearest], points[:, :-1])
    return np.column_stack([on_map, points[:, -1]])


def _rounding(places: np.ndarray) -> float:
    """By how much a computed coordinate may miss one of these."""
    return 1e-14 * np.abs(places).max() + 1e-12 * np.ptp(places, axis=0).max() or 1e-100


def _nuggets(targets: Targets, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The targets' coordinates, and the sample whose nugget each has: its own new one, or none for a support.

    A point on a single sample has that sample's nugget. Among replicates none has a better claim, so a point there
    is a new sample, like any other.
    """
    points = _onto_stations(targets.points, problem) if problem.family.has_time else targets.points
    is_point = targets.shape == 0
    new_samples = len(problem.observations.places) + np.arange(len(points))
    sample = np.where(is_point, new_samples, -1)
    with_nugget = np.unique(problem.sites.sample[problem.sites.sample >= 0])
    if not len(with_nugget):
        return points, sample

    places = problem.observations.places[with_nugget]
    # Grid nodes are computed, and can miss a typed coordinate by a few bits.
    tolerance = np.full(problem.ndim, _rounding(places[:, : problem.family.map_axes(problem.ndim)]))
    if problem.family.has_time:
        tolerance[-1] = _rounding(places[:, -1:])
    distance, nearest = KDTree(places / tolerance).query(points / tolerance, 2)
    is_on_a_sample = is_point & (distance[:, 0] <= 1)
    is_alone = distance[:, 1] > distance[:, 0]
    points = np.where(is_on_a_sample[:, None], places[nearest[:, 0]], points)
    return points, np.where(is_on_a_sample & is_alone, with_nugget[nearest[:, 0]], sample)


def _runs(sizes: np.ndarray, budget: int) -> Iterator[slice]:
    """Cut a list into runs whose sizes add up to about the budget."""
    run = (np.cumsum(sizes) - 1) // budget
    starts = np.flatnonzero(np.diff(run, prepend=-1)).tolist()
    return map(slice, starts, [*starts[1:], len(sizes)])


class TargetLags:
    """The lags from some targets to the sites of a neighbourhood. Under a delay, each variable has its own."""

    def __init__(self, targets: TargetSites, data: Sites) -> None:
        self.features = targets.features
        self._shape = (-1, len(targets), len(data))
        self._pairs = [Pairs.across(member, data) for member in targets.sites.by_member()]

    def kernels(self, terms: Terms, draw: Draw) -> np.ndarray:
        """k, as (members * terms, targets, sites)."""
        by_member = [terms.kernels(draw, pairs) for pairs in self._pairs]
        joined = by_member[0] if len(by_member) == 1 else np.concatenate(by_member)
        return joined.reshape(self._shape)
