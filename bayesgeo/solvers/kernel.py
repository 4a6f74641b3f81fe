"""The fused likelihood kernel: log-density, precision and gradient in two passes over the blocks.

Known error variances join the diagonal of K. Let Y hold the values y and the drift X.
In a block with Cholesky factor L, W is the last rows of
L^-1 (those of the block's own values), so the precision matrix is Q = sum W'W. The first pass sums
G = Y'QY, which gives the drift's estimate b. With the drift integrated out under a flat prior,

    log p = -[log|K| + log|G_XX| + c'Gc + (n - q) log 2 pi] / 2,   c = (1, -b).

The second pass differentiates. With H = cc' + G_XX^-1 (padded), w = W'WY, and a the conditioning
values' own K^-1 Y (padded),

    2 dK = w H w' + w H a' + a H w' - W'W.

The exact likelihood is the case of a single block.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from bayesgeo.solvers import assembly, lapack
from bayesgeo.solvers.assembly import assemble, contract, gather, scatter
from bayesgeo.solvers.lapack import step

DENSITY, PRECISION, GRADIENT = range(3)
"""How far the kernel goes. Each level includes the ones before it."""

SOURCE_VERSION = int(
    hashlib.sha256(
        b"".join(Path(str(f)).read_bytes() for f in (__file__, assembly.__file__, lapack.__file__))
    ).hexdigest()[:12],
    16,
)
"""Part of the cache keys. Numba and PyTensor would not notice a change in a called function."""


@step
def _stored(store: np.ndarray, start: int, n: int, own: int, width: int) -> tuple[Any, Any]:
    """View what a block keeps between the passes: W above a, and w."""
    middle = start + (own + width) * n
    solved = store[start:middle].reshape(own + width, n)
    return solved, store[middle : middle + width * n].reshape(width, n)


@step
def _whiten(
    factor: np.ndarray, columns: np.ndarray, rows: np.ndarray, own: int, white: np.ndarray, gram: np.ndarray
) -> float:
    """Set `white` to L^-1 Y, add the own rows to G, and return their log-determinant."""
    n = len(rows)
    for c in range(len(white)):
        for u in range(n):
            white[c, u] = columns[c, rows[u]]
    lapack.solve(factor, white, False)
    log_determinant = 0.0
    for u in range(n - own, n):
        log_determinant += 2.0 * np.log(factor[u, u])
        for c in range(len(white)):
            for d in range(len(white)):
                gram[c, d] += white[c, u] * white[d, u]
    return log_determinant


@step
def _precision_of_first(factor: np.ndarray, a: np.ndarray, w: np.ndarray, diagonal: np.ndarray) -> None:
    """A block with nothing to condition on: replace L by W'W = K^-1, which LAPACK does best."""
    for c in range(len(w)):
        for u in range(len(factor)):
            w[c, u], a[c, u] = a[c, u], 0.0
    lapack.solve(factor, w, True)
    lapack.invert(factor)
    for u in range(len(factor)):
        diagonal[u] = factor[u, u]


@step
def _precision(factor: np.ndarray, solved: np.ndarray, w: np.ndarray, diagonal: np.ndarray) -> None:
    """Find W, a, w and the diagonal of W'W. On entry the last rows of `solved` hold L^-1 Y."""
    n, width = len(factor), len(w)
    own = len(solved) - width
    z = np.empty((width, own))
    for r in range(own):
        for u in range(n):
            solved[r, u] = 0.0
        solved[r, n - own + r] = 1.0
        for c in range(width):
            z[c, r], solved[own + c, n - own + r] = solved[own + c, n - own + r], 0.0
    lapack.solve(factor, solved, True)
    w.fill(0.0)
    diagonal.fill(0.0)
    for r in range(own):
        for u in range(n):
            diagonal[u] += solved[r, u] * solved[r, u]
        for c in range(width):
            weight = z[c, r]
            for u in range(n):
                w[c, u] += weight * solved[r, u]


@step
def _differentiate(h: np.ndarray, a: np.ndarray, w: np.ndarray, matrix: np.ndarray) -> None:
    """Turn W'W into the gradient for the upper triangle of K. This uses up `a`."""
    weighted = np.zeros(w.shape)
    for c in range(len(w)):
        for u in range(len(matrix)):
            a[c, u] += 0.5 * w[c, u]
        for d in range(len(w)):
            for u in range(len(matrix)):
                weighted[c, u] += h[c, d] * w[d, u]
    lapack.subtract_from_products(matrix, weighted, a)
    # An entry off the diagonal stands for two of the full matrix; one on it does not.
    for u in range(len(matrix)):
        matrix[u, u] *= 0.5


