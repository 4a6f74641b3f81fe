"""The empty cells of a series, integrated out of the likelihood of the complete one.

With Q the complete series' precision, the values in the gaps g have the precision Q_gg given the others, and the mean
-Q_gg^-1 Q_go y. The likelihood of the others is that of the series filled with this mean, times |Q_gg|^(-1/2).
Only gaps that share a window are coupled, so Q_gg is banded.

In the code, i and j count gaps, and u counts cells. A band holds entry (i, i + d) of a symmetric matrix at [i, d].
A row of `spans` describes a window or the head: its first cell, its first gap, and the first gap after it.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy import uint64
from scipy.linalg import lapack
from scipy.sparse import csr_array

from bayesgeo.compiled import cached_kernel
from bayesgeo.indexing import runs_of
from bayesgeo.likelihood.windows import Moments, WindowFactor, Windows

_kernel = cached_kernel(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@_kernel
def add_to_band(matrix: np.ndarray, spans: np.ndarray, cells: np.ndarray, band: np.ndarray) -> None:
    """Add a matrix's entries at the gaps of each span."""
    for start, first, stop in spans:
        for i in range(first, stop):
            row = matrix[cells[i] - start]
            for d in range(uint64(stop - i)):
                band[i, d] += row[uint64(cells[uint64(i) + d] - start)]


@_kernel
def sum_over_spans(band: np.ndarray, spans: np.ndarray, cells: np.ndarray, upper: np.ndarray) -> None:
    """The reverse of `add_to_band`: add the band's entries in each span to the upper triangle of one matrix."""
    for start, first, stop in spans:
        for i in range(first, stop):
            row = upper[cells[i] - start]
            for d in range(uint64(stop - i)):
                row[uint64(cells[uint64(i) + d] - start)] += band[i, d]


@_kernel
def invert_band(factor: np.ndarray, inverse: np.ndarray) -> None:
    """Fill a band of zeros with the inverse of L L', given the band of L', by Takahashi's recurrence.

    The inverse's band may be the wider one.
    """
    gaps, width = inverse.shape
    for i in range(gaps - 1, -1, -1):
        row = inverse[i]
        coupled = min(factor.shape[1], gaps - i)
        for d in range(1, coupled):
            weight = factor[i, d] / factor[i, 0]
            later = inverse[i + d]
            # Each stored entry of a later row stands for two: one on either side of the diagonal.
            for further in range(uint64(width - d)):
                row[uint64(d) + further] -= weight * later[further]
            mirrored = 0.0
            for further in range(uint64(1), uint64(coupled - d)):
                mirrored += factor[i, uint64(d) + further] * later[further]
            row[d] -= mirrored / factor[i, 0]
        row[0] = 1 / factor[i, 0] ** 2
        for d in range(1, coupled):
            row[0] -= factor[i, d] / factor[i, 0] * row[d]


@_kernel
def add_couplings(
    matrix: np.ndarray, spans: np.ndarray, cells: np.ndarray, first_near: np.ndarray, couplings: np.ndarray
) -> None:
    """Add a matrix's entries between every cell u of each span and its gaps, which count from `first_near[u]`."""
    for start, first, stop in spans:
        for u in range(start, start + len(matrix)):
            for i in range(first, stop):
                couplings[u, i - first_near[u]] += matrix[u - start, cells[i] - start]


@_kernel
def quadratic_forms(band: np.ndarray, first_near: np.ndarray, couplings: np.ndarray, forms: np.ndarray) -> None:
    """Add c'B c for each cell's couplings c."""
    width = couplings.shape[1]
    for u in range(len(couplings)):
        for near in range(min(width, len(band) - first_near[u])):
            row = band[first_near[u] + near]
            total = 0.0
            for d in range(uint64(width - near)):
                total += row[d] * couplings[u, uint64(near) + d]
            forms[u] += couplings[u, near] * (2 * total - row[0] * couplings[u, near])


@_kernel
def band_of_products(left: np.ndarray, right: np.ndarray, band: np.ndarray) -> None:
    """Fill a band with those entries of left @ right.T."""
    for i in range(len(band)):
        for d in range(min(band.shape[1], len(band) - i)):
            total = 0.0
            for column in range(left.shape[1]):
                total += left[i, column] * right[i + d, column]
            band[i, d] = total


