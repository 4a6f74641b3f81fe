"""A Cholesky factor in single precision, which takes half the time, and the routines that work on such arrays.

As in `likelihood.lapack`, Fortran sees the transposes of these C-contiguous arrays. The routines are called through
ctypes, which releases the GIL where SciPy's own wrappers would hold it.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from bayesgeo.compiled import cached_kernel
from bayesgeo.likelihood.assembly import RUN_LENGTH, RUN_VARIABLE, SITE_COUNT, VALUE_COUNT, assemble, gather
from bayesgeo.likelihood.dense import local_sites
from bayesgeo.likelihood.kernel import SOURCE_VERSION
from bayesgeo.likelihood.lapack import BLAS_INTEGER, LAPACK_INTEGER
from bayesgeo.likelihood.plan import Plan

LEAST_SHARE = 1e-3
"""A variance that is a smaller share of the prior one would keep too few digits, and is left to double precision."""

_TINY = np.float32(1e-15)


def single(array: np.ndarray) -> np.ndarray:
    """Round numbers of order one. A tiny offset keeps them from being subnormal, which is slow on some processors."""
    return np.add(array, _TINY, dtype=np.float32, order="C")


def sizes_of(array: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """What to divide an array by before it is rounded, so that its units cannot make it overflow."""
    largest = np.abs(array).max(axis=axis, keepdims=True, initial=0)
    return np.where(largest > 0, largest, 1.0)


@cache
def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(library: str, name: str, letters: str, *arrays: np.ndarray) -> None:
    """Call a routine whose first arguments are letters."""
    options = [letter.encode() for letter in letters]
    _routine(library, name, len(options) + len(arrays))(*options, *(array.ctypes.data for array in arrays))


def _in_place(name: str, matrix: np.ndarray) -> bool:
    """Apply `spotrf` or `spotri` to the upper triangle, and return whether that succeeded."""
    size = np.array(len(matrix), LAPACK_INTEGER)
    info = np.zeros(1, LAPACK_INTEGER)
    _call("lapack", name, "L", size, matrix, size, info)
    return not info[0]


def _triangular(name: str, triangle: np.ndarray, rows: np.ndarray, *, transposed: bool = False) -> None:
    """Apply `strsm` or `strmm` to each row in place."""
    size = np.array(len(triangle), BLAS_INTEGER)
    count = np.array(len(rows), BLAS_INTEGER)
    one = np.ones(1, np.float32)
    _call("blas", name, "LLTN" if transposed else "LLNN", size, count, one, triangle, size, rows, size)


def quadratic_forms(triangle: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """x'Tx for each row x, where T is the upper triangle of a matrix. Both arrays come from `single`."""
    products = rows.copy()
    _triangular("strmm", triangle, products)
    return np.vecdot(products, rows)


def _build(version: int) -> Callable[..., Any]:
    """Define the kernel as a closure over `version`, which puts that in Numba's cache key."""

    @cached_kernel(nogil=True, fastmath={"contract", "reassoc"})
    def assembled(
        m: np.ndarray, k: np.ndarray, parity: np.ndarray, block: np.ndarray, runs: np.ndarray, pairs: np.ndarray
    ) -> np.ndarray:
        """The upper triangle of K."""
        assert version
        by_site = np.empty((len(m), block[SITE_COUNT], block[SITE_COUNT]), np.float32)
        matrix = np.empty((block[VALUE_COUNT], block[VALUE_COUNT]), np.float32)
        gather(k, parity, pairs, by_site)
        assemble(m, by_site, runs, matrix)
        return matrix

    return assembled


_assembled = _build(SOURCE_VERSION)


@dataclass(frozen=True, eq=False)
class SingleFactor:
    """The twin of `dense.Factor`. It takes and returns double precision.

    Attributes
    ----------
    matrix
        The factor of K after each value is divided by its `scale`.
    site, variable
        Those of each row.
    """

    matrix: np.ndarray
    scale: np.ndarray
    site: np.ndarray
    variable: np.ndarray
    failed: None = None

    @classmethod
    def of(
        cls, plan: Plan, m: np.ndarray, k: np.ndarray, parity: np.ndarray, noise: np.ndarray
    ) -> "SingleFactor | None":
        """Assemble and factor K, or return None if it is too nearly singular for single precision."""
        layout = plan.layout
        variable = np.repeat(layout.runs[:, RUN_VARIABLE], layout.runs[:, RUN_LENGTH])
        k_sizes = sizes_of(k, axis=1)
        m = m * k_sizes[..., None]
        sd = np.sqrt(sizes_of(np.einsum("tii->ti", m), axis=0)[0])
        unit_m = single(m / np.outer(sd, sd))
        matrix = _assembled(
            unit_m, single(k / k_sizes), parity.astype(float), layout.blocks[0], layout.runs, layout.pairs
        )

        scale = sd[variable]
        variances = matrix.diagonal() + noise / scale**2
        np.fill_diagonal(matrix, variances)
        if not _in_place("spotrf", matrix) or not (matrix.diagonal() ** 2 > LEAST_SHARE * variances).all():
            return None
        return cls(matrix, scale, local_sites(plan), variable)

    def solve(self, sides: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """L^-1 b, or L'^-1 b, for each row b."""
        sides = np.atleast_2d(sides if transposed else sides / self.scale)
        sizes = sizes_of(sides, axis=1)
        rows = single(sides / sizes)
        _triangular("strsm", self.matrix, rows, transposed=transposed)
        solved = rows * sizes
        return solved / self.scale if transposed else solved

    def entries(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The entries of K^-1 at rows and columns that broadcast."""
        return self._inverse.take(first * len(self.matrix) + second)

    @cached_property
    def _inverse(self) -> np.ndarray:
        inverse = self.matrix.copy()
        _in_place("spotri", inverse)
        return np.where(np.tri(len(inverse), dtype=bool), inverse.T, inverse) / np.outer(self.scale, self.scale)

    def whiten_covariances(self, weights: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Factor.whiten_covariances`."""
        kept = weights.any(axis=2) @ k.any(axis=2)
        covariances = np.einsum("qtv,txv->qxv", weights.take(self.variable, axis=2), k.take(self.site, axis=2))
        return kept, self.solve(covariances[kept])
