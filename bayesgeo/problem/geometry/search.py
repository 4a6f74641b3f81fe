"""Finding the values that are near some points, under a model's geometry."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.geometry.ordering import canonical_order

_THINNING = 5
"""Each coarser level of the data holds one value in so many of the level before."""

_SECTOR_CANDIDATES = 1000
_SECTOR_POINTS = 200
"""Sectors are sought for so many points at a time, since each one weighs all its candidates."""


class _Index:
    """Some values of one variable, ready to be searched in one metric from each of its `looks`."""

    def __init__(self, values: np.ndarray, places: np.ndarray, metric: np.ndarray, looks: np.ndarray) -> None:
        self.values = values
        self.metric = metric
        self.looks = looks
        self._places = places
        self._tree = KDTree(places[values] @ metric.T)

    @cached_property
    def thinned(self) -> "_Index":
        """The next coarser level: a fixed share of the values, taken at random from their canonical order."""
        kept = np.random.default_rng(0).permutation(len(self.values))[::_THINNING]
        return _Index(self.values[np.sort(kept)], self._places, self.metric, self.looks)

    def nearest(self, points: np.ndarray, count: int, radius: float = np.inf, sectors: int = 1) -> np.ndarray:
        """A row of values for each point, with -1 where there are too few."""
        if sectors > 1 and len(points) > _SECTOR_POINTS:
            chunks = np.split(points, range(_SECTOR_POINTS, len(points), _SECTOR_POINTS))
            return np.vstack([self.nearest(chunk, count, radius, sectors) for chunk in chunks])
        tree = self._tree
        centres = (points[:, None] + self.looks).reshape(-1, points.shape[1]) @ self.metric.T
        candidates = count if sectors == 1 else max(count * sectors, _SECTOR_CANDIDATES)
        _, found = tree.query(centres, min(candidates, tree.n), distance_upper_bound=radius * (1 + 1e-12))
        found = found.reshape(len(centres), -1)
        if sectors > 1:
            lags = tree.data.take(found, axis=0, mode="clip") - centres[:, None]
            is_kept = _is_first_in_sector(lags, sectors, count)
            found = np.sort(np.where(is_kept, found, tree.n))[:, : count * sectors]
        # The tree gives its own size for a neighbour that does not exist.
        values = np.where(found < tree.n, self.values.take(found, mode="clip"), -1)
        return values.reshape(len(points), -1)


def _is_first_in_sector(lags: np.ndarray, sectors: int, count: int) -> np.ndarray:
    """Which of the lags, (points, candidates, axes) from the shortest up, are kept. A line has two sides."""
    north = lags[..., 1] if lags.shape[-1] > 1 else 0.0
    sector = np.floor(np.arctan2(lags[..., 0], north) / (2 * np.pi) * sectors) % sectors
    is_member = sector[..., None] == np.arange(sectors)
    return (is_member & (is_member.cumsum(axis=1) <= count)).any(axis=-1)


class NeighbourSearch:
    """The nearest `eligible` values of each variable, in each of a geometry's metrics.

    `places`, `variable` and `ties` have an entry for each value. The last orders the values at one place, so that
    the order of the rows decides nothing.
    """

    def __init__(
        self, geometry: Geometry, places: np.ndarray, variable: np.ndarray, ties: np.ndarray, eligible: np.ndarray
    ) -> None:
        self.geometry = geometry
        self.values = np.flatnonzero(eligible)
        order = canonical_order(places @ geometry.metrics[0].T, ties)
        self._rank = np.argsort(order)
        order = order[eligible[order]]
        self._indexes = [
            _Index(order[variable[order] == index], places, metric, geometry.looks(metric, index))
            for index in np.unique(variable[order])
            for metric in geometry.metrics
        ]

    @property
    def breadth(self) -> int:
        """How many sets of neighbours are joined for one point."""
        return sum(len(index.looks) for index in self._indexes)

    def by_point(self, points: np.ndarray, count: int, radius: float = np.inf, sectors: int = 1) -> np.ndarray:
        """A row of values for each point, with -1 where there are too few. See `Moving` for the arguments."""
        return np.hstack([index.nearest(points, count, radius, sectors) for index in self._indexes])

    def near(self, points: np.ndarray, count: int) -> np.ndarray:
        """The values that are among the nearest so many of any of the points."""
        return np.unique(self.by_point(points, count))

    def thinned(self, values: np.ndarray, count: int) -> np.ndarray:
        """At most so many of some values, spread over them all."""
        if len(values) <= count:
            return values
        in_order = values[np.argsort(self._rank[values])]
        return np.random.default_rng(0).permutation(in_order)[:count]

    def distant(self, points: np.ndarray, count: int) -> np.ndarray:
        """The same in ever thinner subsets of the data, which reach ever further (Stein, Chi and Welty 2004)."""
        found = [np.empty(0, int)]
        for index in self._indexes:
            level = index
            while len(level.values) > count:
                level = level.thinned
                found.append(np.unique(level.nearest(points, count)))
        return np.unique(np.concatenate(found))
