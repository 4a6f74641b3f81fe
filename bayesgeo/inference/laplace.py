"""The normal approximation at the mode, checked and improved by importance sampling (Yao et al. 2018)."""

import math
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bayesgeo.inference.diagnostics import can_resample
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map

FEWEST_PROPOSALS = 200
"""With fewer, the shape of the weights' tail cannot be estimated."""


_WIDEST_LOG_RATIO = 300
"""A proposal that is this much less likely than the best keeps that weight, which would otherwise underflow."""


class Draws(NamedTuple):
    """Draws of the unconstrained vector, and how well the importance sampling went.

    Attributes
    ----------
    points
        The draws, as (draw, entry).
    pareto_k
        The shape of the tail of the weights.
    effective
        The effective number of proposals.
    proposals
        The number of proposals.
    """

    points: np.ndarray
    pareto_k: float
    effective: float
    proposals: int


def centre(density: Gradient, mode: Mode) -> np.ndarray:
    """The mode after one more Newton step, which a tilted density needs."""
    _, gradient = density(mode.point)
    return mode.point + mode.axes @ (gradient @ mode.axes)


def draw(density: Gradient, mode: Mode, draws: int, proposals: int, rng: np.random.Generator, progress: bool) -> Draws:
    """Resample normal proposals by their weights. If those cannot be trusted, the proposals stay as they are."""
    normals = _antithetic_normals(max(proposals, draws, FEWEST_PROPOSALS), len(mode.point), rng)
    points = centre(density, mode) + normals @ mode.axes.T
    log_ratios = _log_densities(density, points, progress) + (normals**2).sum(axis=1) / 2

    valid = np.isfinite(log_ratios)
    points = points[valid]
    weights, pareto_k = _smoothed_weights(log_ratios[valid])
    effective = float(np.nan_to_num(weights.sum() ** 2 / (weights**2).sum(), nan=1.0))

    if can_resample(pareto_k, effective, len(normals)):
        chosen = _systematic_sample(weights, draws, rng)
    else:
        chosen = np.arange(draws) % len(points)
    return Draws(points[chosen], pareto_k, effective, len(normals))


def _antithetic_normals(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """At least so many standard normal vectors, in pairs of opposite sign, shuffled."""
    half = rng.normal(size=(math.ceil(count / 2), size))
    return rng.permutation(np.vstack([half, -half]))


def _log_densities(density: Gradient, points: np.ndarray, progress: bool) -> np.ndarray:
    with progress_bar("Weighting", len(points), progress) as bar:

        def log_density(point: np.ndarray) -> float:
            bar.advance()
            return density(point)[0]

        return np.array(thread_map(log_density, points))


def _smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed importance weights, and the shape of their tail. A shape that cannot be found is infinite."""
    with np.errstate(all="ignore"):
        # ArviZ takes the negative of the log weight.
        shortfalls = np.minimum(log_ratios.max() - log_ratios, _WIDEST_LOG_RATIO)
        tie_breaker = 1e-9 * np.sin(np.arange(len(log_ratios)))
        log_weights, pareto_k = array_stats.psislw(shortfalls + tie_breaker)
    return np.exp(log_weights), float(np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf))


def _systematic_sample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many indices, each about as often as its weight says, shuffled."""
    levels = (np.arange(count) + rng.random()) / count * weights.sum()
    indices = np.searchsorted(np.cumsum(weights), levels).clip(max=len(weights) - 1)
    return rng.permutation(indices)
