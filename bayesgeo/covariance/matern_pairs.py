"""The cross-correlation of two Materns whose orders may differ, by a fast Hankel transform.

Their spectra are smooth, so a grid that is far coarser than that of `cross_kernel` will do, and each set of parameters
gets a transform of its own.
"""

import numpy as np
from scipy.fft import fht
from scipy.special import gamma

from bayesgeo.covariance import matern, spectra
from bayesgeo.covariance.cross_kernel import Curves

_STEP = 0.025
_LOG_FREQUENCIES = _STEP * (np.arange(4096) - 2047.5)
_LOG_DISTANCES = -_LOG_FREQUENCIES[::-1]
_KEPT = (_LOG_DISTANCES > -21) & (_LOG_DISTANCES < 12)

_NUDGE = 1e-5
"""The step of the differences that give a spectrum's derivatives."""


def _amplitude(ndim: int, log_range: float, order: float) -> np.ndarray:
    return np.sqrt(spectra.matern(order, _LOG_FREQUENCIES + log_range - np.log(matern.scale(order)), ndim))


def _transform(ndim: int, by_frequency: np.ndarray) -> np.ndarray:
    """From variances for each unit of log frequency to correlations at the kept distances."""
    bessel_order = ndim / 2 - 1
    power = bessel_order + 1
    # This bias makes both the spectrum and the result die out at the ends of their grids.
    transformed = fht(by_frequency * np.exp(-power * _LOG_FREQUENCIES), _STEP, bessel_order, bias=-bessel_order - 0.6)
    return transformed[:, _KEPT] * gamma(power) * 2**bessel_order * np.exp(-power * _LOG_DISTANCES[_KEPT])


def curves(ndim: int, log_ratio: float, first_order: float, second_order: float) -> Curves:
    """The correlation by distance in the first one's ranges, above its derivatives for the three parameters."""
    own, _, own_by_order = matern.evaluate(np.exp(_LOG_DISTANCES[_KEPT]), first_order)
    values = np.zeros((4, len(own)))
    values[0] = own
    values[2] = own_by_order
    if np.isfinite([log_ratio, second_order]).all() and np.isfinite(own).all() and second_order > 0.05:
        first = _amplitude(ndim, 0.0, first_order)
        second = _amplitude(ndim, log_ratio, second_order)
        first_by_order = (_amplitude(ndim, 0.0, first_order + _NUDGE) - first) / _NUDGE
        second_by_order = (_amplitude(ndim, log_ratio, second_order + _NUDGE) - second) / _NUDGE
        second_by_ratio = (_amplitude(ndim, log_ratio + _NUDGE, second_order) - second) / _NUDGE
        excess = first * (second - first)
        derivatives = [first * second_by_ratio, first_by_order * (second - 2 * first), first * second_by_order]
        values += _transform(ndim, np.array([excess, *derivatives]))
    else:
        values[:] = np.nan
    return Curves(_LOG_DISTANCES[_KEPT][0], _STEP, values)
