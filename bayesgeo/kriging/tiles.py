"""Means and variances under many posterior draws, a bounded number of targets at a time."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Sites
from bayesgeo.kriging import accuracy, borrowing, solvers, target_sites
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.shared_kernels import SharedKernels
from bayesgeo.kriging.solvers import SingleSolver, Solved, Solver
from bayesgeo.kriging.system import Dual
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.problem.geometry.ordering import canonical_order, snap, split
from bayesgeo.progress import Bar, progress_bar
from bayesgeo.threads import thread_map

BATCH_NUMBERS = 6_000_000

_MOST_TARGETS = 100_000
_FEWEST_IN_A_TILE = 32
_KEPT_PAIRS = 3_000_000
"""Up to this many lags in a batch are found once, and kept for all the draws."""

_WIDER_TILES = 3
"""In single precision, products of matrices take most of the time, and larger ones run faster."""

_LARGER_BATCHES = 3
"""Each batch solves the lending draws again, which is costly for a survey of many variables."""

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
    done: list[Moments] = []
    for batch, systems in _batches(cokriging, targets, wanted, size):
        done.append(Moments(batch, *systems.moments(targets.take(batch), bar)))
        if 2 * sum(len(each.targets) for each in done) >= size:
            yield _joined(done)
            done = []
    if done:
        yield _joined(done)


def _batches(
    cokriging: Cokriging, targets: TargetSites, wanted: Sequence[Quantities], size: int
) -> Iterator[tuple[np.ndarray, "_Systems"]]:
    """Cut the targets into batches of about `size`, each with the systems that serve it."""
    solver = solvers.for_many_variables(cokriging, targets, wanted)
    if solver:
        systems = _Systems(solver, targets, check_share=1.0)
        order = _compact_order(targets, cokriging.posterior.geometry.metrics[0])
        for batch in np.array_split(order, math.ceil(len(order) / (_LARGER_BATCHES * size))):
            yield batch, systems
        return

    for batch, near in cokriging.batches(targets, size, wanted):
        if solver is None or solver.near is not near:
            solver = Solver(cokriging, near, wanted)
            if cokriging.is_global:
                systems = _Systems(solvers.for_one_system(solver, targets), targets, check_share=1.0)
            else:
                systems = _Systems(solver, targets.take(batch), check_share=_LOCAL_CHECKS)
        yield batch, systems


def _compact_order(targets: TargetSites, metric: np.ndarray) -> np.ndarray:
    """An order in which the targets of a tile lie together, and so have few blanks near them."""
    lattice = snap(targets.sites.coords @ metric.T)
    order = canonical_order(lattice)
    return order[np.concatenate(split(lattice[order], math.ceil(len(order) / _FEWEST_IN_A_TILE)))]


def _joined(batches: Sequence[Moments]) -> Moments:
    if len(batches) == 1:
        return batches[0]
    return Moments(*(np.concatenate(field, axis=-1) for field in zip(*batches, strict=True)))


class _Tiles:
    """Some targets, cut into tiles of about so many `pairs`, with their lags to a neighbourhood."""

    def __init__(self, targets: TargetSites, data: Sites, pairs: int) -> None:
        self.targets = targets
        self._data = data
        data_points = int(data.sizes.sum())
        self.slices = targets.tiles(max(pairs // data_points, _FEWEST_IN_A_TILE))
        self._keeps_lags = data_points * targets.sites.sizes.sum() <= _KEPT_PAIRS
        self._kept: dict[int, TargetLags] = {}
        self._own: dict[int, np.ndarray] = {}

    def pair_with_themselves(self, cokriging: Cokriging, indices: Sequence[int]) -> None:
        """Find what `own_kernels` gives, for some draws at once: a large support's lags are too many to keep."""
        if indices:
            draws = [cokriging.draws[index] for index in indices]
            own, self._support = self.targets.own_kernels(cokriging.terms, draws)
            self._own.update(zip(indices, own, strict=True))

    def own_kernels(self, index: int, tile: slice) -> np.ndarray:
        """k of each target of one tile with itself, under one draw."""
        return self._own[index][:, self._support[tile]]

    def lags(self, number: int) -> TargetLags:
        """Those of one tile."""
        lags = self._kept.get(number) or TargetLags(self.targets.take(self.slices[number]), self._data)
        if self._keeps_lags:
            self._kept[number] = lags
        return lags


