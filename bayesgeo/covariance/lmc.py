"""The linear model of coregionalization: C(h) = sum_u B_u rho_u(h)."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import sill_priors
from bayesgeo.covariance.family import Family, correlation, short_lag_variogram
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Parameters


class LinearFamily(Family):
    """One term for each structure (Grzebyk and Wackernagel 1994, equation 11)."""

    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        geometry = self.declare_geometry(scales)
        variograms = {s: short_lag_variogram(s, geometry, scales) for s in self.structures}
        return geometry | sill_priors.declare(self.structures, variograms, scales)

    def parts(self, parameters: Parameters) -> TensorVariable:
        sills = pt.stack([parameters[structure._key("sill")] for structure in self.structures])
        return np.eye(len(self.structures))[:, :, None, None] * sills

    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        return [correlation(structure, parameters, lags) for structure in self.structures]
