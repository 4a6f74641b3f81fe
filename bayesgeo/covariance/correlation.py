"""One structure's correlation at some lags, as a graph."""

from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.kernels import Nugget, PowerKernel
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.structure import Parameters, Structure, kernel_of, name_of, shape_of


def distance(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The lengths of the lags, in ranges of the structure."""
    return anisotropy.length(structure, parameters, lags) / parameters[name_of(structure, "range")]


def correlation(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """One structure's correlation at the lags, or what stands for it if the structure is unbounded."""
    kernel = kernel_of(structure)
    shape = shape_of(structure, parameters)
    if isinstance(structure, Nugget):
        return kernel.correlation(lags.apart, shape)
    if isinstance(kernel, PowerKernel):
        ndim = lags.vector.type.shape[0]
        level = kernel.level(_stretched_radius(structure, parameters, lags), shape, ndim)
        return level + kernel.correlation(anisotropy.length(structure, parameters, lags), shape)
    return kernel.correlation(distance(structure, parameters, lags), shape)


def _stretched_radius(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The radius of a ball that still holds all the sites once the structure's short axes are stretched."""
    names = [name_of(structure, "ratio"), name_of(structure, "vertical_ratio")]
    ratios = [parameters[name] for name in names if name in parameters]
    smallest_ratio = reduce(pt.minimum, ratios, np.float64(1))
    return lags.radius / smallest_ratio
