"""Steps on arrays of indices that many packages need."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def run_starts(counts: np.ndarray) -> np.ndarray:
    """Where each run begins, when runs of these lengths are laid end to end."""
    return np.cumsum(counts) - counts


def runs_of(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges from each start, of so many numbers each, laid end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - run_starts(counts), counts)


def number_rows(features: Sequence[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of some features, in their order of appearance."""
    group = np.zeros(len(features[0]), np.int64)
    for feature in features:
        codes, distinct = pd.factorize(feature)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group
