"""About a hundred distances, the nodes, between which an isotropic `k` is interpolated for all pairs of sites."""

from dataclasses import dataclass

import numpy as np

from bayesgeo.covariance.lags import Lags
from bayesgeo.likelihood.complete_table import CompleteTable

_STEP = 0.08
"""The spacing of the nodes, in log distance."""

_SHORTEST = 1e-6
"""Sites that are closer than this fraction of the longest lag count as lying at one place."""

_CUBIC = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))
"""From four neighbouring values to the coefficients of 1, t, t^2 and t^3."""

_ITSELF, _SAME_PLACE, _FIRST_APART = range(3)
"""The nodes of a sample with itself and of two samples at one place come first."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """The lags at which k is needed. Its value for each of a table's pairs is `weights` times four from `first` on."""

    lags: Lags
    first: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, table: CompleteTable) -> "Nodes":
        pairs = table.pairs.lags
        is_apart = pairs.length > _SHORTEST * pairs.length.max()
        log_lengths = np.log(pairs.length[is_apart])
        interval, t = np.divmod((log_lengths - log_lengths.min()) / _STEP, 1)
        first = np.where(pairs.apart, _SAME_PLACE, _ITSELF)
        first[is_apart] = _FIRST_APART + interval
        weights = np.tile([1.0, 0, 0, 0], (len(first), 1))
        weights[is_apart] = np.vander(t, 4, increasing=True) @ _CUBIC

        distances = np.exp(log_lengths.min() + _STEP * np.arange(-1, interval.max() + 3))
        lags = Lags.of(np.outer(np.append([0, 0], distances), np.eye(len(pairs.vector))[0]))
        apart = (np.arange(len(lags.length)) != _ITSELF).astype(float)
        return cls(lags._replace(apart=apart, radius=pairs.radius), first, weights)

    def __len__(self) -> int:
        return len(self.lags.length)

    def by_node(self, by_pair: np.ndarray) -> np.ndarray:
        """Turn the weights of a linear function of k at the pairs into those for k at the nodes."""
        nodes = self.first[:, None] + np.arange(self.weights.shape[1])
        return np.bincount(nodes.ravel(), (self.weights * by_pair[:, None]).ravel(), len(self))
