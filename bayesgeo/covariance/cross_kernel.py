"""The cross-correlation of two components: the inverse Fourier transform of sqrt(S_u S_v).

It depends only on h / r_u and r_v / r_u, so one table over the logarithms of those serves a pair of
kernels. Its rows come from a fast Hankel transform, when first needed. Cubic interpolation then gives
values and derivatives for a few nanoseconds each.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.fft import fht
from scipy.special import gamma

from bayesgeo.compiled import cached_kernel
from bayesgeo.covariance.structure import Kernel, Structure, kernel_of
from bayesgeo.graph.table_op import TableOp

_STEP = 1 / 800
_SIZE = 49152
_CENTRE = 4.0
"""The grid of log frequencies, which is fine enough for the ripples of a spherical spectrum."""

_ROW_STEPS = 8
_LAST_ROW = 1000
"""Rows are 0.01 apart in log ratio, and reach a ratio of exp(10) either way."""

_ROWS_AT_ONCE = 8

_MARGIN = (_LAST_ROW + 2 * _ROWS_AT_ONCE) * _ROW_STEPS
"""The second spectrum slides along the first from row to row, so its grid is longer by so many steps at each end."""

_COLUMN_STEPS = 4
_FIRST_LOG = -22.0
_LAST_LOG = 14.0
"""Columns are 0.005 apart in log distance, between these bounds."""

_CUBIC = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))
"""From four neighbouring values to the coefficients of 1, t, t^2 and t^3."""


class _Table:
    """The cross-correlation of two kernels, with a row for each ratio of ranges and a column for each distance."""

    def __init__(self, first: Kernel, second: Kernel, ndim: int) -> None:
        self._bessel_order = ndim / 2 - 1
        power = self._bessel_order + 1
        long_grid = _CENTRE + _STEP * (np.arange(-_MARGIN, _SIZE + _MARGIN) - (_SIZE - 1) / 2)
        log_frequencies = long_grid[_MARGIN:-_MARGIN]
        hankel_weights = np.exp(-power * (log_frequencies - _CENTRE))
        self._first_amplitude = np.sqrt(first.spectrum(log_frequencies, ndim)) * hankel_weights
        self._second_amplitude = np.sqrt(second.spectrum(long_grid, ndim))

        log_distances = -log_frequencies[::-1]
        within_bounds = (log_distances > _FIRST_LOG) & (log_distances < _LAST_LOG)
        self._columns = np.flatnonzero(within_bounds)[::_COLUMN_STEPS]
        self.first_log_distance = log_distances[self._columns[0]]
        decay = np.exp(-power * (log_distances[self._columns] + _CENTRE))
        self._scale = gamma(power) * 2**self._bessel_order * decay
        self._chunks: dict[int, np.ndarray] = {}

    def row(self, index: int) -> np.ndarray:
        """The correlation at each distance. Row 0 is for equal ranges, and the index may be negative."""
        chunk, position = divmod(index, _ROWS_AT_ONCE)
        if chunk not in self._chunks:
            self._chunks[chunk] = self._transform(chunk * _ROWS_AT_ONCE + np.arange(_ROWS_AT_ONCE))
        return self._chunks[chunk][position]

    def _transform(self, rows: np.ndarray) -> np.ndarray:
        starts = _MARGIN + _ROW_STEPS * rows
        shifted = np.array([self._second_amplitude[start : start + _SIZE] for start in starts])
        # This bias makes both the spectrum and the result die out at the ends of their grids.
        bias = -self._bessel_order - 0.6
        transformed = fht(self._first_amplitude * shifted, _STEP, self._bessel_order, bias=bias)
        return transformed[:, self._columns] * self._scale


_table = lru_cache(maxsize=16)(_Table)


@cached_kernel(nogil=True, fastmath={"contract"})
def _interpolate(positions: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The first of two curves, its slope, and the second, at fractional indices."""
    out = np.empty((3, len(positions)))
    for point in range(len(positions)):
        # Written so that NaN also ends up inside the table.
        clipped = min(positions[point], curves.shape[1] - 3.0) if positions[point] > 1.0 else 1.0
        column = int(clipped)
        t = clipped - column
        for curve in range(2):
            before = curves[curve, column - 1]
            left = curves[curve, column]
            right = curves[curve, column + 1]
            after = curves[curve, column + 2]
            linear = right - (2 * before + 3 * left + after) * (1 / 6)
            square = 0.5 * (before + right) - left
            cube = (after - before + 3 * (left - right)) * (1 / 6)
            out[2 * curve, point] = left + t * (linear + t * (square + t * cube))
            if curve == 0:
                out[1, point] = linear + t * (2 * square + 3 * t * cube) if clipped == positions[point] else 0.0
    return out


def _curves_at(table: _Table, log_ratio: float) -> np.ndarray:
    """The correlation at each distance of the table, above its derivative in the log ratio of the ranges."""
    row_step = _STEP * _ROW_STEPS
    position = log_ratio / row_step
    is_in_table = abs(position) < _LAST_ROW
    if not is_in_table:
        # Scales further apart than the table reaches are uncorrelated.
        return np.zeros((2, len(table.row(0))))
    row, t = divmod(position, 1)
    powers = [1, t, t * t, t**3]
    slopes = np.array([0, 1, 2 * t, 3 * t * t]) / row_step
    nearest_rows = np.array([table.row(int(row) + step) for step in range(-1, 3)])
    return np.array([powers, slopes]) @ _CUBIC @ nearest_rows


class Curves(NamedTuple):
    """A correlation at even steps of log distance, above its derivatives for some parameters."""

    first_log_distance: float
    step: float
    values: np.ndarray


def excess_curves(kernel: Kernel, ndim: int, log_ratio: float) -> Curves:
    """What the cross-correlation of one kernel at two ranges has beyond the first one's own correlation."""
    table = _table(kernel, kernel, ndim)
    values = _curves_at(table, log_ratio)
    values[0] = values[0] - table.row(0) if log_ratio else 0.0
    return Curves(table.first_log_distance, _STEP * _COLUMN_STEPS, values)


class _CrossCorrelation(TableOp):
    """The cross-correlation as a function of log(h / r_u) and log(r_v / r_u)."""

    __props__ = ("first", "second", "ndim")

    def __init__(self, first: Kernel, second: Kernel, ndim: int) -> None:
        self.first = first
        self.second = second
        self.ndim = ndim

    def look_up(self, array: np.ndarray, number: float) -> Sequence[np.ndarray]:
        table = _table(self.first, self.second, self.ndim)
        column_step = _STEP * _COLUMN_STEPS
        columns = (array - table.first_log_distance) / column_step
        value, slope_in_column, slope_in_ratio = _interpolate(columns, _curves_at(table, number))
        return value, slope_in_column / column_step, slope_in_ratio


def cross_correlation(
    first: Structure, second: Structure, ndim: int, distance: TensorVariable, ratio: TensorVariable
) -> TensorVariable:
    """c_uv at a vector of distances in ranges of `first`, where `second` has `ratio` times that range."""
    op = _CrossCorrelation(kernel_of(first), kernel_of(second), ndim)
    return op.of(pt.log(distance + np.float64(1e-30)), pt.log(ratio))
