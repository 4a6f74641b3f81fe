"""Equal mixtures of normal distributions, one component to a posterior draw (the first axis)."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

_MOST_STEPS = 60
_NUMBERS_AT_ONCE = 40_000

_LAST_STEP = 0.007
"""A step of Halley's method that is this small, in the narrowest draw's sds, leaves an error of about its cube."""


def scores(level: np.ndarray | float, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """How many sds the level lies above each mean. It is finite even where the sd is zero."""
    with np.errstate(over="ignore"):
        return np.clip((level - mean) / np.maximum(sd, 1e-300), -40, 40)


def quantile(mean: np.ndarray, sd: np.ndarray, probability: float) -> np.ndarray:
    """A quantile of each column's mixture."""
    width = max(_NUMBERS_AT_ONCE // len(mean), 1)
    levels = np.empty(mean.shape[1])
    for start in range(0, len(levels), width):
        run = slice(start, start + width)
        levels[run] = _quantile(np.ascontiguousarray(mean[:, run]), np.ascontiguousarray(sd[:, run]), probability)
    return levels


def _quantile(mean: np.ndarray, sd: np.ndarray, probability: float) -> np.ndarray:
    """Start from the normal with the mixture's moments, and take Halley's steps inside a shrinking bracket."""
    by_draw = mean + ndtri(probability) * sd
    lower = by_draw.min(axis=0)
    upper = by_draw.max(axis=0)
    mixed_mean, mixed_sd = moments(mean, sd * sd)
    level = np.clip(mixed_mean + ndtri(probability) * mixed_sd, lower, upper)
    tolerance = 1e-6 * sd.mean(axis=0)
    last_step = _LAST_STEP * sd.min(axis=0)
    # Where each draw knows the value, as on a censored sample, the mixture is a set of points.
    is_known = tolerance == 0
    if is_known.any():
        level[is_known] = np.quantile(mean[:, is_known], probability, axis=0)

    active = np.flatnonzero((upper - lower > tolerance) & (tolerance > 0))
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        current = level[active]
        excess, step = _halley_step(current, mean.take(active, axis=1), sd.take(active, axis=1), probability)
        lower[active] = np.where(excess < 0, current, lower[active])
        upper[active] = np.where(excess > 0, current, upper[active])
        proposed = current + step
        is_inside = (proposed >= lower[active]) & (proposed <= upper[active])
        level[active] = np.where(is_inside, proposed, (lower[active] + upper[active]) / 2)
        is_last = is_inside & (np.abs(step) < last_step[active])
        active = active[~is_last & (np.abs(level[active] - current) > tolerance[active])]
    return level


def _halley_step(
    level: np.ndarray, mean: np.ndarray, sd: np.ndarray, probability: float
) -> tuple[np.ndarray, np.ndarray]:
    """By how much the chance of lying below each level exceeds the probability, and the step that should mend that."""
    standard = scores(level, mean, sd)
    excess = ndtr(standard).mean(axis=0) - probability
    with np.errstate(all="ignore"):
        unscaled_densities = np.exp(-0.5 * standard * standard) / sd
        density = unscaled_densities.mean(axis=0)
        log_density_slope = -(unscaled_densities * standard / sd).mean(axis=0) / density
        newton = -excess / density * np.sqrt(2 * np.pi)
        # Far from the root, the correction could shrink a step until it seemed to be the last.
        return excess, newton / np.clip(1 + newton * log_density_slope / 2, 0.5, 2)


def exceedance(mean: np.ndarray, sd: np.ndarray, level: np.ndarray | float, data_sd: float) -> np.ndarray:
    """The probability of a value above `level`."""
    # A value known exactly must not exceed a limit that it equals, whatever rounding did to it.
    above = (mean > level) & ~np.isclose(mean, level, rtol=1e-10, atol=1e-10 * data_sd)
    return np.where(sd > 0, ndtr(-scores(level, mean, sd)), above).mean(axis=0)


def log_interval(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The log of a standard normal's probability between two bounds, accurate in both tails."""
    # An interval in the upper tail is mirrored into the lower one.
    high = np.where(lower > 0, -lower, upper)
    low = np.where(lower > 0, -upper, lower)
    with np.errstate(divide="ignore"):
        return log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))


def moments(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation, by the law of total variance."""
    within = variance.mean(axis=0)
    between = np.where(np.isinf(within), np.inf, mean.var(axis=0))
    return mean.mean(axis=0), np.sqrt(within + between)


def parameter_share(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The part of the variance that lies between the draws. Zero where a value is known."""
    between = mean.var(axis=0)
    within = variance.mean(axis=0)
    return np.divide(between, between + within, out=np.zeros_like(within), where=within > 0)


def dominated(variance: np.ndarray) -> np.ndarray:
    """Where the mean of these variances rests on under 5% of the draws, or overflows."""
    largest = variance.max(axis=0)
    with np.errstate(invalid="ignore"):
        weights = variance / largest
        effective_draws = weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)
    return np.isinf(largest) | (effective_draws < 0.05 * len(variance))
