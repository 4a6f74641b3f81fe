"""Gaussian fields from white noise, block after block: each is drawn given its conditioning values."""

from collections.abc import Callable

import numpy as np
from numba import njit

from bayesgeo.likelihood import lapack
from bayesgeo.likelihood.assembly import assemble, gather
from bayesgeo.likelihood.kernel import SOURCE_VERSION
from bayesgeo.likelihood.plan import Plan

_JITTER, _SMOOTH_JITTER = 1e-12, 1e-5
"""What is added to each variance, as a fraction of it. It is raised in a block that still cannot be factored.

A smooth field needs more wherever it is conditioned on neighbours. Their weights are otherwise so large
that they magnify the approximation's errors from block to block.
"""


def _build(version: int) -> Callable[..., bool]:
    @njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
    def run(
        m: np.ndarray,
        k: np.ndarray,
        parity: np.ndarray,
        blocks: np.ndarray,
        rows: np.ndarray,
        runs: np.ndarray,
        pairs: np.ndarray,
        later_jitter: float,
        fields: np.ndarray,
    ) -> bool:
        assert version  # Naming it here puts it in the cache key.
        for b in range(len(blocks)):
            n, given, sites = blocks[b, 1], blocks[b, 1] - blocks[b, 2], blocks[b, 6]
            block_rows = rows[blocks[b, 0] : blocks[b, 0] + n]
            by_site, matrix, jitter = (
                np.empty((len(m), sites, sites)),
                np.empty((n, n)),
                later_jitter if given else _JITTER,
            )
            gather(k, parity, pairs[blocks[b, 5] :], by_site)
            while True:
                assemble(m, by_site, runs[blocks[b, 3] : blocks[b, 3] + blocks[b, 4]], matrix)
                for u in range(n):
                    matrix[u, u] += jitter * matrix[u, u] + 1e-200
                if lapack.cholesky(matrix) < 0:
                    break
                jitter *= 30
                if jitter > 1e-2:
                    return False
            white = np.empty((len(fields), n))
            for r in range(len(fields)):
                for u in range(n):
                    white[r, u] = fields[r, block_rows[u]]
            lapack.solve(matrix, white, False)
            drawn = np.empty(n)
            for r in range(len(fields)):
                for u in range(given, n):
                    white[r, u] = fields[r, block_rows[u]]
                drawn.fill(0.0)
                for u in range(n):
                    weight, column, out = white[r, u], matrix[u, max(u, given) :], drawn[max(u, given) :]
                    for v in range(len(out)):
                        out[v] += weight * column[v]
                for u in range(given, n):
                    fields[r, block_rows[u]] = drawn[u]
        return True

    return run


_run = _build(SOURCE_VERSION)


def colour(
    plan: Plan, m: np.ndarray, k: np.ndarray, parity: np.ndarray, white: np.ndarray, *, smooth: bool
) -> np.ndarray:
    """Turn each row of standard normal numbers into a field with the covariance of `m` and `k`."""
    fields = np.array(white, float, order="C")
    arrays = (np.require(array, float, ["C", "W"]) for array in (m, k, parity))
    if not _run(*arrays, *plan.layout, _SMOOTH_JITTER if smooth else _JITTER, fields):
        raise np.linalg.LinAlgError("The covariance matrix of the targets is not positive semi-definite.")
    return fields
