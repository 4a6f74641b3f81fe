"""What can be cokriged: variables, scale components and factors, all as linear functionals."""

from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.family import Factors
from bayesgeo.covariance.terms import Draw, Terms


class Quantities(NamedTuple):
    """Some quantities at a target, for one posterior draw.

    Attributes
    ----------
    weights
        (quantities, terms, variables). The covariance with variable j, at a lag h from the
        datum, is sum_t weights[:, t, j] k_t(h).
    variance
        The variance of each before any data are seen.
    drift
        (quantities, drift terms).
    anchor
        The variable whose delay each one has.
    """

    weights: np.ndarray
    variance: np.ndarray
    drift: np.ndarray
    anchor: np.ndarray

    def take(self, index: np.ndarray) -> "Quantities":
        return Quantities(*(array[index] for array in self))


def variables(terms: Terms, draw: Draw) -> Quantities:
    """The variables themselves."""
    m = terms.matrices(draw)
    size = m.shape[1]
    return Quantities(m.transpose(1, 0, 2), np.diag(terms.point_covariance(draw)), np.eye(size), np.arange(size))


def components(terms: Terms, draw: Draw) -> Quantities:
    """For each variable, the component of each structure and then the mean."""
    parts = terms.parts(draw)
    structures, count, size, _ = parts.shape
    weights = np.zeros((size, structures + 1, count, size))
    weights[:, :-1] = parts.transpose(2, 0, 1, 3)
    variance, drift = np.zeros((size, structures + 1)), np.zeros((size, structures + 1, size))
    variance[:, :-1] = np.transpose([np.diag(draw[f"{name}_sill"]) for name in terms.family.names])
    drift[:, -1] = np.eye(size)
    anchor = np.arange(size).repeat(structures + 1)
    return Quantities(weights.reshape(-1, count, size), variance.ravel(), drift.reshape(-1, size), anchor)


def factors(terms: Terms, draw: Draw, found: Factors) -> Quantities:
    """Factors of unit variance, structure by structure. They have no delay, like the first variable."""
    weights = terms.family.factor_weights(terms.parts(draw), found)
    weights = weights.reshape(-1, *weights.shape[-2:])
    count = len(weights)
    return Quantities(weights, np.ones(count), np.zeros((count, weights.shape[2])), np.zeros(count, int))
