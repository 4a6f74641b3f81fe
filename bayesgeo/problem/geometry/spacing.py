"""How far apart sites lie, in all directions or in some. Each function takes distinct places, as (places, axes)."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

_PROBES = 300
_LAGS_AT_ONCE = 2_000_000
_CONE = 0.5 + 1e-6
"""A lag runs along an axis if its squared cosine with it is more than this. The margin settles a grid's diagonals."""


def short_lag(places: np.ndarray) -> float:
    """The median distance from a place to its fourth nearest."""
    distances, _ = KDTree(places).query(places, [min(5, len(places))])
    return float(np.median(distances))


def extent(places: np.ndarray) -> float:
    """Twice the largest distance from a place to the centroid."""
    return float(2 * np.linalg.norm(places - places.mean(axis=0), axis=1).max())


def mean_spacing(places: np.ndarray, flat: float = 0.0) -> float:
    """The side of the cell that each place has to itself, in the box around them all.

    A side of the box does not count if it is no more than the fraction `flat` of the longest.
    """
    sides = np.ptp(places, axis=0)
    sides = sides[sides > flat * sides.max()]
    if not len(sides):
        return np.inf
    return float((sides.prod() / len(places)) ** (1 / len(sides)))


def probe_places(places: np.ndarray, most: int) -> np.ndarray:
    """The indices of up to so many places, from the middle outward. Turning the axes does not change them."""
    outward = np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1), kind="stable")
    return outward[:: -(-len(places) // most)]


def _by_direction(places: np.ndarray, probes: np.ndarray, axis: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For a few probes at a time: their distances to the places along an axis, and to those across it.

    Any other place counts as infinitely far.
    """
    for some in np.array_split(probes, -(-len(probes) * len(places) // _LAGS_AT_ONCE)):
        lags = places - places[some, None]
        squared = np.einsum("pna,pna->pn", lags, lags)
        along = np.square(lags @ axis)
        distances = np.sqrt(squared)
        yield (
            np.where(along > _CONE * squared, distances, np.inf),
            np.where(squared - along > _CONE * squared, distances, np.inf),
        )


def nearest_by_direction(places: np.ndarray, probes: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """(2, probes): each probe's nearest place within 45 degrees of a unit vector, and its nearest beyond, or -1."""
    found = [
        [np.where(np.isinf(distances.min(axis=1)), -1, distances.argmin(axis=1)) for distances in both]
        for both in _by_direction(places, probes, axis)
    ]
    return np.hstack(found)


def directional_spacings(places: np.ndarray, axis: np.ndarray) -> tuple[float, float]:
    """The median distance to the second nearest place along a unit vector, and the same across it.

    On a map of scattered sites each is about the `short_lag`. Down drillholes, one is the length of a sample and
    the other the distance between holes.
    """
    seconds = np.hstack(
        [np.partition(both, 1, axis=-1)[..., 1] for both in _by_direction(places, probe_places(places, _PROBES), axis)]
    )
    along, across = (
        np.median(each[np.isfinite(each)]) if np.isfinite(each).any() else short_lag(places) for each in seconds
    )
    return float(along), float(across)


def densest_direction(places: np.ndarray) -> np.ndarray:
    """The unit vector along which places most often find their nearest ones."""
    _, nearest = KDTree(places).query(places, [2, 3])
    lags = (places[nearest] - places[:, None]).reshape(-1, places.shape[1])
    units = lags / np.linalg.norm(lags, axis=1, keepdims=True)
    return np.linalg.eigh(units.T @ units)[1][:, -1]
