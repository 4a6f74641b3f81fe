"""One structure's correlation at some lags, as a graph."""

from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, convolution
from bayesgeo.covariance.kernels import (
    CubicKernel,
    ExponentialKernel,
    GaussianKernel,
    Nugget,
    PowerKernel,
    SphericalKernel,
)
from bayesgeo.covariance.lags import AREAL, Lags
from bayesgeo.covariance.structure import (
    Kernel,
    Parameters,
    Structure,
    is_convolved,
    is_shared,
    kernel_of,
    name_of,
    shape_of,
)
from bayesgeo.covariance.time_kernels import SiteEffect

_KERNELS_IN_TIME = {
    "exponential": ExponentialKernel(),
    "spherical": SphericalKernel(),
    "gaussian": GaussianKernel(),
    "cubic": CubicKernel(),
}


def distance(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The lengths of the lags, in ranges of the structure."""
    return anisotropy.length(structure, parameters, lags) / parameters[name_of(structure, "range")]


def in_space(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """One structure's correlation at lags in space, or what stands for it if the structure is unbounded."""
    kernel = kernel_of(structure)
    shape = shape_of(structure, parameters)
    if isinstance(structure, Nugget):
        return kernel.correlation(lags.apart, shape)
    if isinstance(structure, SiteEffect):
        return kernel.correlation(pt.abs(lags.vector).sum(axis=0), shape) * (lags.apart < AREAL)
    if is_shared(structure):
        return pt.ones_like(lags.apart)
    if isinstance(kernel, PowerKernel):
        ndim = lags.vector.type.shape[0]
        level = kernel.level(_stretched_radius(structure, parameters, lags), shape, ndim)
        return level + kernel.correlation(anisotropy.length(structure, parameters, lags), shape)
    if is_convolved(structure):
        return convolution.correlation(structure, parameters, lags)
    return kernel.correlation(distance(structure, parameters, lags), shape)


def kernel_in_time(structure: Structure) -> Kernel:
    """The shape in which a structure with a duration fades.

    Orders that differ by variable belong to the filters in space, so such a structure fades as an exponential.
    """
    if structure.in_time:
        return _KERNELS_IN_TIME[structure.in_time]
    has_no_one_shape = isinstance(structure, SiteEffect) or convolution.has_orders_by_variable(structure)
    return ExponentialKernel() if has_no_one_shape else kernel_of(structure)


def in_space_and_time(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """One structure's correlation at lags whose last axis is time."""
    kernel = kernel_of(structure)
    shape = shape_of(structure, parameters)
    # A plain index trips one of PyTensor's rewrites, which then prints a traceback.
    time_lag = lags.vector[-1:].sum(axis=0)
    on_map = lags.without_time()
    if structure.velocity is not None:
        on_map = on_map.less(parameters[name_of(structure, "velocity")][:, None] * time_lag)

    correlation = in_space(structure, parameters, on_map)
    if structure.duration is not None:
        elapsed = pt.abs(time_lag) / parameters[name_of(structure, "duration")]
        if kernel.is_separable:
            correlation = correlation * kernel_in_time(structure).correlation(elapsed, shape)
        else:
            ndim = on_map.vector.type.shape[0]
            correlation = kernel.in_space_and_time(distance(structure, parameters, on_map), elapsed, shape, ndim)
    return correlation * kernel.cycle(time_lag, shape) if kernel.is_periodic else correlation


def _stretched_radius(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The radius of a ball that still holds all the sites once the structure's short axes are stretched."""
    names = [name_of(structure, "ratio"), name_of(structure, "vertical_ratio")]
    ratios = [parameters[name] for name in names if name in parameters]
    smallest_ratio = reduce(pt.minimum, ratios, np.float64(1))
    return lags.radius / smallest_ratio
