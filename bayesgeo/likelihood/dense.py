"""One block's Cholesky factor, kept for solving kriging systems."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import uint64

from bayesgeo.compiled import cached_kernel
from bayesgeo.likelihood import lapack
from bayesgeo.likelihood.assembly import assemble, gather
from bayesgeo.likelihood.kernel import SOURCE_VERSION
from bayesgeo.likelihood.plan import Plan


def _build(version: int) -> tuple[Callable[..., Any], ...]:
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
        assert version  # Naming it here puts it in the cache key.
        by_site, matrix = np.empty((len(m), block[6], block[6])), np.empty((block[1], block[1]))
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
    def cross(weights: np.ndarray, k: np.ndarray, runs: np.ndarray, out: np.ndarray) -> np.ndarray:
        kept, size = np.zeros((len(weights), k.shape[1]), np.bool_), 0
        for o in range(len(weights)):
            for a in range(k.shape[1]):
                out[size].fill(0.0)
                for r in range(len(runs)):
                    v, b = uint64(runs[r, 0]), uint64(runs[r, 2])
                    for t in range(len(k)):
                        weight = weights[o, t, runs[r, 3]]
                        for c in range(uint64(runs[r, 1] if weight else 0)):
                            out[size, v + c] += weight * k[t, a, b + c]
                kept[o, a] = out[size].any()
                size += kept[o, a]
        return kept

    return factorize, solve, invert, cross


_factorize, _solve, _invert, _cross = _build(SOURCE_VERSION)


def _plain(array: np.ndarray) -> np.ndarray:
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
        blocks, _, runs, pairs = plan.layout
        matrix, failed = _factorize(_plain(m), _plain(k), _plain(parity), _plain(noise), blocks[0], runs, pairs)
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
        kept = _cross(_plain(weights), _plain(k), self.plan.layout.runs, rows)
        rows = rows[: kept.sum()]
        _solve(self.matrix, rows, False)
        return kept, rows


def local_sites(plan: Plan) -> np.ndarray:
    """For each row of an exact plan, the position of its site in the block's own order."""
    return np.concatenate([first + np.arange(length) for _, length, first, _ in plan.layout.runs])
