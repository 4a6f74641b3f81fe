"""The distributions from which Laplace's method proposes points: a normal at first, and then Student's t."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp

_LEAST_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class Proposal:
    """The distribution of `centre + axes @ z`. With infinite `freedom` z is standard normal, and otherwise a t."""

    centre: np.ndarray
    axes: np.ndarray
    freedom: float = math.inf

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """At least so many points, in pairs on opposite sides of the centre, shuffled."""
        half = rng.normal(size=(math.ceil(count / 2), len(self.centre)))
        if math.isfinite(self.freedom):
            half /= np.sqrt(rng.chisquare(self.freedom, (len(half), 1)) / self.freedom)
        return self.centre + rng.permutation(np.vstack([half, -half])) @ self.axes.T

    def _whitened(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.axes, (points - self.centre).T).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size = len(self.centre)
        squares = (self._whitened(points) ** 2).sum(axis=1)
        log_volume = np.linalg.slogdet(self.axes).logabsdet
        if math.isinf(self.freedom):
            return -(squares + size * np.log(2 * np.pi)) / 2 - log_volume
        power = (self.freedom + size) / 2
        constant = gammaln(power) - gammaln(self.freedom / 2) - size / 2 * np.log(self.freedom * np.pi)
        return constant - power * np.log1p(squares / self.freedom) - log_volume

    def moved_toward(self, points: np.ndarray, weights: np.ndarray) -> "Proposal":
        """A t whose centre and axes lie between these and those of some weighted points.

        These count as one point for each entry of a covariance matrix, so a few heavy points move them little.
        """
        size = len(self.centre)
        effective = effective_number(weights)
        trust = effective / (effective + size * (size + 1) / 2)

        whitened = self._whitened(points)
        mean = trust * np.average(whitened, axis=0, weights=weights)
        deviations = whitened - mean
        spread = deviations.T * weights @ deviations / weights.sum()
        covariance = trust * spread + (1 - trust) * np.eye(size)
        # With fewer degrees of freedom than dimensions, most points would lie too near or too far.
        freedom = max(size, _LEAST_FREEDOM)
        return Proposal(self.centre + self.axes @ mean, self.axes @ np.linalg.cholesky(covariance), freedom)


def effective_number(weights: np.ndarray) -> float:
    """How many equal weights these are worth."""
    return float(np.nan_to_num(weights.sum() ** 2 / (weights**2).sum(), nan=1.0))


def log_mixture(proposals: Sequence[Proposal], points: np.ndarray) -> np.ndarray:
    """The log-density of the proposals in equal shares, less a constant."""
    return logsumexp([proposal.log_density(points) for proposal in proposals], axis=0)
