"""A family of covariance models: a covariance, with its priors, its factors and its hints for finding neighbours.

To add a family, subclass `Family` and `FamilyPriors`. The other two classes need a subclass only if its sills are not
real, or if its covariance peaks away from zero.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.factorisation import Factorisation
from bayesgeo.covariance.family_priors import FamilyPriors
from bayesgeo.covariance.structure import Structure


@dataclass(frozen=True)
class NeighbourHints:
    """Where, besides nearby, a site finds the data that inform it."""

    covariance: Covariance

    def shifted_peaks(self, draw: Mapping[str, np.ndarray]) -> list[tuple[Structure, np.ndarray]]:
        """Lags away from zero at which the covariance peaks, other than by a variable's delay.

        Each comes with the structure in whose metric it lies.
        """
        return []


@dataclass(frozen=True)
class Family(Covariance):
    """A covariance that can be fitted, split into factors, and searched for neighbours."""

    @property
    @abstractmethod
    def priors(self) -> FamilyPriors:
        """Declares the parameters, and knows their names and symmetries."""

    @property
    def factorisation(self) -> Factorisation:
        """Splits each structure into factors."""
        return Factorisation(self)

    @property
    def neighbour_hints(self) -> NeighbourHints:
        """Tells the geometry where else to look for neighbours."""
        return NeighbourHints(self)
