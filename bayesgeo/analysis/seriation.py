"""An order for many variables, in which those that correlate lie together."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage

MOST_LISTED = 8
"""Beyond so many variables, figures and tables no longer list every pair."""


def are_many(variables: int) -> bool:
    """Whether so many variables call for heat maps and small panels."""
    return variables > MOST_LISTED


def clustered_order(correlations: np.ndarray) -> np.ndarray:
    """The variables' positions, by average linkage on one less their mean correlation.

    `correlations` is (..., variables, variables), and is averaged over its leading axes, such as scales and draws.
    NaN counts as no correlation. Branches are turned so that neighbours are as alike as can be (Bar-Joseph, Gifford
    and Jaakkola 2001), and the end whose variable correlates more with all the others comes first.
    """
    size = correlations.shape[-1]
    if size < 3:
        return np.arange(size)
    mean = np.nan_to_num(correlations).reshape(-1, size, size).mean(axis=0)
    distances = np.maximum(1 - mean[np.triu_indices(size, 1)], 0)
    order = leaves_list(linkage(distances, "average", optimal_ordering=True))
    first, last = mean[order[[0, -1]]].sum(axis=1)
    return order if first >= last else order[::-1]


def strongest_pairs(strength: np.ndarray, most: int) -> list[tuple[int, int]]:
    """The (later, earlier) variables with the largest absolute entries of a symmetric matrix, strongest first."""
    later, earlier = np.tril_indices(len(strength), -1)
    ranked = np.argsort(-np.abs(np.nan_to_num(strength[later, earlier])), kind="stable")[:most]
    return list(zip(later[ranked].tolist(), earlier[ranked].tolist(), strict=True))
