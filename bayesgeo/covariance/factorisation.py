"""How the structures of a family split into uncorrelated factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.structure import name_of


class Factors(NamedTuple):
    """Factors of unit variance, for each structure. Complex numbers stand for pairs of factors.

    Attributes
    ----------
    loadings
        (..., structures, variables, factors): components = loadings @ factors.
    scores
        (..., structures, factors, variables): factors = scores @ components.
    explained
        (..., structures, factors): the fraction of the structure's variance.
    """

    loadings: np.ndarray
    scores: np.ndarray
    explained: np.ndarray


@dataclass(frozen=True)
class Factorisation:
    """The factors of real sills. A family with other sills has a subclass."""

    covariance: Covariance

    def sills(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        """The matrices whose principal components are the factors, by structure."""
        return np.array([draw[name_of(structure, "sill")] for structure in self.covariance.structures])

    def weights(self, parts: np.ndarray, factors: Factors) -> np.ndarray:
        """The weight of each term in the covariance of a factor with a variable.

        The result is (structures, factors, terms, variables). `parts` is as in `Covariance.parts`.
        """
        return np.einsum("ufi,utij->uftj", factors.scores, parts)
