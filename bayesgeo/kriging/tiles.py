"""Means and variances under many posterior draws, a bounded number of targets at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Sites
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging import accuracy, borrowing, target_sites
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.system import Dual, Neighbourhood, System
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map

BATCH_NUMBERS = 6_000_000

_MOST_TARGETS = 100_000
_FEWEST_IN_A_TILE = 32
_KEPT_PAIRS = 3_000_000
"""Up to this many lags in a batch are found once, and kept for all the draws."""

_FEW_VALUES = 150
"""Threads cost more than they gain on a system this small."""

_LOCAL_CHECKS = 0.25
"""The share of a map's checks on borrowed variances that each local system takes, since there are many of those."""

_VARIANCE_WORK = 0.7
"""The part of the progress bar that stands for the draws that are cokriged in full."""


class Moments(NamedTuple):
    """Means and variances, as (draws, quantities, targets), at some of the targets."""

    targets: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def moments(cokriging: Cokriging, targets: TargetSites, wanted: Sequence[Quantities], bar: Bar) -> Iterator[Moments]:
    """Cokrige each draw's quantities. The bar advances by one for each target.

    With no draw detailed there are no variances, and several sets of values count as so many draws.
    """
    sets = 1 if cokriging.values is None else cokriging.values.shape[1]
    numbers_per_target = len(wanted) * sets * len(wanted[0].level)
    size = int(np.clip(BATCH_NUMBERS // numbers_per_target, 1, _MOST_TARGETS))
    systems = None
    done: list[Moments] = []
    for batch, near in cokriging.batches(targets, size, wanted):
        if systems is None or systems.near is not near:
            served = targets if cokriging.is_global else targets.take(batch)
            systems = _Systems(cokriging, near, wanted, served)
        done.append(Moments(batch, *systems.moments(targets.take(batch), bar)))
        if 2 * sum(len(each.targets) for each in done) >= size:
            yield _joined(done)
            done = []
    if done:
        yield _joined(done)


def _joined(batches: Sequence[Moments]) -> Moments:
    if len(batches) == 1:
        return batches[0]
    return Moments(*(np.concatenate(field, axis=-1) for field in zip(*batches, strict=True)))


class _Tiles:
    """Some targets, cut into tiles, with their lags to a neighbourhood."""

    def __init__(self, targets: TargetSites, data: Sites) -> None:
        self.targets = targets
        self._data = data
        data_points = int(data.sizes.sum())
        self.slices = targets.tiles(max(target_sites.TILE_PAIRS // data_points, _FEWEST_IN_A_TILE))
        self._keeps_lags = data_points * targets.sites.sizes.sum() <= _KEPT_PAIRS
        self._kept: dict[int, TargetLags] = {}

    def pair_with_themselves(self, terms: Terms, draws: Sequence[Draw]) -> None:
        """Find what `own_kernels` gives, for all the draws at once: a large support's lags are too many to keep."""
        if draws:
            self._own, self._support = self.targets.own_kernels(terms, draws)

    def own_kernels(self, index: int, number: int) -> np.ndarray:
        """k of each target of one tile with itself, under one draw."""
        return self._own[index][:, self._support[self.slices[number]]]

    def lags(self, number: int) -> TargetLags:
        """Those of one tile."""
        lags = self._kept.get(number) or TargetLags(self.targets.take(self.slices[number]), self._data)
        if self._keeps_lags:
            self._kept[number] = lags
        return lags


class _Systems:
    """Every draw's system for one neighbourhood, and what is kept of them from one batch of targets to the next.

    A mean needs only a draw's dual weights. A variance needs its whole factor, which is too large to keep, so most
    draws borrow theirs from the `full` first ones. That takes probes with the targets' own support, so where each
    target has its own, nothing is borrowed.
    """

    def __init__(
        self, cokriging: Cokriging, near: Neighbourhood, wanted: Sequence[Quantities], served: TargetSites
    ) -> None:
        self.near = near
        self._cokriging = cokriging
        self._wanted = wanted
        self._duals: dict[int, Dual] = {}
        self._probes: _Tiles | None = None
        draws = len(cokriging.draws)
        self._full = draws if cokriging.detailed else 0
        if 0 < cokriging.detailed < draws and served.shares_support:
            self._full = min(max(cokriging.detailed // 4, 4), cokriging.detailed)
            metric = cokriging.posterior.geometry.metrics[0]
            probes = borrowing.probes(served, near.sites, metric)
            checks = borrowing.checks(served, metric, 1.0 if cokriging.is_global else _LOCAL_CHECKS)
            self._probes = _Tiles(probes.joined(checks), near.sites)
            self._probes.pair_with_themselves(cokriging.terms, cokriging.draws)
            self._probe_count = len(probes)
            self._probed = np.empty((draws, len(wanted[0].level), len(self._probes.targets)))

    def moments(self, targets: TargetSites, bar: Bar) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances at a batch of targets, as (draws, quantities, targets)."""
        cokriging = self._cokriging
        draws = len(cokriging.draws)
        tiles = _Tiles(targets, self.near.sites)
        tiles.pair_with_themselves(cokriging.terms, cokriging.draws[: self._full])
        sets = 1 if cokriging.values is None else cokriging.values.shape[1]
        mean = np.empty((draws, sets, len(self._wanted[0].level), len(targets)))
        variances: dict[int, np.ndarray] = {}
        share = _VARIANCE_WORK if self._full else 0.0
        steps = share * len(targets) / max(self._full, 1)

        def solve(index: int) -> None:
            system = self._factored(index)
            if index < self._full:
                variances[index] = self._in_full(system, index, tiles, mean[index])
                bar.advance(steps)

        is_first_batch = not self._duals
        is_light = len(self.near.values) < _FEW_VALUES and len(tiles.slices) == 1
        in_turn = is_light or self.near.is_large
        thread_map(solve, range(draws if is_first_batch else self._full), serial=in_turn)
        if is_first_batch and self._probes:
            probed, checked = np.split(self._probed, [self._probe_count], axis=-1)
            self._full, error = borrowing.sufficient_draws(self._full, probed, checked)
            cokriging.errors.record(accuracy.VARIANCE, error)
        if len(variances) < self._full:
            tiles.pair_with_themselves(cokriging.terms, cokriging.draws[: self._full])
            steps = 0.0
            thread_map(solve, range(len(variances), self._full), serial=in_turn)

        def estimate_tile(number: int) -> None:
            self._fill_other_means(tiles, number, mean)
            bar.advance((1 - share) * len(targets) / len(tiles.slices))

        thread_map(estimate_tile, range(len(tiles.slices)))
        variance = np.array([variances[index] for index in range(self._full)]).reshape(-1, *mean.shape[2:])
        if 0 < self._full < draws:
            variance = borrowing.extend(variance, self._probed[..., : self._probe_count])
        if not cokriging.shares_drift(self.near):
            gaps = self.near.undetermined(self._wanted[0], targets.features)
            mean[..., gaps] = np.nan
            variance[..., gaps] = np.nan
        return mean.reshape(-1, *mean.shape[2:]), variance

    def _factored(self, index: int) -> System:
        """Factor one draw's system. The first time, keep its dual weights and its variances at the probes."""
        system = self._cokriging.system(self.near, index)
        if index not in self._duals:
            self._duals[index] = system.dual()
            if self._probes:
                self._probed[index] = self._in_full(system, index, self._probes)
        return system

    def _in_full(self, system: System, index: int, tiles: _Tiles, mean: np.ndarray | None = None) -> np.ndarray:
        """Return one draw's variances, as (quantities, targets). Its means come from the same k, if there is room."""
        terms = self._cokriging.terms
        draw = self._cokriging.draws[index]
        wanted = self._wanted[index]
        variance = np.empty((len(wanted.level), len(tiles.targets)))
        for number, tile in enumerate(tiles.slices):
            lags = tiles.lags(number)
            k = lags.kernels(terms, draw)
            variance[:, tile] = system.variance(wanted, k, lags.features, tiles.own_kernels(index, number))
            if mean is not None:
                mean[..., tile] = self._duals[index].mean(wanted, k, lags.features)
        return variance

    def _fill_other_means(self, tiles: _Tiles, number: int, mean: np.ndarray) -> None:
        """Fill in one tile of the means of the draws that were not cokriged in full."""
        draws = self._cokriging.draws
        if self._full == len(draws):
            return
        lags = tiles.lags(number)
        for index in range(self._full, len(draws)):
            k = lags.kernels(self._cokriging.terms, draws[index])
            mean[index, ..., tiles.slices[number]] = self._duals[index].mean(self._wanted[index], k, lags.features)
