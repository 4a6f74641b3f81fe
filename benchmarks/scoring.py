"""The continuous ranked probability score of each prediction, by the formulas of Gneiting and Raftery (2007)."""

import numpy as np
from scipy import stats


def crps_of_normal(mean, sd, truth):
    z = (truth - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def crps_of_draws(draws, truth):
    """The estimate that has no bias, from (draws, targets)."""
    count = len(draws)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(draws - truth).mean(axis=0) - weights @ np.sort(draws, axis=0)
