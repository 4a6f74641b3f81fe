"""Quantiles in original units of a mixture of normals, one to a draw, whose transform may differ from draw to draw."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.transforms import Transform
from bayesgeo.kriging import mixture

_TOLERANCES = {"xatol": 1e-5, "xrtol": 0.0, "fatol": 1e-7}
"""A root is sought as a fraction of the way from the lowest of the draws' own quantiles to the highest."""


def varies(transform: Transform) -> bool:
    """Whether each draw has a transform of its own."""
    return isinstance(transform, LearnedTransform) and transform.varies


def quantile(transform: Transform, mean: np.ndarray, sd: np.ndarray, probability: float) -> np.ndarray:
    """A quantile of each column's mixture, from its moments on the transformed scale as (draws, targets)."""
    if not varies(transform):
        return transform.inverse(mixture.quantile(mean, sd, probability))
    assert isinstance(transform, LearnedTransform)
    by_draw = transform.inverse(mean + ndtri(probability) * sd)
    lowest = by_draw.min(axis=0)
    width = by_draw.max(axis=0) - lowest

    def excess(fraction: np.ndarray, columns: np.ndarray) -> np.ndarray:
        level = transform.take(columns).transformed(lowest[columns] + fraction * width[columns])
        return ndtr(mixture.scores(level, mean[:, columns], sd[:, columns])).mean(axis=0) - probability

    is_open = np.isfinite(width) & (width > 0) & sd.any(axis=0)
    quantiles = np.quantile(by_draw, probability, axis=0)
    if is_open.any():
        found = find_root(excess, (0.0, 1.0), args=(np.flatnonzero(is_open),), tolerances=_TOLERANCES)
        # There is no root if the chance of a zero is already as large as the probability.
        quantiles[is_open] = lowest[is_open] + np.nan_to_num(found.x) * width[is_open]
    return quantiles
