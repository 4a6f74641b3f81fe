"""The density of a value under its prediction from the others."""

import numpy as np
from scipy.special import logsumexp

from bayesgeo.covariance.terms import Draw
from bayesgeo.kriging import mixture
from bayesgeo.problem.observation import gaussian, gross_errors
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.problem.observation.observations import Observations

_LEAST_SHARE = 1e-12


class Densities:
    """Scores predictions of the Gaussian values of one draw.

    Attributes
    ----------
    gaussian
        Those values.
    """

    def __init__(self, observations: Observations, draw: Draw) -> None:
        self.gaussian = Gaussian.under(observations, draw)
        lower, upper = gaussian.bounds(observations, draw, self.gaussian)
        self._to_lower = lower - self.gaussian.values
        self._to_upper = upper - self.gaussian.values
        self._is_censored = observations.lower < observations.upper
        self._gross = np.broadcast_to(self.gaussian.gross, len(observations))
        self._log_stretch = np.where(self._is_censored, 0.0, self.gaussian.log_stretch)
        self._scale = draw[gross_errors.SCALE][observations.variable] if observations.is_robust else None

    def without_gross_error(self, index: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The variances of some values' predictions, less those of their own gross errors."""
        if self._scale is None:
            return variance
        return np.maximum(variance - self._gross[index], _LEAST_SHARE * variance)

    def log_density(self, index: np.ndarray, error: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """That of some values, on the scale of `Observations.values`. The `variance` holds no gross error.

        A censored value counts with the probability of its interval. The sd of a value's own gross error is integrated
        out, since a draw has fitted it to that very value.
        """
        sds = np.sqrt(variance)[..., None]
        if self._scale is not None:
            sds, log_weights = gross_errors.possible_sds(self._scale[index], variance)
        terms = -((error[..., None] / sds) ** 2 + np.log(2 * np.pi * sds**2)) / 2
        is_censored = self._is_censored[index]
        lower = (error + self._to_lower[index])[is_censored, None] / sds[is_censored]
        upper = (error + self._to_upper[index])[is_censored, None] / sds[is_censored]
        terms[is_censored] = mixture.log_interval(lower, upper)
        mixed = terms[..., 0] if self._scale is None else logsumexp(terms + log_weights, axis=-1)
        return mixed + self._log_stretch[index]
