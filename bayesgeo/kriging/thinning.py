"""A few posterior draws that stand for all of them."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.covariance.terms import Draw

MOVING_DRAWS = 32
"""A moving neighbourhood needs a system for each target and draw, so it mixes fewer."""


def _features(draws: Sequence[Draw]) -> np.ndarray:
    """Every parameter that varies, standardised, so that units do not matter."""
    table = np.array([np.concatenate([np.ravel(x) for x in draw.values()]) for draw in draws])
    table = table[:, np.ptp(table, axis=0) > 1e-9 * np.abs(table).max(axis=0)]
    return (table - table.mean(axis=0)) / table.std(axis=0)


def balanced_order(draws: Sequence[Draw], most: int) -> np.ndarray:
    """Choose up to `most` draws, ordered so that the first half, quarter, ... is also a good choice.

    Each halving takes one of every two neighbouring draws: the one that keeps the parameter
    means of the two halves closer. That removes most of the Monte Carlo error of plain thinning.
    """
    size = min(most, len(draws))
    start = size << int(np.log2(len(draws) // size))
    kept, dropped = np.arange(start) * len(draws) // start, []
    features = _features(draws)
    while len(kept) > 1:
        imbalance, pairs = (np.zeros(features.shape[1]), kept[: len(kept) // 2 * 2].reshape(-1, 2).copy())
        for pair in pairs:
            difference = features[pair[0]] - features[pair[1]]
            if imbalance @ difference > 0:
                pair[:], difference = pair[::-1].copy(), -difference
            imbalance += difference
        dropped.append(np.append(pairs[:, 1], kept[pairs.size :]))
        kept = pairs[:, 0]
    return np.concatenate([kept, *reversed(dropped)])[:size]


def default_sizes(available: int, values: int, sites: int) -> tuple[int, int]:
    """How many draws to mix, and how many of them to use where each needs a whole covariance matrix.

    With more data a draw costs more, and differs less from the others.
    """
    if sites > 3000:
        mixed, detailed = (16, 8) if sites > 20_000 else (64, 16)
    else:
        mixed, detailed = 128 if values > 600 else 256, 256
        while detailed >= 64 and detailed * values**2 > 256 * 300**2:
            detailed //= 2
    return min(mixed, available), min(detailed, available)