class _Systems:
    """Every draw's system for one neighbourhood, and what is kept of them from one batch of targets to the next.

    A mean needs only a draw's dual weights. A variance needs its whole factor, which is too large to keep, so most
    draws borrow theirs from the `full` first ones in `order`. That takes probes with the targets' own support, so
    where each target has its own, nothing is borrowed.
    """

    def __init__(self, solver: Solver, served: TargetSites, check_share: float) -> None:
        self._solver = solver
        self._served = served
        self._cokriging = cokriging = solver.cokriging
        self._duals: dict[int, Dual] = {}
        self._probes: _Tiles | None = None
        draws = len(cokriging.draws)
        self._order = list(range(draws))
        self._full = draws if cokriging.detailed else 0
        if 0 < cokriging.detailed < draws and served.shares_support:
            self._full = min(max(cokriging.detailed // 4, 4), cokriging.detailed)
            metric = cokriging.posterior.geometry.metrics[0]
            probes = borrowing.probes(served, solver.near.sites, metric)
            checks = borrowing.checks(served, metric, check_share)
            self._probes = _Tiles(probes.joined(checks), solver.near.sites, target_sites.TILE_PAIRS)
            self._probes.pair_with_themselves(cokriging, self._order)
            self._probe_count = len(probes)
            self._probed = np.empty((draws, len(solver.wanted[0].level), len(self._probes.targets)))

    def moments(self, targets: TargetSites, bar: Bar) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances at a batch of targets, as (draws, quantities, targets)."""
        cokriging = self._cokriging
        near = self._solver.near
        first_wanted = self._solver.wanted[0]
        widening = _WIDER_TILES if isinstance(self._solver, SingleSolver) else 1
        tiles = _Tiles(targets, near.sites, widening * target_sites.TILE_PAIRS)
        sets = 1 if cokriging.values is None else cokriging.values.shape[1]
        by_set = np.empty((len(cokriging.draws), sets, len(first_wanted.level), len(targets)))
        variance_work = _VARIANCE_WORK * len(targets) if self._full else 0.0

        variance = self._variances(tiles, by_set, bar, variance_work)
        self._fill_other_means(tiles, by_set, bar, len(targets) - variance_work)
        mean = by_set.reshape(-1, *by_set.shape[2:])
        if self._full:
            self._mend_fine_ones(targets, mean, variance)
        if not cokriging.shares_drift(near):
            gaps = near.undetermined(first_wanted, targets.features)
            mean[..., gaps] = np.nan
            variance[..., gaps] = np.nan
        return mean, variance

    def _variances(self, tiles: _Tiles, mean: np.ndarray, bar: Bar, work: float) -> np.ndarray:
        """Return every draw's variances, and fill in the means of those that are cokriged in full."""
        is_light = len(self._solver.near.values) < _FEW_VALUES and len(tiles.slices) == 1
        in_turn = is_light or self._solver.works_in_turn
        variances: dict[int, np.ndarray] = {}

        def solve(full: Sequence[int], others: Sequence[int], work: float) -> None:
            def solve_one(index: int) -> None:
                solved = self._solved(index, in_full=index in full)
                if index in full:
                    variances[index] = self._in_full(solved, index, tiles, mean[index])
                    bar.advance(work / len(full))

            tiles.pair_with_themselves(self._cokriging, full)
            if full or others:
                thread_map(solve_one, [*full, *others], serial=in_turn)

        if not self._duals:
            lenders = self._solver.lenders(self._full) if self._probes else None
            known_to_be_full = self._full if lenders is None else 0
            solve(self._order[:known_to_be_full], self._order[known_to_be_full:], work)
            self._choose_lenders(lenders)
        solve([index for index in self._order[: self._full] if index not in variances], [], 0.0 if variances else work)

        known = np.array([variances[index] for index in self._order[: self._full]]).reshape(-1, *mean.shape[2:])
        if not self._probes:
            return known
        if self._full < len(self._order):
            known = borrowing.extend(known, self._probed[self._order, :, : self._probe_count])
        return known[np.argsort(self._order)]

    def _choose_lenders(self, count: int | None) -> None:
        """Settle which draws are cokriged in full: enough of them, from the best `count` or else from the first."""
        if not self._probes:
            return
        self._probed[..., self._solver.is_too_fine(self._probes.targets, self._probed[0])] = 0
        if count is not None:
            self._full = min(count, self._full)
            self._order = borrowing.typical_first(self._probed[..., : self._probe_count], self._full).tolist()
        probed, checked = np.split(self._probed[self._order], [self._probe_count], axis=-1)
        self._full, error = borrowing.sufficient_draws(self._full, probed, checked)
        self._cokriging.errors.record(accuracy.VARIANCE, error)

    def _solved(self, index: int, *, in_full: bool) -> Solved:
        """Solve one draw's system. The first time, keep its dual weights and its variances at the probes."""
        solved = self._solver.solve(index, in_full=in_full)
        if index not in self._duals:
            self._duals[index] = solved.dual
            if self._probes:
                self._probed[index] = self._in_full(solved, index, self._probes)
        return solved

    def _in_full(self, solved: Solved, index: int, tiles: _Tiles, mean: np.ndarray | None = None) -> np.ndarray:
        """Return one draw's variances, as (quantities, targets). Its means come from the same k, if there is room."""
        wanted = self._solver.wanted[index]
        variance = np.empty((len(wanted.level), len(tiles.targets)))
        for number, tile in enumerate(tiles.slices):
            lags = tiles.lags(number)
            k = lags.kernels(self._cokriging.terms, self._cokriging.draws[index])
            variance[:, tile] = solved.variances(k, lags.features, tiles.own_kernels(index, tile))
            if mean is not None:
                mean[..., tile] = self._duals[index].mean(wanted, k, lags.features)
        return variance

    def _fill_other_means(self, tiles: _Tiles, mean: np.ndarray, bar: Bar, work: float) -> None:
        """Fill in the means of the draws that were not cokriged in full."""
        others = self._order[self._full :]
        shared_kernels = self._shared_kernels if others else None

        def fill(number: int) -> None:
            tile = tiles.slices[number]
            if shared_kernels:
                mean[others, 0, :, tile] = shared_kernels.means(tiles.lags(number))[others]
            elif others:
                lags = tiles.lags(number)
                for index in others:
                    k = lags.kernels(self._cokriging.terms, self._cokriging.draws[index])
                    mean[index, ..., tile] = self._duals[index].mean(self._solver.wanted[index], k, lags.features)
            bar.advance(work / len(tiles.slices))

        thread_map(fill, range(len(tiles.slices)))

    @cached_property
    def _shared_kernels(self) -> SharedKernels | None:
        """Once every draw is solved: the quick way to their means, if there is one."""
        if not isinstance(self._solver, SingleSolver) or not self._probes:
            return None
        duals = [self._duals[index] for index in range(len(self._order))]
        return self._solver.shared_kernels(duals, self._probes.targets, self._probed)

    def _mend_fine_ones(self, targets: TargetSites, mean: np.ndarray, variance: np.ndarray) -> None:
        """Cokrige again, exactly, the targets for which the solver has too few digits."""
        too_fine = np.flatnonzero(self._solver.is_too_fine(targets, variance[0]))
        if too_fine.size:
            with progress_bar("", None, False) as silent:
                mean[..., too_fine], variance[..., too_fine] = self._exact.moments(targets.take(too_fine), silent)

    @cached_property
    def _exact(self) -> "_Systems":
        exact = Solver(self._cokriging, self._solver.near, self._solver.wanted)
        return _Systems(exact, self._served, check_share=1.0)
