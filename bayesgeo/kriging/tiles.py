"""Cokriging under many posterior draws, a bounded number of targets at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.lags import Lags, Sites
from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.kriging.local import local_batches
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.survey import Survey
from bayesgeo.kriging.system import Drift, Dual, Neighbourhood, System
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map

GLOBAL_VALUES = 3000
"""Up to this many values, every target is cokriged from all of them."""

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
    offsets: Offsets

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
        solver = self.survey.solver(self.neighbours, self.offsets)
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
        for batch, values in local_batches(self.survey, points, size, self.offsets):
            yield batch, Neighbourhood.of(self.survey, values)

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
        # Under a delay, a target is a different site for each variable.
        anchor = quantities[0].anchor * bool(near.sites.member.size)
        groups = [np.flatnonzero(anchor == variable) for variable in np.unique(anchor)]

        def lags_to(points: Sites) -> list[Lags]:
            members = (np.arange(points.member.shape[1]) == anchor[group[0]] for group in groups)
            return [Lags.across(points._replace(member=points.member + each), near.sites) for each in members]

        def cokrige(method: Callable[[Quantities, np.ndarray], np.ndarray], index: int, lags: list[Lags]) -> np.ndarray:
            ks = (self.terms.kernels(self.draws[index], each) for each in lags)
            wanted = map(quantities[index].take, groups)
            return np.concatenate([method(q, k.reshape(len(k), -1, sites)) for q, k in zip(wanted, ks, strict=True)])

        probe = lags_to(_typical_target(near.sites))

        def solve_draw(index: int) -> None:
            if index < self.detailed or index not in duals:
                system = System(near, self.terms, self.draws[index], drifts[index])
                near_and_far = cokrige(lambda q, k: system.variance(q, np.hstack([k, 0 * k])), index, probe)
                duals[index] = system.dual(), near_and_far
            if index < self.detailed:
                for tile in tiles:
                    variance[index, :, tile] = cokrige(system.variance, index, lags_to(targets.take(tile)))
                bar.advance(0.7 * size / self.detailed)

        def estimate_tile(tile: slice) -> None:
            lags = lags_to(targets.take(tile))
            for index in range(len(self.draws)):
                mean[index, :, tile] = cokrige(duals[index][0].mean, index, lags)
            bar.advance(0.3 * size / len(tiles))

        thread_map(solve_draw, range(len(self.draws)))
        thread_map(estimate_tile, tiles)
        return mean, _borrow(variance, np.array([duals[index][1] for index in range(len(self.draws))]))


def _typical_target(sites: Sites) -> Sites:
    """A point between the samples, in the middle of the survey."""
    nearest = np.argsort(np.linalg.norm(sites.coords - sites.coords.mean(axis=0), axis=1), kind="stable")[:2]
    return Sites(sites.coords[nearest].mean(axis=0, keepdims=True), np.array([-1]), 0 * sites.member[:1])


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
