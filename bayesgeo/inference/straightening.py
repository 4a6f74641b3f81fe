"""Coordinates in which a bent posterior is nearly normal, fitted to draws that mixed slowly.

Where two structures can take over each other's role, the posterior is shaped like an L, and NUTS seldom turns the
corner. No linear change of coordinates mends that. Here the first coordinate runs along the bend: it is the normal
score of a combination of parameters that mixed slowly. The others are measured from their centre at that position, in
units of their spread there. The map is smooth and one to one, and its Jacobian enters the density, so the posterior is
unchanged however badly the map fits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.optimize import nnls
from scipy.special import ndtri
from scipy.stats import rankdata

from bayesgeo.inference.mode import Gradient

MOST_PARAMETERS = 60
"""With more, a few hundred slow draws do not determine the map."""

_LAG = 5
"""Mixing is judged by the correlation between draws that lie so far apart."""

_ANGLES = np.linspace(0, np.pi, 12, endpoint=False)
_KNOTS = np.linspace(-1.8, 1.8, 7)
_WIDTH = 0.7
_RIDGE = 3.0
"""The penalty on each step's height, in draws."""

_LEAST_SLOPE = 0.2
"""The position along the bend rises at least this fast with its normal score, in its own standard deviations."""


class _Steps(NamedTuple):
    """Smooth steps at the knots, along a last axis, with their first and second derivatives."""

    heights: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray

    @classmethod
    def at(cls, scores: np.ndarray) -> "_Steps":
        heights = np.tanh((scores[..., None] - _KNOTS) / _WIDTH)
        slopes = (1 - heights**2) / _WIDTH
        return cls(heights, slopes, -2 * heights * slopes / _WIDTH)


def _slow_combinations(points: np.ndarray) -> np.ndarray:
    """Rows of weights, in the plane of the two combinations that change least along the chains. Each has variance 1."""
    size = points.shape[-1]
    changes = (points[:, _LAG:] - points[:, :-_LAG]).reshape(-1, size)
    _, vectors = eigh(changes.T @ changes, np.cov(points.reshape(-1, size).T))
    return np.outer(np.cos(_ANGLES), vectors[:, 0]) + np.outer(np.sin(_ANGLES), vectors[:, 1])


def _regression(steps: np.ndarray, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intercepts and the steps' heights that fit some columns of responses."""
    centred = steps - steps.mean(axis=0)
    heights = np.linalg.solve(centred.T @ centred + _RIDGE * np.eye(len(_KNOTS)), centred.T @ responses)
    return responses.mean(axis=0) - steps.mean(axis=0) @ heights, heights


@dataclass(frozen=True, eq=False)
class Straightening:
    """With t the first coordinate, u the others and f the steps at t, a point is

    origin + (slope * t + f @ rises) * along + (f @ centres + exp(f @ log_spreads) * u) @ across.
    """

    origin: np.ndarray
    along: np.ndarray
    across: np.ndarray
    slope: float
    rises: np.ndarray
    centres: np.ndarray
    log_spreads: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "Straightening":
        """Fit the map to some chains, as (chain, draw, entry)."""
        pooled = points.reshape(-1, points.shape[-1])
        fits = [cls._along(weights, pooled) for weights in _slow_combinations(points)]
        return min(fits, key=lambda fit: fit[1])[0]

    @classmethod
    def _along(cls, weights: np.ndarray, pooled: np.ndarray) -> tuple["Straightening", float]:
        """The map whose position is this combination, and how badly it fits the draws: minus their mean log-density."""
        mean = pooled.mean(axis=0)
        position = (pooled - mean) @ weights
        scores = ndtri(rankdata(position) / (len(position) + 1))
        steps, slopes, _ = _Steps.at(scores)

        # Heights that are not negative keep the position rising.
        rising = np.column_stack([scores, steps])
        heights, _ = nnls(rising - rising.mean(axis=0), position - _LEAST_SLOPE * scores)
        along = np.cov(pooled.T) @ weights
        origin = mean - (rising.mean(axis=0) @ heights) * along

        sideways = null_space(weights[None]).T
        offsets = (pooled - mean - np.outer(position, along)) @ sideways.T
        intercepts, centres = _regression(steps, offsets)
        residuals = offsets - intercepts - steps @ centres
        axes = _axes_of_changing_spread(residuals, scores)
        in_axes = np.linalg.inv(axes)
        # For a standard normal z, log(|z| + 0.1) averages -0.36. Adding 0.1 keeps chance zeros from counting.
        log_levels, log_spreads = _regression(steps, np.log(np.abs(residuals @ in_axes) + 0.1) + 0.36)
        across = np.exp(log_levels)[:, None] * axes @ sideways
        centres = centres @ in_axes / np.exp(log_levels)
        origin = origin + intercepts @ sideways
        slope = _LEAST_SLOPE + heights[0]
        rises = heights[1:]

        standardised = residuals @ in_axes / np.exp(log_levels + steps @ log_spreads)
        surprise = np.log(slope + slopes @ rises) + (steps @ log_spreads + standardised**2 / 2).sum(axis=1)
        misfit = surprise.mean() + np.linalg.slogdet(np.vstack([along, across]))[1]
        return cls(origin, along, across, slope, rises, centres, log_spreads), float(misfit)

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        """The unconstrained vectors at any stack of coordinates."""
        scores = coordinates[..., 0]
        steps = _Steps.at(scores).heights
        position = self.slope * scores + steps @ self.rises
        offsets = steps @ self.centres + np.exp(steps @ self.log_spreads) * coordinates[..., 1:]
        return self.origin + position[..., None] * self.along + offsets @ self.across

    def density(self, of_points: Gradient, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density of the coordinates and its gradient, from those of the unconstrained vector."""
        height, gradient = of_points(self.points(coordinates))
        steps = _Steps.at(coordinates[0])
        log_spreads = steps.heights @ self.log_spreads
        spreads = np.exp(log_spreads)
        speed = self.slope + steps.slopes @ self.rises
        widening = steps.slopes @ self.log_spreads

        sideways = self.across @ gradient
        swerve = steps.slopes @ self.centres + widening * spreads * coordinates[1:]
        of_jacobian = steps.bends @ self.rises / speed + widening.sum()
        of_first = speed * (self.along @ gradient) + swerve @ sideways + of_jacobian
        return height + np.log(speed) + log_spreads.sum(), np.append(of_first, spreads * sideways)


def _axes_of_changing_spread(residuals: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Rows along which the residuals have unit variance, and are uncorrelated at both ends of the bend."""
    covariance = residuals.T @ residuals / len(residuals)
    _, vectors = eigh((residuals.T * scores) @ residuals, covariance)
    return np.linalg.inv(vectors)
