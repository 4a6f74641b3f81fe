"""The Matern correlation of any order, with derivatives in both distance and order.

A Bessel function costs a microsecond for each pair of sites, and PyTensor cannot differentiate it
in its order. So it is tabulated against log distance and log order, and interpolated, to about 1e-9.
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

from bayesgeo.compiled import cached_kernel
from bayesgeo.graph.table_op import TableOp

_STEP = 0.0125
_FIRST_LOG = -20.0
_LOG_DISTANCES = np.arange(_FIRST_LOG, 3.5, _STEP)

_LEAST_ORDER = 0.095
_GREATEST_ORDER = 21.0
"""A little beyond those that `Matern` takes."""

_ORDER_STEP = 0.025
_LOG_ORDERS = np.arange(np.log(_LEAST_ORDER) - 3 * _ORDER_STEP, np.log(_GREATEST_ORDER) + 4 * _ORDER_STEP, _ORDER_STEP)

_NODES = np.arange(-2, 4)
_DEGREES = np.arange(len(_NODES))
_QUINTIC = np.linalg.inv(np.vander(_NODES, increasing=True))
"""From six neighbouring values to the coefficients of 1, t, ..., t^5."""


def _bessel_term(x: Any, nu: float, order: float) -> Any:
    """2^(1 - nu) x^nu K_order(x) / Gamma(nu), by way of logarithms."""
    return np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x) - x + np.log(kve(order, x)))


@lru_cache(maxsize=256)
def scale(nu: float) -> float:
    """The x at which the Matern function of order `nu` falls to exp(-3)."""
    return brentq(lambda x: _bessel_term(x, nu, nu) - np.exp(-3), 0.1, 50, xtol=1e-15)


def _table_of_order(nu: float) -> np.ndarray:
    """(intervals, 4): the cubic in log distance on each interval, highest power first."""
    scaled = scale(nu) * np.exp(_LOG_DISTANCES)
    values = _bessel_term(scaled, nu, nu)
    slopes = -scaled * _bessel_term(scaled, nu, nu - 1)
    return CubicHermiteSpline(_LOG_DISTANCES, values, slopes).c.T


class _Tables:
    """A table for each of a lattice of orders, made when it is first needed."""

    def __init__(self) -> None:
        self._rows = np.zeros((len(_LOG_ORDERS), 4 * (len(_LOG_DISTANCES) - 1)))
        self._is_filled = np.zeros(len(_LOG_ORDERS), bool)

    def at(self, nu: float) -> np.ndarray:
        """(2, intervals, 4): the table of any order, and its derivative in the order."""
        node, t = divmod((np.log(nu) - _LOG_ORDERS[0]) / _ORDER_STEP, 1)
        nearest = slice(int(node) + _NODES[0], int(node) + _NODES[-1] + 1)
        if not self._is_filled[nearest].all():
            for row in nearest.start + np.flatnonzero(~self._is_filled[nearest]):
                self._rows[row] = _table_of_order(np.exp(_LOG_ORDERS[row])).ravel()
                self._is_filled[row] = True
        powers = t**_DEGREES
        slopes = _DEGREES * np.roll(powers, 1) / (_ORDER_STEP * nu)
        weights = np.array([powers, slopes]) @ _QUINTIC
        return (weights @ self._rows[nearest]).reshape(2, -1, 4)


_TABLES = _Tables()


@cached_kernel(nogil=True, fastmath={"contract"}, error_model="numpy")
def _interpolate(distances: np.ndarray, logs: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """The correlation, and its derivatives by distance and by order, at distances that come with their logs."""
    out = np.zeros((3, len(distances)))
    for point in range(len(distances)):
        if not logs[point] > _FIRST_LOG:
            out[0, point] = 1.0
            continue
        position = min(logs[point] - _FIRST_LOG, tables.shape[1] * _STEP - 1e-9)
        interval = int(position / _STEP)
        offset = position - interval * _STEP
        value = slope = by_order = 0.0
        for power in range(4):
            slope = slope * offset + value
            value = value * offset + tables[0, interval, power]
            by_order = by_order * offset + tables[1, interval, power]
        out[0, point] = value
        out[1, point] = slope / distances[point]
        out[2, point] = by_order
    return out


def evaluate(distance: np.ndarray, nu: float) -> tuple[np.ndarray, ...]:
    """The correlation, and its derivatives by distance and by order."""
    if not _LEAST_ORDER <= nu <= _GREATEST_ORDER:
        return (np.full_like(distance, np.nan),) * 3
    distances = np.require(distance.ravel(), float, ["C", "W"])
    with np.errstate(divide="ignore"):
        logs = np.log(distances)
    return tuple(_interpolate(distances, logs, _TABLES.at(nu)).reshape(3, *distance.shape))


class _Matern(TableOp):
    """The correlation at a distance and an order."""

    __props__ = ()

    def look_up(self, array: np.ndarray, number: float) -> Sequence[np.ndarray]:
        return evaluate(array, number)


def tabulated(distance: TensorVariable, nu: TensorVariable) -> TensorVariable:
    """The correlation at a distance in ranges."""
    return _Matern().of(distance, pt.as_tensor_variable(nu))
