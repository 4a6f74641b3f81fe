"""Means and variances under many posterior draws, a bounded number of targets at a time."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesgeo.kriging import borrowing
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.system import Dual, Neighbourhood
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map

BATCH_NUMBERS = 6_000_000
_TILE_PAIRS = 60_000
_KEPT_PAIRS = 3_000_000
"""Up to this many lags in a batch are found once, and kept for all the draws."""


class Moments(NamedTuple):
    """Means and variances, as (draws, quantities, targets), at some of the targets."""

    targets: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def moments(
    cokriging: Cokriging, targets: TargetSites, quantities: Sequence[Quantities], bar: Bar
) -> Iterator[Moments]:
    """Cokrige each draw's quantities. The bar advances by one for each target.

    Unless all draws are `detailed`, variances are computed for a quarter of those, and the others borrow them.
    With none detailed there are no variances, and several sets of values count as so many draws.
    """
    sets = 1 if cokriging.values is None else cokriging.values.shape[1]
    size = min(max(BATCH_NUMBERS // (len(quantities) * sets * len(quantities[0].level)), 1), 100_000)
    duals, done, waiting = dict[int, tuple[Dual, np.ndarray]](), list[Moments](), 0
    for batch, near in cokriging.batches(targets, size):
        done.append(Moments(batch, *_batch(cokriging, targets.take(batch), near, quantities, duals, bar)))
        duals, waiting = duals if cokriging.is_global else {}, waiting + len(batch)
        if 2 * waiting >= size:
            yield _joined(done)
            done, waiting = [], 0
    if done:
        yield _joined(done)


def _joined(batches: Sequence[Moments]) -> Moments:
    return (
        batches[0] if len(batches) == 1 else Moments(*(np.concatenate(x, axis=-1) for x in zip(*batches, strict=True)))
    )


def _batch(
    cokriging: Cokriging,
    targets: TargetSites,
    near: Neighbourhood,
    quantities: Sequence[Quantities],
    duals: dict[int, tuple[Dual, np.ndarray]],
    bar: Bar,
) -> tuple[np.ndarray, np.ndarray]:
    terms, draws, detailed = cokriging.terms, cokriging.draws, cokriging.detailed
    detailed = min(max(detailed // 4, 4), detailed) if detailed < len(draws) else detailed
    breadth = int(near.sites.sizes.sum())
    tiles, small = targets.tiles(max(_TILE_PAIRS // breadth, 32)), len(near.values) < 150
    sets = 1 if cokriging.values is None else cokriging.values.shape[1]
    mean = np.empty((len(draws), sets, len(quantities[0].level), len(targets)))
    variance = np.empty_like(mean[:detailed, 0])
    borrows, share = 0 < detailed < len(draws), 0.7 if detailed else 0.0
    own, kind = targets.own_kernels(terms, draws[: len(draws) if borrows else detailed]) if detailed else (mean, mean)

    def sight(tile: int) -> TargetLags:
        return TargetLags(targets.take(tiles[tile]), near.sites)

    seen = cache(sight) if breadth * targets.sites.sizes.sum() <= _KEPT_PAIRS else sight
    probe = TargetLags(borrowing.probes(targets, near.sites), near.sites) if borrows else None

    def solve_draw(index: int) -> None:
        if index >= detailed and index in duals:
            return
        system, wanted, probed = cokriging.system(near, index), quantities[index], np.empty(0)
        if index not in duals:
            if probe:
                k = probe.kernels(terms, draws[index])
                probed = system.variance(wanted, k, probe.features, own[index][:, kind[[0] * k.shape[1]]])
            duals[index] = system.dual(), probed
        if index < detailed:
            for number, tile in enumerate(tiles):
                lags = seen(number)
                k = lags.kernels(terms, draws[index])
                variance[index, :, tile] = system.variance(wanted, k, lags.features, own[index][:, kind[tile]])
                mean[index, ..., tile] = duals[index][0].mean(wanted, k, lags.features)
            bar.advance(share * len(targets) / detailed)

    def estimate_tile(number: int) -> None:
        lags = seen(number) if detailed < len(draws) else None
        for index in range(detailed, len(draws)):
            assert lags
            k = lags.kernels(terms, draws[index])
            mean[index, ..., tiles[number]] = duals[index][0].mean(quantities[index], k, lags.features)
        bar.advance((1 - share) * len(targets) / len(tiles))

    thread_map(solve_draw, range(len(draws)), serial=small and len(tiles) == 1)
    thread_map(estimate_tile, range(len(tiles)))
    if borrows:
        variance = borrowing.extend(variance, np.array([duals[index][1] for index in range(len(draws))]))
    if cokriging.shared_drifts is None and np.any(gaps := near.undetermined(quantities[0], targets.features)):
        mean[..., gaps], variance[..., gaps] = np.nan, np.nan
    return mean.reshape(-1, *mean.shape[2:]), variance
