"""Cutting and ordering points, in ways that depend on where they lie and not on how they are listed."""

import heapq

import numpy as np
from scipy.spatial import KDTree

# An odd-looking size keeps round coordinates away from the edges between lattice cells.
_LATTICE = 4194301.37
_GOLDEN = (np.sqrt(5) - 1) / 2


def snap(coords: np.ndarray) -> np.ndarray:
    """Move points to a fine integer lattice, so that units and origin cannot break ties."""
    shifted = coords - coords.min(axis=0)
    return np.rint(shifted * (_LATTICE / (shifted.max() or 1.0)))


def canonical_order(points: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """The order of some points by their coordinates, and at one place by each of the `ties` in turn."""
    keys = [*snap(points).T, *ties]
    return np.lexsort(keys[::-1])


def evenly_spread(size: int, most: int) -> np.ndarray:
    """Up to so many distinct positions in a list, spread over it with no period that a grid could share."""
    if size <= most:
        return np.arange(size)
    strata = np.arange(most)
    return np.unique(((strata + (strata + 1) * _GOLDEN % 1) * size / most).astype(int))


def split(coords: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut points into so many compact groups of nearly equal size, by a k-d tree."""
    groups = []
    pending = [(np.arange(len(coords)), count)]
    while pending:
        members, parts = pending.pop()
        if parts <= 1:
            groups.append(members)
            continue
        points = coords[members]
        longest_axis = np.ptp(points, axis=0).argmax()
        ordered = members[np.argsort(points[:, longest_axis], kind="stable")]
        lower_parts = parts // 2
        cut = len(members) * lower_parts // parts
        pending += [(ordered[cut:], parts - lower_parts), (ordered[:cut], lower_parts)]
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
