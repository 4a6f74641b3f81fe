"""The cross-correlation of two components: the inverse Fourier transform of sqrt(S_u S_v).

It depends only on h / r_u and r_v / r_u, so one table over the logarithms of those serves a pair of
kernels. Its rows come from a fast Hankel transform, when first needed. Cubic interpolation then gives
values and derivatives for a few nanoseconds each.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.fft import fht
from scipy.special import gamma

from bayesgeo.compiled import cached_kernel
from bayesgeo.covariance.structure import Kernel, Structure, kernel_of
from bayesgeo.graph.table_op import TableOp

_STEP, _SIZE, _CENTRE = 1 / 800, 49152, 4.0
"""The grid of log frequencies, which is fine enough for the ripples of a spherical spectrum."""

_ROW_STEPS, _LAST_ROW, _ROWS_AT_ONCE = 8, 1000, 8
"""Rows are 0.01 apart in log ratio, and reach a ratio of exp(10) either way."""

_COLUMN_STEPS, _FIRST_LOG, _LAST_LOG = 4, -22.0, 14.0

_CUBIC = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))
"""From four neighbouring values to the coefficients of 1, t, t^2 and t^3."""


class _Table:
    def __init__(self, first: Kernel, second: Kernel, ndim: int) -> None:
        self._order, self._margin = ndim / 2 - 1, (_LAST_ROW + 2 * _ROWS_AT_ONCE) * _ROW_STEPS
        x = _CENTRE + _STEP * (np.arange(-self._margin, _SIZE + self._margin) - (_SIZE - 1) / 2)
        own = x[self._margin : -self._margin]
        self._first = np.sqrt(first.spectrum(own, ndim)) * np.exp(-(self._order + 1) * (own - _CENTRE))
        self._second = np.sqrt(second.spectrum(x, ndim))
        logs = -own[::-1]
        self._columns = np.flatnonzero((logs > _FIRST_LOG) & (logs < _LAST_LOG))[::_COLUMN_STEPS]
        self.first_log = logs[self._columns[0]]
        power = np.exp(-(self._order + 1) * (logs[self._columns] + _CENTRE))
        self._scale = gamma(self._order + 1) * 2**self._order * power
        self._chunks: dict[int, np.ndarray] = {}

    def row(self, index: int) -> np.ndarray:
        chunk, position = divmod(index, _ROWS_AT_ONCE)
        if chunk not in self._chunks:
            starts = self._margin + _ROW_STEPS * (chunk * _ROWS_AT_ONCE + np.arange(_ROWS_AT_ONCE))
            spectra = self._first * np.array([self._second[start : start + _SIZE] for start in starts])
            # This bias makes both the spectrum and the result die out at the ends of their grids.
            transformed = fht(spectra, _STEP, self._order, bias=-self._order - 0.6)
            self._chunks[chunk] = transformed[:, self._columns] * self._scale
        return self._chunks[chunk][position]


_table = lru_cache(maxsize=16)(_Table)


@cached_kernel(nogil=True, fastmath={"contract"})
def _interpolate(position: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The first of two curves, its slope, and the second, at fractional indices."""
    out = np.empty((3, len(position)))
    for n in range(len(position)):
        # Written so that NaN also ends up inside the table.
        x = min(position[n], curves.shape[1] - 3.0) if position[n] > 1.0 else 1.0
        i = int(x)
        t = x - i
        for which in range(2):
            a, b, c, d = curves[which, i - 1], curves[which, i], curves[which, i + 1], curves[which, i + 2]
            linear, square, cube = c - (2 * a + 3 * b + d) * (1 / 6), 0.5 * (a + c) - b, (d - a + 3 * (b - c)) * (1 / 6)
            out[2 * which, n] = b + t * (linear + t * (square + t * cube))
            if which == 0:
                out[1, n] = linear + t * (2 * square + 3 * t * cube) if x == position[n] else 0.0
    return out


class _CrossCorrelation(TableOp):
    """The value at log(h / r_u) and log(r_v / r_u)."""

    __props__ = ("first", "second", "ndim")

    def __init__(self, first: Kernel, second: Kernel, ndim: int) -> None:
        self.first, self.second, self.ndim = first, second, ndim

    def look_up(self, array: np.ndarray, number: float) -> Sequence[np.ndarray]:
        table, row_step, column_step = (
            _table(self.first, self.second, self.ndim),
            _STEP * _ROW_STEPS,
            _STEP * _COLUMN_STEPS,
        )
        position = number / row_step
        inside = abs(position) < _LAST_ROW
        row, t = divmod(position, 1) if inside else (0, 0)
        weights = np.array([[1, t, t * t, t**3], np.array([0, 1, 2 * t, 3 * t * t]) / row_step]) @ _CUBIC
        # Scales further apart than the table reaches are uncorrelated.
        curves = inside * weights @ np.array([table.row(int(row) + step) for step in range(-1, 3)])
        value, slope, by_ratio = _interpolate((array - table.first_log) / column_step, curves)
        return value, slope / column_step, by_ratio


def cross_correlation(
    first: Structure, second: Structure, ndim: int, distance: TensorVariable, ratio: TensorVariable
) -> TensorVariable:
    """c_uv at a vector of distances in ranges of `first`, where `second` has `ratio` times that range."""
    op = _CrossCorrelation(kernel_of(first), kernel_of(second), ndim)
    return op.of(pt.log(distance + np.float64(1e-30)), pt.log(ratio))
