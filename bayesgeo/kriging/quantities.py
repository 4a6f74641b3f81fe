"""What can be cokriged: variables, scale components and factors, all as linear functionals."""

from typing import NamedTuple

import numpy as np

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
    """

    weights: np.ndarray
    variance: np.ndarray
    drift: np.ndarray


def variables(terms: Terms, draw: Draw) -> Quantities:
    """The variables themselves."""
    m = terms.matrices(draw)
    return Quantities(m.transpose(1, 0, 2), np.diag(terms.point_covariance(draw)), np.eye(m.shape[1]))


def components(terms: Terms, draw: Draw) -> Quantities:
    """For each variable, the component of each structure and then the mean."""
    parts = terms.parts(draw)
    structures, count, size, _ = parts.shape
    weights = np.zeros((size, structures + 1, count, size))
    weights[:, :-1] = parts.transpose(2, 0, 1, 3)
    variance, drift = np.zeros((size, structures + 1)), np.zeros((size, structures + 1, size))
    variance[:, :-1] = np.transpose([np.diag(draw[f"{name}_sill"]) for name in terms.family.names])
    drift[:, -1] = np.eye(size)
    return Quantities(weights.reshape(-1, count, size), variance.ravel(), drift.reshape(-1, size))


def factors(terms: Terms, draw: Draw, scores: np.ndarray) -> Quantities:
    """Factors of unit variance. `scores` (structures, factors, variables) makes them of components."""
    weights = np.einsum("ufi,utij->uftj", scores, terms.parts(draw))
    weights = weights.reshape(-1, *weights.shape[2:])
    return Quantities(weights, np.ones(len(weights)), np.zeros((len(weights), scores.shape[2])))
