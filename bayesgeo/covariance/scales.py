"""The sizes in the data to which default priors are scaled, so that units do not matter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes of the survey and of the variables.

    Attributes
    ----------
    short_lag
        The median distance from a site to its fourth nearest.
    extent
        Twice the largest distance from a site to the centroid.
    sd
        The standard deviation of each variable.
    basis
        A square root of the variables' covariance matrix. Priors are set on the variables that
        it decorrelates.
    """

    ndim: int
    short_lag: float
    extent: float
    sd: np.ndarray
    basis: np.ndarray

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.sd)

    @classmethod
    def unit(cls, variables: int, ndim: int) -> "Scales":
        """Stand-in scales for a model that has nothing to estimate."""
        return cls(ndim, 1.0, 10.0, np.ones(variables), np.eye(variables))

    @classmethod
    def of(cls, coords: np.ndarray, table: np.ndarray) -> "Scales":
        """Measure a (sites, variables) table, in which NaN is not measured."""
        places = np.unique(coords, axis=0)
        nearest = KDTree(places).query(places, [min(5, len(places))])[0]
        extent = 2 * np.linalg.norm(places - places.mean(axis=0), axis=1).max()
        sd = np.nanstd(table, axis=0)
        basis = sd[:, None] * _correlation_root(table)
        return cls(coords.shape[1], float(np.median(nearest)), float(extent), sd, basis)


def _correlation_root(table: np.ndarray) -> np.ndarray:
    """The symmetric root, which does not depend on the order of the variables."""
    measured = np.isfinite(table).astype(float)
    shared = measured.T @ measured
    correlation = pd.DataFrame(table).corr(min_periods=3).fillna(0).to_numpy(copy=True)
    # Few shared sites say little about a correlation.
    correlation *= shared / (shared + table.shape[1])
    np.fill_diagonal(correlation, 1)
    # Correlations from different subsets of sites need not form a valid matrix.
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 0:
        weight = min(1.0, -2 * values[0])
        values = (1 - weight) * values + weight
    return (vectors * np.sqrt(np.maximum(values, 1e-4))) @ vectors.T
