"""The normal approximation at the mode, checked and improved by importance sampling (Yao et al. 2018)."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bayesgeo.inference.diagnostics import can_resample
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map

FEWEST_PROPOSALS = 200
"""With fewer, the shape of the weights' tail cannot be estimated."""


class Draws(NamedTuple):
    """Points, as (draw, entry), and those fields of `Diagnostics`."""

    points: np.ndarray
    pareto_k: float
    effective: float
    proposals: int


def centre(density: Gradient, mode: Mode) -> np.ndarray:
    """One Newton step, which a tilted density needs."""
    return mode.point + mode.axes @ (density(mode.point)[1] @ mode.axes)


def draw(density: Gradient, mode: Mode, draws: int, proposals: int, rng: np.random.Generator, progress: bool) -> Draws:
    """Resample normal proposals by their weights. If those cannot be trusted, the proposals stay as they are."""
    half = rng.normal(size=(-(-max(proposals, draws, FEWEST_PROPOSALS) // 2), len(mode.point)))
    normals = rng.permutation(np.vstack([half, -half]))
    points = centre(density, mode) + normals @ mode.axes.T

    def height(point: np.ndarray) -> float:
        bar.advance()
        return density(point)[0]

    with progress_bar("Weighting", len(points), progress) as bar:
        ratios = np.array(thread_map(height, points)) + (normals**2).sum(axis=1) / 2
    points, ratios = points[valid := np.isfinite(ratios)], ratios[valid]
    # ArviZ takes the negative of the log weight. The ripple breaks ties, and the floor keeps weights from underflow.
    with np.errstate(all="ignore"):
        log_weights, pareto_k = array_stats.psislw(
            np.minimum(ratios.max() - ratios, 300) + 1e-9 * np.sin(np.arange(len(ratios)))
        )
    weights, pareto_k = np.exp(log_weights), float(np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf))
    effective, chosen = (
        float(np.nan_to_num(weights.sum() ** 2 / (weights**2).sum(), nan=1.0)),
        np.arange(draws) % len(points),
    )
    if can_resample(pareto_k, effective, len(normals)):
        levels = (np.arange(draws) + rng.random()) / draws * weights.sum()
        chosen = rng.permutation(np.searchsorted(np.cumsum(weights), levels).clip(max=len(points) - 1))
    return Draws(points[chosen], pareto_k, effective, len(normals))