@step
def _integrate_drift(gram: np.ndarray, h: np.ndarray) -> float:
    """Fill in H and return log|G_XX| + c'Gc, or NaN if the drift is not determined."""
    q = len(gram) - 1
    inverse = np.empty((q, q))
    for i in range(q):
        for j in range(q):
            inverse[i, j] = gram[i + 1, j + 1]
    total = gram[0, 0]
    if q:
        if lapack.cholesky(inverse) >= 0:
            return np.nan
        for i in range(q):
            total += 2.0 * np.log(inverse[i, i])
        lapack.invert(inverse)
    c = np.zeros(q + 1)
    c[0] = 1.0
    for i in range(q):
        for j in range(q):
            h[i + 1, j + 1] = inverse[min(i, j), max(i, j)]
            c[i + 1] -= h[i + 1, j + 1] * gram[0, j + 1]
        total += c[i + 1] * gram[0, i + 1]
    for i in range(q + 1):
        for j in range(q + 1):
            h[i, j] += c[i] * c[j]
    return total


def _build(version: int) -> Callable[..., tuple[Any, ...]]:
    @njit(cache=True, nogil=True, error_model="numpy")
    def run(
        m: np.ndarray,
        k: np.ndarray,
        parity: np.ndarray,
        columns: np.ndarray,
        noise: np.ndarray,
        blocks: np.ndarray,
        rows: np.ndarray,
        runs: np.ndarray,
        pairs: np.ndarray,
        level: int,
    ) -> tuple[Any, ...]:
        """Return log p, dM, dk, QY, the diagonal of Q, H, and the value that failed or -1."""
        assert version  # Naming it here puts it in the cache key.
        terms, (width, size) = len(m), columns.shape
        dm, dk = np.zeros(m.shape), np.zeros((terms, k.shape[1] if level == GRADIENT else 0))
        qy, q_diagonal = np.zeros((width, size)), np.zeros(size)
        gram, h = np.zeros((width, width)), np.zeros((width, width))

        starts = np.zeros(len(blocks) + 1, np.int64)
        most_stored = most_values = most_conditioned = most_sites = 0
        for b in range(len(blocks)):
            n, own = blocks[b, 1], blocks[b, 2]
            # Only the gradient needs a block again, so otherwise all share one space.
            starts[b + 1] = starts[b] + (own + 2 * width) * n if level == GRADIENT else 0
            most_stored = max(most_stored, starts[b] + (own + 2 * width) * n)
            most_values, most_sites = max(most_values, n), max(most_sites, blocks[b, 6])
            most_conditioned = max(most_conditioned, n if own < n else 0)
        store, space = np.empty(most_stored), np.empty(most_conditioned**2)
        site_space = np.empty((2, terms * most_sites * most_sites))
        diagonal = np.empty(most_values)

        deviance = (size - width + 1) * np.log(2 * np.pi)
        for backwards in range(2 if level == GRADIENT else 1):
            for b in range(len(blocks)):
                n, own, sites = blocks[b, 1], blocks[b, 2], blocks[b, 6]
                block_rows = rows[blocks[b, 0] : blocks[b, 0] + n]
                block_runs = runs[blocks[b, 3] : blocks[b, 3] + blocks[b, 4]]
                block_pairs = pairs[blocks[b, 5] :]
                solved, w = _stored(store, starts[b], n, own, width)
                matrix = solved[:n] if own == n else space[: n * n].reshape(n, n)
                by_site = site_space[0, : terms * sites * sites].reshape(terms, sites, sites)
                if not backwards or len(blocks) > 1:
                    gather(k, parity, block_pairs, by_site)
                if backwards:
                    if own < n:
                        lapack.set_gram(matrix, solved[:own])
                    _differentiate(h, solved[own:], w, matrix)
                    d_by_site = site_space[1, : by_site.size].reshape(by_site.shape)
                    d_by_site.fill(0.0)
                    contract(matrix, m, by_site, block_runs, dm, d_by_site)
                    scatter(d_by_site, parity, block_pairs, dk)
                    continue

                assemble(m, by_site, block_runs, matrix)
                for u in range(n):
                    matrix[u, u] += noise[block_rows[u]]
                failed = lapack.cholesky(matrix)
                if failed >= 0:
                    return -np.inf, dm, dk, qy, q_diagonal, h, block_rows[failed]
                deviance += _whiten(matrix, columns, block_rows, own, solved[own:], gram)
                if level == DENSITY:
                    continue
                if own == n:
                    _precision_of_first(matrix, solved[own:], w, diagonal)
                else:
                    _precision(matrix, solved, w, diagonal[:n])
                for u in range(n):
                    q_diagonal[block_rows[u]] += diagonal[u]
                    for c in range(width):
                        qy[c, block_rows[u]] += w[c, u]
            if not backwards:
                deviance += _integrate_drift(gram, h)
                if not np.isfinite(deviance):
                    return -np.inf, dm, dk, qy, q_diagonal, h, rows[0]
        return -0.5 * deviance, dm, dk, qy, q_diagonal, h, -1

    return run


run = _build(SOURCE_VERSION)

# Once glibc has freed one large block, it keeps smaller ones for reuse. Otherwise every gradient
# hands its work arrays back to the system and faults them in again, which costs a sixth of its time.
np.empty(31 << 20, np.uint8)
