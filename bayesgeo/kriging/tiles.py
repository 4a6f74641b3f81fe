"""Cokriging under many posterior draws, a bounded number of targets at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.lags import Lags, Sites
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.survey import Survey
from bayesgeo.kriging.system import Drift, Dual, Neighbourhood, System
from bayesgeo.progress import Bar
from bayesgeo.solvers.blocks import snap, split
from bayesgeo.threads import thread_map

GLOBAL_VALUES = 3000
"""Up to this many values, every target is cokriged from all of them."""

NEAREST = 40
"""With more, a batch of targets uses each target's nearest values of each variable."""

_LOCAL_VALUES = 600
_BATCH_NUMBERS = 6_000_000
_TILE_PAIRS = 60_000


class Moments(NamedTuple):
    """Means and variances, as (draws, quantities, targets), at some of the targets."""

    targets: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Cokriging:
    """A survey with some posterior draws.

    The variance is the costly part and differs little between draws. It is computed for the first
    `detailed` of them, and each of the others borrows one of those and adjusts it.
    """

    survey: Survey
    terms: Terms
    draws: Sequence[Draw]
    detailed: int
    neighbours: int | None

    @property
    def _is_global(self) -> bool:
        return len(self.survey.observations) <= GLOBAL_VALUES

    @cached_property
    def _everything(self) -> Neighbourhood:
        return Neighbourhood.of(self.survey, np.arange(len(self.survey.observations)))

    @cached_property
    def _drifts(self) -> Sequence[Drift | None]:
        """Local systems share one drift, estimated from all the data."""
        if self._is_global:
            return [None] * len(self.draws)
        solver = self.survey.solver(self.neighbours)
        solutions = thread_map(lambda draw: solver.solve(self.terms, draw, precision=False), self.draws)
        return [Drift(s.coefficients, s.coefficient_covariance) for s in solutions]

    @cached_property
    def _global_duals(self) -> dict[int, tuple[Dual, np.ndarray]]:
        return {}

    def _batches(self, points: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, Neighbourhood]]:
        if self._is_global:
            for batch in np.array_split(np.arange(len(points)), -(-len(points) // size)):
                yield batch, self._everything
            return
        observations = self.survey.observations
        owned = [np.flatnonzero(observations.variable == i) for i in range(len(observations.variables))]
        trees = [KDTree(observations.places[observations.sample[own]]) for own in owned]
        pending, lattice = [np.arange(len(points))], snap(points)
        while pending:
            batch = pending.pop()
            if len(batch) <= size:
                found = [tree.query(points[batch], min(NEAREST, tree.n))[1] for tree in trees]
                values = np.concatenate([own[np.unique(i)] for own, i in zip(owned, found, strict=True)])
                if len(values) <= max(_LOCAL_VALUES, 3 * NEAREST * len(trees)):
                    yield batch, Neighbourhood.of(self.survey, values)
                    continue
            pending += [batch[half] for half in split(lattice[batch], -(-len(batch) // 2))]

    def moments(self, points: np.ndarray, of: Callable[[int], Quantities], bar: Bar) -> Iterator[Moments]:
        """Cokrige the quantities `of` each draw. The bar advances by one for each target."""
        quantities = [of(index) for index in range(len(self.draws))]
        size = min(max(_BATCH_NUMBERS // (len(quantities) * len(quantities[0].variance)), 1), 100_000)
        for batch, neighbourhood in self._batches(points, size):
            targets = self.survey.locate(points[batch])
            yield Moments(batch, *self._batch(targets, neighbourhood, quantities, bar))

    def _batch(
        self, targets: Sites, near: Neighbourhood, quantities: Sequence[Quantities], bar: Bar
    ) -> tuple[np.ndarray, np.ndarray]:
        size, sites = len(targets.sample), len(near.sites.sample)
        width = max(_TILE_PAIRS // sites, 32)
        tiles = [slice(start, start + width) for start in range(0, size, width)]
        mean = np.empty((len(self.draws), len(quantities[0].variance), size))
        variance = np.empty_like(mean[: self.detailed])
        duals, drifts = self._global_duals if self._is_global else {}, self._drifts
        probe = Lags.across(_typical_target(near.sites), near.sites)

        def kernels(index: int, lags: Lags) -> np.ndarray:
            k = self.terms.kernels(self.draws[index], lags)
            return k.reshape(len(k), -1, sites)

        def solve_draw(index: int) -> None:
            if index < self.detailed or index not in duals:
                system = System(near, self.terms, self.draws[index], drifts[index])
                k = kernels(index, probe)
                duals[index] = system.dual(), system.variance(quantities[index], np.hstack([k, 0 * k]))
            if index < self.detailed:
                for tile in tiles:
                    k = kernels(index, Lags.across(targets.take(tile), near.sites))
                    variance[index, :, tile] = system.variance(quantities[index], k)
                bar.advance(0.7 * size / self.detailed)

        def estimate_tile(tile: slice) -> None:
            lags = Lags.across(targets.take(tile), near.sites)
            for index, wanted in enumerate(quantities):
                mean[index, :, tile] = duals[index][0].mean(wanted, kernels(index, lags))
            bar.advance(0.3 * size / len(tiles))

        thread_map(solve_draw, range(len(self.draws)))
        thread_map(estimate_tile, tiles)
        return mean, _borrow(variance, np.array([duals[index][1] for index in range(len(self.draws))]))


def _typical_target(sites: Sites) -> Sites:
    """A point between the samples, in the middle of the survey."""
    nearest = np.argsort(np.linalg.norm(sites.coords - sites.coords.mean(axis=0), axis=1), kind="stable")[:2]
    return Sites(sites.coords[nearest].mean(axis=0, keepdims=True), np.array([-1]))


def _borrow(known: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Extend variances from the first draws to all of them.

    `probes` (draws, quantities, 2) holds every draw's variance at a typical target and far from all
    data. Each target's variance is regressed on those, and a borrowed one is moved along that line.
    """
    lender = np.arange(len(probes)) % len(known)
    variance = known[lender]
    if len(known) == len(probes):
        return variance
    for index, features in enumerate(probes.transpose(1, 0, 2)):
        centred = features[: len(known)] - features[: len(known)].mean(axis=0)
        slopes = np.linalg.lstsq(centred, known[:, index] - known[:, index].mean(axis=0), rcond=1e-6)[0]
        moved = variance[:, index] + (features - features[lender]) @ slopes
        variance[:, index] = np.maximum(moved, known[:, index].min(axis=0) / 4)
    return variance
