"""Equal mixtures of normal distributions, one component to a posterior draw (the first axis)."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

_MOST_STEPS = 60


def _scores(level: np.ndarray | float, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """How many sds the level lies above each mean. It is finite even where the sd is zero."""
    with np.errstate(over="ignore"):
        return np.clip((level - mean) / np.maximum(sd, 1e-300), -40, 40)


def quantile(mean: np.ndarray, sd: np.ndarray, probability: float) -> np.ndarray:
    """A quantile of each column's mixture, by Newton steps inside a shrinking bracket."""
    by_draw = mean + ndtri(probability) * sd
    lower = by_draw.min(axis=0)
    upper = by_draw.max(axis=0)
    level = by_draw.mean(axis=0)
    tolerance = 1e-6 * sd.mean(axis=0)
    # Where each draw knows the value, as on a censored sample, the mixture is a set of points.
    level[tolerance == 0] = np.quantile(mean[:, tolerance == 0], probability, axis=0)
    active = np.flatnonzero((upper - lower > tolerance) & (tolerance > 0))
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        current = level[active]
        active_sd = sd[:, active]
        scores = _scores(current, mean[:, active], active_sd)
        excess = ndtr(scores).mean(axis=0) - probability
        lower[active] = np.where(excess < 0, current, lower[active])
        upper[active] = np.where(excess > 0, current, upper[active])
        with np.errstate(all="ignore"):
            unscaled_density = (np.exp(-0.5 * scores * scores) / active_sd).mean(axis=0)
            proposed = current - excess / unscaled_density * np.sqrt(2 * np.pi)
        is_inside = (proposed >= lower[active]) & (proposed <= upper[active])
        level[active] = np.where(is_inside, proposed, (lower[active] + upper[active]) / 2)
        active = active[np.abs(level[active] - current) > tolerance[active]]
    return level


def exceedance(mean: np.ndarray, sd: np.ndarray, level: float, spread: float) -> np.ndarray:
    """The probability of a value above `level`. `spread` is that of the data."""
    # A value known exactly must not exceed a limit that it equals, whatever rounding did to it.
    above = (mean > level) & ~np.isclose(mean, level, rtol=1e-10, atol=1e-10 * spread)
    return np.where(sd > 0, ndtr(-_scores(level, mean, sd)), above).mean(axis=0)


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
