"""Laying a model's `spread` over its samples."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.data.spread import SMOOTH, Bumps, Spread
from bayesgeo.problem.geometry.ordering import canonical_order, max_min_order
from bayesgeo.problem.observation.observations import Observations

_MOST_BUMPS = 30
_PLACES_PER_BUMP = 5
_MOST_CANDIDATES = 5000
_FLAT = 1e-14
"""An axis along which the places vary by less than this share of the largest variance is left out."""


def spread_of(names: Sequence[str], categorical: Sequence[str], observations: Observations) -> Spread:
    """The features of a spread in these covariates, one of which may be "smooth"."""
    samples = observations.samples
    row, first = np.unique(observations.row, return_index=True)
    places = observations.places[observations.sample[first]]
    bumps = None
    if SMOOTH in names:
        # A smooth spread varies over the map, and is the same at all times.
        on_map = places * (np.arange(places.shape[1]) < samples.map_places.shape[1])
        bumps = _bumps(on_map, 2 if samples.space.is_globe else places.shape[1])
    covariates = [name for name in names if name != SMOOTH]
    return Spread.of(covariates, categorical, samples.working.iloc[row], places, bumps)


def _bumps(places: np.ndarray, most_axes: int) -> Bumps:
    """Bumps that are spread evenly over the places."""
    places = np.unique(places, axis=0)
    origin = places.mean(axis=0)
    _, lengths, axes = np.linalg.svd((places - origin) / np.sqrt(len(places)), full_matrices=False)
    kept = np.flatnonzero(lengths**2 > _FLAT * lengths[0] ** 2)[:most_axes]
    metric = axes[kept].T / lengths[kept]

    candidates = places[canonical_order(places)][:: len(places) // _MOST_CANDIDATES + 1]
    positions = (candidates - origin) @ metric
    number = int(np.clip(len(places) // _PLACES_PER_BUMP, 1, _MOST_BUMPS))
    return Bumps.at(origin, metric, positions[max_min_order(positions)[:number]])
