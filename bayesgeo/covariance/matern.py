"""The Matern correlation of any order, with derivatives in both distance and order.

A Bessel function costs a microsecond for each pair of sites, and PyTensor cannot differentiate it
in its order. So it is tabulated against log distance and interpolated, to about 1e-9.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq
from scipy.special import gammaln, kve

from bayesgeo.graph.table_op import TableOp

_STEP = 0.0125
_LOG_DISTANCES = np.arange(-20, 3.5, _STEP)
_ORDER_STEP = 1e-5


def _bessel_term(x: Any, nu: float, order: float) -> Any:
    """2^(1 - nu) x^nu K_order(x) / Gamma(nu), by way of logarithms."""
    return np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x) - x + np.log(kve(order, x)))


def scale(nu: float) -> float:
    """The x at which the Matern function of order `nu` falls to exp(-3)."""
    return brentq(lambda x: _bessel_term(x, nu, nu) - np.exp(-3), 0.1, 50, xtol=1e-15)


@lru_cache(maxsize=64)
def _table(nu: float) -> np.ndarray:
    """(4, intervals): the cubic in log distance on each interval, highest power first."""
    scaled = scale(nu) * np.exp(_LOG_DISTANCES)
    values = _bessel_term(scaled, nu, nu)
    slopes = -scaled * _bessel_term(scaled, nu, nu - 1)
    return CubicHermiteSpline(_LOG_DISTANCES, values, slopes).c


def _cubic(coefficients: np.ndarray, offset: np.ndarray) -> np.ndarray:
    cubic, quadratic, linear, constant = coefficients
    return ((cubic * offset + quadratic) * offset + linear) * offset + constant


def _slope_of_cubic(coefficients: np.ndarray, offset: np.ndarray) -> np.ndarray:
    cubic, quadratic, linear, _ = coefficients
    return (3 * cubic * offset + 2 * quadratic) * offset + linear


def _evaluate(distance: np.ndarray, nu: float) -> tuple[np.ndarray, ...]:
    """The correlation, and its derivatives by distance and by order."""
    if not np.isfinite(nu):
        return (np.full_like(distance, np.nan),) * 3
    apart = distance > np.exp(_LOG_DISTANCES[0])
    distance = np.where(apart, distance, 1.0)
    position = np.minimum(np.log(distance), _LOG_DISTANCES[-1] - 1e-9) - _LOG_DISTANCES[0]
    interval = (position / _STEP).astype(int)
    offset = position - interval * _STEP

    coefficients = _table(nu)[:, interval]
    table_by_order = (_table(nu + _ORDER_STEP) - _table(nu - _ORDER_STEP)) / (2 * _ORDER_STEP)
    correlation = np.where(apart, _cubic(coefficients, offset), 1.0)
    by_distance = apart * _slope_of_cubic(coefficients, offset) / distance
    by_order = apart * _cubic(table_by_order[:, interval], offset)
    return correlation, by_distance, by_order


class _Matern(TableOp):
    """The correlation at a distance and an order."""

    __props__ = ()

    def look_up(self, array: np.ndarray, number: float) -> Sequence[np.ndarray]:
        return _evaluate(array, number)


def tabulated(distance: TensorVariable, nu: TensorVariable) -> TensorVariable:
    """The correlation at a distance in ranges."""
    return _Matern().of(distance, pt.as_tensor_variable(nu))
