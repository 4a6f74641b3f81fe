"""Finding the places that were sampled together: down one hole or line, or at one site."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayesgeo.problem.geometry.spacing import mean_spacing

_ALONG_A_LINE = 4
"""A place lies down a hole if so many of its nearest lie on one line through it."""

_FEWEST_IN_A_LINE = 8
"""Shorter lines are the nests that soil surveys add to a grid, to measure short lags."""

_ONE_SITE = 0.005
"""Places nearer than this fraction of their mean spacing are one site, located twice."""

_STRAIGHT = np.cos(np.radians(12))
_LEAST_SHARE = 0.25
"""Where fewer of the places lie on lines, they do so by chance."""


def hole_numbers(places: np.ndarray) -> np.ndarray | None:
    """Number the holes of some (places, axes), or return None if the survey has none.

    In three dimensions, all that lies at one point of the map is also one hole. A place in no hole is one by itself.
    """
    distinct, place = np.unique(places, axis=0, return_inverse=True)
    if distinct.shape[1] < 2 or len(distinct) <= _ALONG_A_LINE:
        return None
    _, nearest = KDTree(distinct).query(distinct, list(range(2, _ALONG_A_LINE + 2)))
    lags = distinct[nearest] - distinct[:, None]
    headings = lags / np.linalg.norm(lags, axis=-1, keepdims=True)
    is_on_a_line = (np.abs(headings @ headings[:, -1, :, None]) > _STRAIGHT).all(axis=(1, 2))
    starts = np.repeat(np.flatnonzero(is_on_a_line), _ALONG_A_LINE)
    ends = nearest[is_on_a_line].ravel()
    is_kept = is_on_a_line[ends] | _follow_one_line(ends, headings[is_on_a_line].reshape(len(ends), distinct.shape[1]))
    starts = starts[is_kept]
    ends = ends[is_kept]
    line = _linked(len(distinct), starts, ends)
    is_long = np.bincount(line)[line[starts]] >= _FEWEST_IN_A_LINE
    starts = starts[is_long]
    ends = ends[is_long]

    if distinct.shape[1] == 3:
        # The places are sorted, so those under one point of the map follow each other.
        above = np.flatnonzero((distinct[1:, :2] == distinct[:-1, :2]).all(axis=1))
        starts = np.append(starts, above)
        ends = np.append(ends, above + 1)

    hole = _linked(len(distinct), starts, ends)
    if not hole.any() or len(np.union1d(starts, ends)) < _LEAST_SHARE * len(distinct):
        return None
    return hole[place]


def _follow_one_line(ends: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """Which links run along the first one to their end. A place where lines cross thus joins only one of them."""
    _, first, same_end = np.unique(ends, return_index=True, return_inverse=True)
    return np.abs((headings * headings[first[same_end]]).sum(axis=1)) > _STRAIGHT


def site_numbers(places: np.ndarray) -> np.ndarray:
    """Number the sites of some (places, axes). On a map, places that all but coincide are one site."""
    distinct, place = np.unique(places, axis=0, return_inverse=True)
    sides = np.ptp(distinct, axis=0)
    if np.count_nonzero(sides) < 2:
        return place
    scaled = distinct[:, sides > 0] / sides[sides > 0]
    tolerance = _ONE_SITE * mean_spacing(scaled)
    distances, nearest = KDTree(scaled).query(scaled, 9, distance_upper_bound=tolerance)
    starts, ranks = np.nonzero(np.isfinite(distances))
    site = _linked(len(distinct), starts, nearest[starts, ranks])
    # Where short steps add up to a long way, the places are a dense part of the survey and not one site.
    by_site = pd.DataFrame(scaled).groupby(site)
    is_compact = ((by_site.max() - by_site.min()).max(axis=1) <= 2 * tolerance).to_numpy()
    return np.where(is_compact[site], site, site.max() + 1 + np.arange(len(site)))[place]


def _linked(size: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Number the sets of places that some links join."""
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(size, size))
    return connected_components(links, directed=False)[1]
