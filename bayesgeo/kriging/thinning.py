"""A few posterior draws that stand for all of them."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.covariance.terms import Draw
from bayesgeo.problem.observation import gross_errors

MOVING_DRAWS = 32
"""A moving neighbourhood needs a system for each target and draw, so it mixes fewer."""

SPREAD_DRAWS = 64


def _features(draws: Sequence[Draw]) -> np.ndarray:
    """Every parameter that varies, standardised, so that units do not matter. Gross errors would swamp the rest."""
    names = [name for name in draws[0] if name != gross_errors.SD]
    table = np.hstack([np.array([draw[name] for draw in draws]).reshape(len(draws), -1) for name in names])
    varies = np.ptp(table, axis=0) > 1e-9 * np.abs(table).max(axis=0)
    table = table[:, varies]
    return (table - table.mean(axis=0)) / table.std(axis=0)


def balanced_order(draws: Sequence[Draw], most: int) -> np.ndarray:
    """Choose up to `most` draws, ordered so that the first half, quarter, ... is also a good choice.

    Each halving takes one of every two neighbouring draws: the one that keeps the parameter
    means of the two halves closer. That removes most of the Monte Carlo error of plain thinning.
    """
    size = min(most, len(draws))
    halvings = int(np.log2(len(draws) // size))
    candidates = size * 2**halvings
    kept = np.arange(candidates) * len(draws) // candidates
    features = _features(draws)
    dropped = []
    while len(kept) > 1:
        kept, others = _halved(kept, features)
        dropped.append(others)
    return np.concatenate([kept, *reversed(dropped)])[:size]


def most_typical(draws: Sequence[Draw]) -> int:
    """The index of the draw that lies nearest to the posterior's mean."""
    return int((_features(draws) ** 2).sum(axis=1).argmin())


def _halved(draws: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Part the indices of some draws into two balanced halves. An odd one out joins the second."""
    pairs = draws[: len(draws) // 2 * 2].reshape(-1, 2).copy()
    imbalance = np.zeros(features.shape[1])
    for pair in pairs:
        difference = features[pair[0]] - features[pair[1]]
        if imbalance @ difference > 0:
            pair[:] = pair[::-1].copy()
            difference = -difference
        imbalance += difference
    return pairs[:, 0], np.append(pairs[:, 1], draws[pairs.size :])


def default_sizes(available: int, values: int, sites: int) -> tuple[int, int]:
    """How many draws to mix, and how many of them to use where each needs a whole covariance matrix.

    With more data a draw costs more, and differs less from the others.
    """
    if sites > 20_000:
        mixed = 16
        detailed = 8
    elif sites > 3000:
        mixed = 64
        detailed = 16
    else:
        mixed = 128 if values > 600 else 256
        detailed = 256
        while detailed >= 64 and detailed * values**2 > 256 * 300**2:
            detailed //= 2
    return min(mixed, available), min(detailed, available)
