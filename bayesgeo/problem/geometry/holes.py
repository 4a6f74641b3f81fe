"""Finding the drillholes, or other densely sampled lines, among some places."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

_ALONG_A_LINE = 4
"""A place lies down a hole if so many of its nearest lie on one line through it."""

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

    if distinct.shape[1] == 3:
        # The places are sorted, so those under one point of the map follow each other.
        above = np.flatnonzero((distinct[1:, :2] == distinct[:-1, :2]).all(axis=1))
        starts = np.append(starts, above)
        ends = np.append(ends, above + 1)

    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(distinct), len(distinct)))
    holes, hole = connected_components(links, directed=False)
    if holes < 2 or len(np.union1d(starts, ends)) < _LEAST_SHARE * len(distinct):
        return None
    return hole[place]
