"""Which sites form a block, in which order blocks come, and what each is conditioned on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.sites import Sites
from bayesgeo.problem.geometry.nearness import Geometry, View
from bayesgeo.problem.geometry.ordering import canonical_order, max_min_order, snap, split

_FIRST_BLOCK = 500
_NESTED_SITES = 12


class SiteBlock(NamedTuple):
    """The sites of earlier blocks on which a block is conditioned, and its own."""

    given: np.ndarray
    own: np.ndarray


def vecchia_blocks(
    sites: Sites,
    geometry: Geometry,
    measured: np.ndarray,
    size: int,
    neighbours: int,
    sites_per_sample: float,
    ties: np.ndarray,
) -> list[SiteBlock]:
    """Compact blocks of about `size` samples in max-min order, each conditioned on so many `neighbours`.

    Parameters
    ----------
    measured
        (sites, variables). A variable that is missing at some sites adds its own nearest, a third as many, or a
        denser variable would crowd it out.
    sites_per_sample
        More than one under a delay, where each variable has sites of its own.
    ties
        A number for each site, which orders those at one place.
    """
    first_view = geometry.views[0]
    order = canonical_order(first_view.positions(sites), ties)
    sites = sites.take(order)
    lattice = snap(first_view.positions(sites))
    groups = split(lattice, -(-len(lattice) // round(size * sites_per_sample)))
    centres = np.array([lattice[group].mean(axis=0) for group in groups])
    blocks = [groups[index] for index in max_min_order(centres)]

    searches = _searches(sites, geometry, blocks, round(neighbours * sites_per_sample))
    other_metrics = [View(metric) for metric in geometry.metrics if metric is not first_view.metric]
    for view in (first_view, *other_metrics):
        positions = snap(view.positions(sites))
        for holds in np.unique(measured[order].T, axis=0):
            if not holds.all():
                searches.append(_nearest_earlier(positions, positions, blocks, holds, max(neighbours // 3, 1)))
    return [SiteBlock(order[given], order[own]) for given, own in _joined(blocks, searches)]


def nested_blocks(sites: Sites, geometry: Geometry, leading: int, neighbours: int) -> list[SiteBlock]:
    """Blocks for simulation: from coarse to fine, after the `leading` sites if those fit in the first block.

    Each block then lies among sites that are drawn already. A smooth field that had to be extrapolated
    from block to block would magnify the approximation's errors.
    """
    lattice = snap(geometry.views[0].positions(sites))
    ordered = max_min_order(lattice)
    if leading < _FIRST_BLOCK:
        ordered = ordered[np.argsort(ordered >= leading, kind="stable")]

    level_ends = _FIRST_BLOCK * 2 ** np.arange(40)
    first, *levels = np.split(ordered, level_ends[level_ends < len(ordered)])
    blocks = [first]
    for level in levels:
        blocks += [level[group] for group in split(lattice[level], -(-len(level) // _NESTED_SITES))]
    return _joined(blocks, _searches(sites, geometry, blocks, neighbours))


def _joined(blocks: Sequence[np.ndarray], searches: Sequence[Iterator[np.ndarray]]) -> list[SiteBlock]:
    """Condition each block on all that any search finds for it."""
    return [SiteBlock(np.unique(np.concatenate(found)), own) for own, *found in zip(blocks, *searches, strict=True)]


def _searches(sites: Sites, geometry: Geometry, blocks: Sequence[np.ndarray], count: int) -> list[Iterator[np.ndarray]]:
    """A search in each view. One whose metric has been searched already overlaps that, and needs fewer neighbours."""
    everywhere = np.ones(len(sites), bool)
    searched: list[np.ndarray] = []
    searches = []
    for view in geometry.views:
        positions = view.positions(sites)
        if view.shift is None:
            positions = origins = snap(positions)
            is_new = not any(view.metric is metric for metric in searched)
            wanted = count if is_new else 2 * count // 3
        else:
            positions, origins = np.split(snap(np.vstack([positions, positions + view.metric @ view.shift])), 2)
            wanted = count // 2
        searched.append(view.metric)
        searches.append(_nearest_earlier(positions, origins, blocks, everywhere, max(wanted, 1)))
    return searches


def _nearest_earlier(
    positions: np.ndarray, origins: np.ndarray, blocks: Sequence[np.ndarray], eligible: np.ndarray, count: int
) -> Iterator[np.ndarray]:
    """For each block, find `count` eligible sites of earlier blocks that are near its members' `origins`.

    Every member gets its nearest, then its second nearest, and so on. Going by distance alone
    would let one tight cluster use up all the places.
    """
    ordered = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks)])[:-1]
    eligible_before = np.append(0, np.cumsum(eligible[ordered]))[starts]
    candidates = ordered[eligible[ordered]]
    tree = KDTree(positions[:0])
    for block, earlier in zip(blocks, eligible_before, strict=True):
        if earlier <= count:
            yield candidates[:earlier]
            continue
        # The tree grows by doubling, so most of the sites in it are earlier ones.
        if tree.n < earlier:
            tree = KDTree(positions[candidates[: 2 * earlier]])
        reach = count
        while True:
            reach = min(3 * reach, tree.n)
            distance, found = tree.query(origins[block], reach)
            is_earlier = found < earlier
            if is_earlier.sum(axis=1).min() >= count:
                break
        rank = np.cumsum(is_earlier, axis=1)
        by_rank = found[is_earlier][np.lexsort([found[is_earlier], distance[is_earlier], rank[is_earlier]])]
        _, first_seen = np.unique(by_rank, return_index=True)
        yield candidates[by_rank[np.sort(first_seen)[:count]]]
