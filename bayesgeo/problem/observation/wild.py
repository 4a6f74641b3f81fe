"""Measures of size that a few wild values cannot spoil."""

import numpy as np

_WILD = 5.0
"""In robust sds from the median."""


def robust_sd(deviations: np.ndarray) -> float:
    """The sd about zero that the median size implies for a normal distribution, or the plain one if most are zero."""
    return float(1.4826 * np.median(np.abs(deviations)) or np.sqrt(np.mean(deviations**2)))


def tamed(values: np.ndarray) -> np.ndarray:
    """The values, held within a few robust sds of their median. NaN stays."""
    median = np.nanmedian(values)
    limit = _WILD * robust_sd(values[np.isfinite(values)] - median)
    return np.clip(values, median - limit, median + limit)