@dataclass(frozen=True, eq=False)
class Gaps:
    """The empty `cells`, in rising order, the spans of the head and of the windows, and a window's `size`."""

    cells: np.ndarray
    head: np.ndarray
    windows: np.ndarray
    size: int

    @classmethod
    def of(cls, cells: np.ndarray, windows: Windows) -> "Gaps":
        def spans(starts: np.ndarray, length: int) -> np.ndarray:
            return np.column_stack([starts, np.searchsorted(cells, starts), np.searchsorted(cells, starts + length)])

        return cls(cells, spans(np.zeros(1, np.int64), windows.head), spans(windows.starts, windows.size), windows.size)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of gaps in each span."""
        _, first, stop = np.vstack([self.head, self.windows]).T
        return stop - first

    @property
    def in_head(self) -> np.ndarray:
        """The empty cells of the head."""
        return self.cells[: self.counts[0]]

    @cached_property
    def positions(self) -> csr_array:
        """(gaps, cells of a window): ones wherever a gap lies in some window."""
        start, first, stop = self.windows.T
        gap = runs_of(first, stop - first)
        position = self.cells[gap] - np.repeat(start, stop - first)
        return csr_array((np.ones(len(gap)), (gap, position)), shape=(len(self.cells), self.size))

    def summed(self, band: np.ndarray, spans: np.ndarray, length: int) -> np.ndarray:
        """A symmetric matrix between the gaps, added up over some spans of this length."""
        upper = np.zeros((length, length))
        sum_over_spans(band, spans, self.cells, upper)
        return upper + upper.T - np.diag(upper.diagonal())

    def products_in_windows(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The same over the windows, for the symmetric matrix left @ right.T."""
        band = np.zeros((len(self.cells), self.counts.max()))
        band_of_products(np.ascontiguousarray(left), np.ascontiguousarray(right), band)
        return self.summed(band, self.windows, self.size)

    @property
    def cost(self) -> float:
        """A rough price of their part in one gradient, in the units of `block_cost`."""
        return 150.0 * np.square(self.counts).sum() + 25.0 * len(self.cells) * float(self.counts.max()) ** 2


@dataclass(frozen=True, eq=False)
class GapFactor:
    """The Cholesky factor of Q_gg, as a band. It is NaN if rounding has left Q_gg singular."""

    gaps: Gaps
    complete: WindowFactor
    band: np.ndarray

    @classmethod
    def of(cls, gaps: Gaps, complete: WindowFactor) -> "GapFactor":
        precision = np.zeros((len(gaps.cells), gaps.counts.max()))
        add_to_band(complete.head_precision, gaps.head, gaps.cells, precision)
        add_to_band(complete.window_precision, gaps.windows, gaps.cells, precision)
        factor, info = lapack.dpbtrf(precision.T, lower=True, overwrite_ab=True)
        return cls(gaps, complete, np.full(precision.shape, np.nan) if info else factor.T)

    @property
    def log_determinant(self) -> float:
        """log|Q_gg|."""
        return 2 * np.log(self.band[:, 0]).sum()

    def fill(self, series: np.ndarray) -> None:
        """Replace the zeros in each row's gaps by their mean, given the rest of the row."""
        weighted = self.complete.weigh(self.complete.whiten(series))
        series[:, self.gaps.cells] = -self.solve(weighted[:, self.gaps.cells].T).T

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Q_gg^-1 times some columns."""
        solved, _ = lapack.dpbtrs(self.band.T, columns, lower=True)
        return solved

    def _covariance(self, width: int) -> np.ndarray:
        """A band of Q_gg^-1."""
        inverse = np.zeros((len(self.band), width))
        invert_band(self.band, inverse)
        return inverse

    def widened(self, moments: Moments) -> Moments:
        """The moments of a filled series, with what the values in the gaps vary about their mean."""
        complete = self.complete
        covariance = self._covariance(self.band.shape[1])
        summed = partial(self.gaps.summed, covariance)
        in_head = self.gaps.in_head
        head_covariance = summed(self.gaps.head, complete.windows.head)[np.ix_(in_head, in_head)]
        to_head = complete.head_precision[:, in_head]
        head = to_head @ head_covariance @ to_head.T
        windows = complete.w @ summed(self.gaps.windows, complete.windows.size)
        return Moments(moments.head + head, moments.windows + windows)

    def lost_precision(self) -> np.ndarray:
        """The diagonal of Q_.g Q_gg^-1 Q_g., by which each cell's precision falls once the gaps are integrated out."""
        gaps = self.gaps
        windows = self.complete.windows
        every_cell = np.arange(windows.cells)
        first_near = np.searchsorted(gaps.cells, every_cell - windows.size)
        width = int(np.max(np.searchsorted(gaps.cells, every_cell + windows.size) - first_near))

        couplings = np.zeros((windows.cells, width))
        add_couplings(self.complete.head_precision, gaps.head, gaps.cells, first_near, couplings)
        add_couplings(self.complete.window_precision, gaps.windows, gaps.cells, first_near, couplings)
        lost = np.zeros(windows.cells)
        quadratic_forms(self._covariance(width), first_near, couplings, lost)
        return lost
