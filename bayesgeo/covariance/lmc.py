"""The linear model of coregionalization: C(h) = sum_u B_u rho_u(h).

Under a delay, C_ij(h) has B_ij rho(h - d_i + d_j) (Grzebyk and Wackernagel 1994, section 11).
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import offsets, sill_priors
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.family_priors import FamilyPriors
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Parameters, name_of


class LinearFamily(Family):
    """One term for each structure (Grzebyk and Wackernagel 1994, equation 11)."""

    def parts(self, parameters: Parameters) -> TensorVariable:
        sills = pt.stack([parameters[name_of(structure, "sill")] for structure in self.structures])
        own_term = np.eye(len(self.structures))
        return own_term[:, :, None, None] * sills

    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        return [
            self.correlation(structure, parameters, offsets.delayed(structure, parameters, lags))
            for structure in self.structures
        ]

    @property
    def priors(self) -> FamilyPriors:
        return LinearPriors(self)


@dataclass(frozen=True)
class LinearPriors(FamilyPriors):
    """A range, an anisotropy and a sill for each structure."""

    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        geometry = self.declare_geometry(scales)
        correlations = self.short_correlations(geometry, scales)
        factors = self.declare_factors(correlations, geometry, scales)
        return geometry | sill_priors.report(factors, scales.size, self.covariance.rules)
