"""Which sites form a block, in which order blocks come, and what each is conditioned on."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

# An odd-looking size keeps round coordinates away from the edges between lattice cells.
_LATTICE = 4194301.37
_FIRST_BLOCK, _NESTED_SITES = 500, 12


def snap(coords: np.ndarray) -> np.ndarray:
    """Move sites to a fine integer lattice, so that units and origin cannot break ties."""
    shifted = coords - coords.min(axis=0)
    return np.rint(shifted * (_LATTICE / (shifted.max() or 1.0)))


def split(coords: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut sites into so many compact groups of nearly equal size, by a k-d tree."""
    groups, pending = [], [(np.arange(len(coords)), count)]
    while pending:
        members, parts = pending.pop()
        if parts <= 1:
            groups.append(members)
            continue
        points = coords[members]
        ordered = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        cut = len(members) * (parts // 2) // parts
        pending += [(ordered[cut:], parts - parts // 2), (ordered[:cut], parts // 2)]
    return groups


def max_min_order(points: np.ndarray) -> np.ndarray:
    """Start in the middle, then always take the point that is furthest from all taken so far."""
    tree = KDTree(points)
    first = int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
    gap = np.linalg.norm(points - points[first], axis=1)
    heap = [(-distance, index) for index, distance in enumerate(gap) if index != first]
    heapq.heapify(heap)
    order = [first]
    while heap:
        negative, index = heapq.heappop(heap)
        if -negative > gap[index]:
            heapq.heappush(heap, (-gap[index], index))
            continue
        order.append(index)
        near = tree.query_ball_point(points[index], gap[index])
        gap[near] = np.minimum(gap[near], np.linalg.norm(points[near] - points[index], axis=1))
    return np.array(order)


def _nearest_earlier(
    coords: np.ndarray, blocks: list[np.ndarray], eligible: np.ndarray, count: int, seen_from: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """For each block, find `count` eligible sites of earlier blocks that are near it.

    Every member gets its nearest, then its second nearest, and so on. Going by distance alone
    would let one tight cluster use up all the places.
    """
    ordered = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks)])[:-1]
    available = np.append(0, np.cumsum(eligible[ordered]))[starts]
    candidates = ordered[eligible[ordered]]
    tree = KDTree(coords[:0])
    for block, earlier in zip(blocks, available, strict=True):
        if earlier <= count:
            yield candidates[:earlier]
            continue
        # The tree grows by doubling, so most of the sites in it are earlier ones.
        if tree.n < earlier:
            tree = KDTree(coords[candidates[: 2 * earlier]])
        reach = count
        while True:
            reach = min(3 * reach, tree.n)
            distance, found = tree.query((coords if seen_from is None else seen_from)[block], reach)
            if (found < earlier).sum(axis=1).min() >= count:
                break
        keys = (found, distance, np.cumsum(found < earlier, axis=1))
        found = found[found < earlier][np.lexsort([key[found < earlier] for key in keys])]
        first_seen = np.sort(np.unique(found, return_index=True)[1])
        yield candidates[found[first_seen[:count]]]


def vecchia_blocks(
    layouts: Sequence[np.ndarray],
    measured: np.ndarray,
    size: int,
    neighbours: int,
    crowding: float = 1.0,
    echoes: Sequence[np.ndarray] = (),
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the conditioning sites and own sites of each block, in order.

    `measured` is (sites, variables). A variable that is missing at some sites adds its own
    nearest sites, a third as many, or a denser variable would crowd it out.

    `layouts` holds the sites' coordinates. Delays give each structure a layout of its own: the
    first forms the blocks, and the others add neighbours. `size` and `neighbours` count samples,
    of which each has `crowding` sites. Each of the `echoes` adds the neighbours of the block moved by that lag.
    """
    lattice = snap(layouts[0])
    groups = split(lattice, -(-len(lattice) // round(size * crowding)))
    centres = np.array([lattice[group].mean(axis=0) for group in groups])
    blocks = [groups[index] for index in max_min_order(centres)]
    sparse = [
        _nearest_earlier(lattice, blocks, holds, max(neighbours // 3, 1))
        for holds in np.unique(measured.T, axis=0)
        if not holds.all()
    ]
    return _conditioned(layouts, blocks, round(neighbours * crowding), echoes, sparse)


def nested_blocks(
    layouts: Sequence[np.ndarray], leading: int, neighbours: int, echoes: Sequence[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Blocks for simulation: from coarse to fine, after the `leading` sites if those fit in the first block.

    Each block then lies among sites that are drawn already. A smooth field that had to be extrapolated
    from block to block would magnify the approximation's errors.
    """
    lattice = snap(layouts[0])
    ordered = max_min_order(lattice)
    ordered = ordered[np.argsort(ordered >= leading * (leading < _FIRST_BLOCK), kind="stable")]
    ends = [end for power in range(40) if (end := _FIRST_BLOCK * 2**power) < len(ordered)]
    first, *levels = np.split(ordered, ends)
    blocks = [
        first,
        *(level[group] for level in levels for group in split(lattice[level], -(-len(level) // _NESTED_SITES))),
    ]
    return _conditioned(layouts, blocks, neighbours, echoes, [])


def _conditioned(
    layouts: Sequence[np.ndarray],
    blocks: list[np.ndarray],
    count: int,
    echoes: Sequence[np.ndarray],
    more: Sequence[Iterator[np.ndarray]],
) -> list[tuple[np.ndarray, np.ndarray]]:
    (lattice, *others), everywhere = map(snap, layouts), np.ones(len(layouts[0]), bool)
    searches = [_nearest_earlier(lattice, blocks, everywhere, count), *more]
    searches += [_nearest_earlier(other, blocks, everywhere, max(2 * count // 3, 1)) for other in others]
    for echo in echoes:
        here, there = np.split(snap(np.vstack([layouts[-1], layouts[-1] + echo])), 2)
        searches.append(_nearest_earlier(here, blocks, everywhere, max(count // 2, 1), there))
    return [(np.unique(np.concatenate(found)), block) for block, *found in zip(blocks, *searches, strict=True)]
