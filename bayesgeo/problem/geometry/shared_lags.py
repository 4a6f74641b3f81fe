"""Which pairs of sites share a lag, and so a covariance.

This is the one place that takes the model to be stationary when it spares work.
"""

import numpy as np

from bayesgeo.covariance.sites import Sites
from bayesgeo.indexing import number_rows


def lag_groups(first: Sites, second: Sites, grain: float = 0.0) -> np.ndarray:
    """Number the pairs (first[i], second[i]) so that those with one number have one covariance.

    Lags count as equal if they round to the same multiple of `grain`.
    """
    lags = first.coords - second.coords
    if grain:
        lags = np.rint(lags / grain)
    first_kind = _kinds(first)
    second_kind = _kinds(second)
    both_kinds = first_kind * (second_kind.max() + 1) + second_kind
    return number_rows([*lags.T, first.sample == second.sample, both_kinds])


def _kinds(sites: Sites) -> np.ndarray:
    """A number for each site's support and, under a delay, its variable."""
    variables = sites.member.shape[1]
    return sites.support * (variables + 1) + sites.member @ np.arange(variables)
