"""How far the true likelihood would move a posterior that was sampled on the diagonal stand-in.

Let r be the log ratio of the two. To first order, it moves the mean of any f by Cov(f, r). On a small survey r is found
exactly at some draws. On a large one only its gradient is affordable, and Stein's identity turns that into the same
covariance: for a normal vector x, Cov(f, r) is Cov(f, x) times the mean gradient of r, if either is linear.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from bayesgeo.inference.mode import Gradient
from bayesgeo.threads import thread_map

_FEWEST_VALUES = 50
_MOST_VALUES = 300
_WANTED_NOISE = 0.025
"""Draws are added until the Monte Carlo error of a shift is below this."""

_GRADIENTS = 48


class Error(NamedTuple):
    """For each entry: the move of its mean, in its sds, and the relative change of its sd.

    `log_ratio_sd` is the standard deviation of r, if its values were found.
    """

    shifts: np.ndarray
    stretches: np.ndarray
    log_ratio_sd: float | None = None


def _unbounded(entries: np.ndarray) -> Error:
    """The error where the true density cannot be evaluated."""
    infinite = np.full(entries.shape[1], np.inf)
    return Error(infinite, infinite)


def _standardised(table: np.ndarray) -> np.ndarray:
    return (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)


def _normal_scores(table: np.ndarray) -> np.ndarray:
    """The sd of a sill with a long tail rests on a few draws. That of its normal scores does not."""
    return ndtri((rankdata(table, axis=0) - 0.5) / len(table))


def _spread_out(draws: int) -> np.ndarray:
    """An order of the draws of which every beginning is spread over all of them."""
    golden_ratio = (np.sqrt(5) - 1) / 2
    return np.argsort(np.argsort(np.arange(draws) * golden_ratio % 1))


def from_values(stand_in: Gradient, true: Gradient, points: np.ndarray, entries: np.ndarray) -> Error:
    """Compare the log-densities. `entries` holds the reported parameters at each point, as (draws, entries)."""

    def log_ratio(index: int) -> float:
        return true(points[index])[0] - stand_in(points[index])[0]

    order = _spread_out(len(points))
    ratios = np.array(thread_map(log_ratio, order[:_FEWEST_VALUES]))
    if np.isfinite(ratios).all():
        wanted = int(np.clip((ratios.std() / _WANTED_NOISE) ** 2, _FEWEST_VALUES, _MOST_VALUES))
        ratios = np.append(ratios, thread_map(log_ratio, order[_FEWEST_VALUES:wanted]))
    if not np.isfinite(ratios).all():
        return _unbounded(entries)._replace(log_ratio_sd=np.inf)

    used = order[: len(ratios)]
    weights = (ratios - ratios.mean()) / len(ratios)
    shifts = weights @ _standardised(entries)[used]
    stretches = weights @ _normal_scores(entries)[used] ** 2 / 2
    return Error(shifts, stretches, log_ratio_sd=float(ratios.std()))


def missing_slopes(stand_in: Gradient, true: Gradient, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of some points, and the gradient of r at each. It is NaN where `true` fails."""

    def difference(index: int) -> np.ndarray:
        height, slope = true(points[index])
        return slope - stand_in(points[index])[1] if np.isfinite(height) else np.full(len(slope), np.nan)

    used = _spread_out(len(points))[:_GRADIENTS]
    return used, np.array(thread_map(difference, used))


def from_gradients(stand_in: Gradient, true: Gradient, points: np.ndarray, entries: np.ndarray) -> Error:
    """Compare the gradients. Those of `true` may be noisy, if they have no bias."""
    used, slopes = missing_slopes(stand_in, true, points)
    if not np.isfinite(slopes).all():
        return _unbounded(entries)

    scores = _normal_scores(entries)
    by_draw = slopes @ (points - points.mean(axis=0)).T @ scores / len(points)
    shifts = by_draw.mean(axis=0)
    stretches = ((by_draw - shifts) * scores[used]).mean(axis=0) / 2
    return Error(shifts, stretches)
