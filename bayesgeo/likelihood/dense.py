"""One block's Cholesky factor, kept for solving kriging systems."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import uint64

from bayesgeo.compiled import cached_kernel
from bayesgeo.likelihood import lapack
from bayesgeo.likelihood.assembly import (
    RUN_LENGTH,
    RUN_ROW,
    RUN_SITE,
    RUN_VARIABLE,
    SITE_COUNT,
    VALUE_COUNT,
    assemble,
    gather,
)
from bayesgeo.likelihood.kernel import SOURCE_VERSION
from bayesgeo.likelihood.plan import Plan


def _build(version: int) -> tuple[Callable[..., Any], ...]:
    """Define the kernels as closures over `version`, because Numba's cache key covers a closure's variables."""
    kernel = cached_kernel(nogil=True, fastmath={"contract", "reassoc"})

    @kernel
    def factorize(
        m: np.ndarray,
        k: np.ndarray,
        parity: np.ndarray,
        noise: np.ndarray,
        block: np.ndarray,
        runs: np.ndarray,
        pairs: np.ndarray,
    ) -> tuple[np.ndarray, int]:
        """Return L, and the row at which the factorisation failed or -1."""
        assert version  # Naming it here puts it in the cache key.
        by_site = np.empty((len(m), block[SITE_COUNT], block[SITE_COUNT]))
        matrix = np.empty((block[VALUE_COUNT], block[VALUE_COUNT]))
        gather(k, parity, pairs, by_site)
        assemble(m, by_site, runs, matrix)
        for u in range(len(matrix)):
            matrix[u, u] += noise[u]
        return matrix, lapack.cholesky(matrix)

    @kernel
    def solve(factor: np.ndarray, sides: np.ndarray, transposed: bool) -> None:
        assert version
        lapack.solve(factor, sides, transposed)

    @kernel
    def invert(factor: np.ndarray) -> None:
        assert version
        lapack.invert(factor)

    @kernel
    def covariances(weights: np.ndarray, k: np.ndarray, runs: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill the first rows of `out` with the covariances that are not all zero, and mark which those are."""
        assert version
        kept = np.zeros((len(weights), k.shape[1]), np.bool_)
        row = 0
        for quantity in range(len(weights)):
            for target in range(k.shape[1]):
                out[row].fill(0.0)
                for run in range(len(runs)):
                    first_value = uint64(runs[run, RUN_ROW])
                    first_site = uint64(runs[run, RUN_SITE])
                    for term in range(len(k)):
                        weight = weights[quantity, term, runs[run, RUN_VARIABLE]]
                        length = uint64(runs[run, RUN_LENGTH] if weight else 0)
                        for along in range(length):
                            out[row, first_value + along] += weight * k[term, target, first_site + along]
                kept[quantity, target] = out[row].any()
                # A row of zeros is overwritten by the next.
                row += kept[quantity, target]
        return kept

    return factorize, solve, invert, covariances


_factorize, _solve, _invert, _covariances = _build(SOURCE_VERSION)


def _for_kernel(array: np.ndarray) -> np.ndarray:
    """Numba would compile a kernel again for an array that is strided, read-only or of another type."""
    return np.require(array, float, ["C", "W"])


@dataclass(frozen=True, eq=False)
class Factor:
    """K = L L' for an exact plan. Vectors are rows, in the order of `plan.layout.rows`.

    `failed` is the row at which K turned out not to be positive definite, if it did.
    """

    plan: Plan
    matrix: np.ndarray
    failed: int | None

    @classmethod
    def of(cls, plan: Plan, m: np.ndarray, k: np.ndarray, parity: np.ndarray, noise: np.ndarray) -> "Factor":
        """Assemble and factor K, with the known error variances `noise` on its diagonal."""
        layout = plan.layout
        arrays = [_for_kernel(array) for array in (m, k, parity, noise)]
        matrix, failed = _factorize(*arrays, layout.blocks[0], layout.runs, layout.pairs)
        return cls(plan, matrix, None if failed < 0 else failed)

    def solve(self, sides: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """L^-1 b, or L'^-1 b, for each row b."""
        sides = np.array(sides, float, order="C", ndmin=2)
        _solve(self.matrix, sides, transposed)
        return sides

    def entries(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The entries of K^-1 at rows and columns that broadcast."""
        return self._inverse[np.minimum(first, second), np.maximum(first, second)]

    @cached_property
    def _inverse(self) -> np.ndarray:
        inverse = self.matrix.copy()
        _invert(inverse)
        return inverse

    def whiten_covariances(self, weights: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L^-1 c for the covariances c between the data and each quantity at each target.

        c = sum_t weights[quantity, t, variable] k[t, target, site], with the sites in the block's
        own order. Returns a (quantities, targets) mask of those that are not all zero, which most
        are for a nugget or a short range, and a row for each of those.
        """
        rows = np.empty((len(weights) * k.shape[1], len(self.matrix)))
        kept = _covariances(_for_kernel(weights), _for_kernel(k), self.plan.layout.runs, rows)
        rows = rows[: kept.sum()]
        _solve(self.matrix, rows, False)
        return kept, rows


def local_sites(plan: Plan) -> np.ndarray:
    """For each row of an exact plan, the position of its site in the block's own order."""
    return np.concatenate([first + np.arange(length) for _, length, first, _ in plan.layout.runs])
