"""The means of many draws at many targets, from the k of a few draws.

Each term's k changes with a few parameters, so under any draw it is nearly a weighted sum of its values under some
*anchor* draws. The weights are found at a sample of lags. All the draws' means are then one product of matrices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.single_precision import single, sizes_of
from bayesgeo.kriging.system import Dual
from bayesgeo.kriging.target_sites import TargetLags

_TOLERANCE = 1e-4
"""Anchors are added until no sampled k is missed by more than this fraction of the term's largest."""

_MOST_COLUMNS = 90
"""With more anchors times variables for each term, it is quicker to evaluate every draw's own k."""


class Expansion(NamedTuple):
    """One term's k under each draw, as `weights`, (draws, anchors), times its k under the `anchors`.

    `size` is its largest value.
    """

    anchors: list[int]
    weights: np.ndarray
    size: float


def expansion(sampled: np.ndarray, most: int) -> Expansion | None:
    """Expand a term's k, (draws, lags), or return None if that takes more than `most` anchors.

    This is Gaussian elimination with complete pivoting, which keeps the weights of order one.
    """
    size = sizes_of(sampled, axis=(0, 1)).item()
    residual = single(sampled / size)
    anchors: list[int] = []
    lags: list[int] = []
    while True:
        draw, lag = divmod(int(np.abs(residual).argmax()), residual.shape[1])
        if abs(residual[draw, lag]) <= _TOLERANCE:
            break
        if len(anchors) >= most:
            return None
        anchors.append(draw)
        lags.append(lag)
        residual -= np.outer(residual[:, lag] / residual[draw, lag], residual[draw])
    weights = np.linalg.solve(sampled[np.ix_(anchors, lags)].T, sampled[:, lags].T).T
    return Expansion(anchors, weights, size)


class SharedKernels:
    """Gives the means of all the draws at any targets."""

    def __init__(
        self,
        terms: Terms,
        draws: Sequence[Draw],
        expansions: Sequence[Expansion],
        duals: Sequence[Dual],
        wanted: Sequence[Quantities],
    ) -> None:
        self._terms = terms
        self._anchors = {index: draws[index] for each in expansions for index in each.anchors}
        self._expansions = expansions

        dual_weights = np.stack([dual.weights[:, 0] for dual in duals], axis=1)
        sizes = sizes_of(dual_weights, axis=(0, 1))
        self._columns = [
            single(each.weights.T[:, None, :, None] * (dual_weights / sizes)).reshape(-1, dual_weights[0].size)
            for each in expansions
        ]
        self._weights = np.array([quantities.weights for quantities in wanted]) * sizes
        self._of_features = np.array(
            [own.drift @ dual.coefficients[0] for own, dual in zip(wanted, duals, strict=True)]
        )
        self._of_features[..., 0] += [quantities.level for quantities in wanted]

    @classmethod
    def of(
        cls,
        terms: Terms,
        draws: Sequence[Draw],
        sampled: np.ndarray,
        duals: Sequence[Dual],
        wanted: Sequence[Quantities],
    ) -> "SharedKernels | None":
        """From k at some lags, (terms, draws, lags). The result is None if sharing would save no work."""
        variables = duals[0].weights.shape[2]
        most = min(_MOST_COLUMNS // variables, len(draws) // (2 * len(sampled)))
        expansions = [expansion(of_term, most) for of_term in sampled]
        if any(each is None for each in expansions):
            return None
        return cls(terms, draws, [each for each in expansions if each], duals, wanted)

    def means(self, lags: TargetLags) -> np.ndarray:
        """The estimates, as (draws, quantities, targets)."""
        k = {index: lags.kernels(self._terms, draw) for index, draw in self._anchors.items()}
        targets = len(lags.features)
        mean = self._of_features @ lags.features.T
        for term, (each, columns) in enumerate(zip(self._expansions, self._columns, strict=True)):
            if not any(k[index][term].any() for index in each.anchors):
                continue
            rows = np.hstack([single(k[index][term] / each.size) for index in each.anchors])
            sums = (rows @ columns).T.reshape(len(mean), -1, targets)
            mean += each.size * self._weights[:, :, term] @ sums
        return mean
