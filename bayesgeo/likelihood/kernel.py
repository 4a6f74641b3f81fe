"""The fused likelihood kernel: log-density, precision and gradient in two passes over the blocks.

Known error variances join the diagonal of K. Let Y hold the values y and the drift X.
In a block with Cholesky factor L, W is the last rows of
L^-1 (those of the block's own values), so the precision matrix is Q = sum W'W. The first pass sums
G = Y'QY, which gives the drift's estimate b. With the drift integrated out under a flat prior,

    log p = -[log|K| + log|G_XX| + c'Gc + (n - q) log 2 pi] / 2,   c = (1, -b).

The second pass differentiates. With H = cc' + G_XX^-1 (padded), w = W'WY, and a the conditioning
values' own K^-1 Y (padded),

    2 dK = w H w' + w H a' + a H w' - W'W.

The exact likelihood is the case of a single block. G is a sum, so each pass can take the blocks in parts.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy import uint64

from bayesgeo.compiled import cached_kernel
from bayesgeo.likelihood import assembly, lapack
from bayesgeo.likelihood.assembly import assemble, contract, gather, scatter
from bayesgeo.likelihood.lapack import step

DENSITY, PRECISION, GRADIENT = range(3)
"""How far the kernel goes. Each level includes the ones before it."""


def _source_version() -> int:
    """A hash of the kernel's source, and of the integer types that are compiled into its calls of LAPACK."""
    digest = hashlib.sha256(f"{lapack.BLAS_INTEGER} {lapack.LAPACK_INTEGER}".encode())
    for file in (__file__, assembly.__file__, lapack.__file__):
        digest.update(Path(str(file)).read_bytes())
    return int(digest.hexdigest()[:12], 16)


SOURCE_VERSION = _source_version()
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
    n = uint64(len(matrix))
    for u in range(n):
        sign = -1.0
        # BLAS is slow for so few columns. Two at a time halve the passes over the row.
        for c in range(0, len(w), 2):
            d, second = min(c + 1, len(w) - 1), c + 1 < len(w)
            x, y, z, t = weighted[c, u], a[c, u], weighted[d, u] * second, a[d, u] * second
            for v in range(u, n):
                matrix[u, v] = sign * matrix[u, v] + x * a[c, v] + y * weighted[c, v] + z * a[d, v] + t * weighted[d, v]
            sign = 1.0
        # An entry off the diagonal stands for two of the full matrix; one on it does not.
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


@step
def _block(
    blocks: np.ndarray, b: int, runs: np.ndarray, pairs: np.ndarray, terms: int, site_space: np.ndarray
) -> tuple[Any, ...]:
    """A block's numbers of values and of own values, its runs and pairs, and room for its `k`."""
    sites = blocks[b, 6]
    by_site = site_space[: terms * sites * sites].reshape(terms, sites, sites)
    return blocks[b, 1], blocks[b, 2], runs[blocks[b, 3] : blocks[b, 3] + blocks[b, 4]], pairs[blocks[b, 5] :], by_site


@step
def _largest(blocks: np.ndarray) -> tuple[int, int]:
    """The most values in a block that is conditioned on others, and the most sites in any."""
    values = sites = 0
    for b in range(len(blocks)):
        values, sites = max(values, blocks[b, 1] if blocks[b, 2] < blocks[b, 1] else 0), max(sites, blocks[b, 6])
    return values, sites


def _build(version: int) -> tuple[Callable[..., Any], ...]:
    kernel = cached_kernel(nogil=True, error_model="numpy")

    @kernel
    def forward(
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
        """Return log|K|, G, QY, the diagonal of Q, what `backward` needs, and the value that failed or -1."""
        assert version  # Naming it here puts it in the cache key.
        (width, size), (most_values, most_sites) = columns.shape, _largest(blocks)
        qy, q_diagonal, gram = np.zeros((width, size)), np.zeros(size), np.zeros((width, width))
        stored = 0
        for b in range(len(blocks)):
            # Only the gradient needs a block again, so otherwise all share one space.
            needed = (blocks[b, 2] + 2 * width) * blocks[b, 1]
            stored = stored + needed if level == GRADIENT else max(stored, needed)
        store, space, site_space = np.empty(stored), np.empty(most_values**2), np.empty(len(m) * most_sites**2)
        diagonal, log_determinant, start = np.empty(size), 0.0, 0
        for b in range(len(blocks)):
            n, own, block_runs, block_pairs, by_site = _block(blocks, b, runs, pairs, len(m), site_space)
            block_rows = rows[blocks[b, 0] : blocks[b, 0] + n]
            solved, w = _stored(store, start, n, own, width)
            start += (own + 2 * width) * n if level == GRADIENT else 0
            matrix = solved[:n] if own == n else space[: n * n].reshape(n, n)
            gather(k, parity, block_pairs, by_site)
            assemble(m, by_site, block_runs, matrix)
            for u in range(n):
                matrix[u, u] += noise[block_rows[u]]
            failed = lapack.cholesky(matrix)
            if failed >= 0:
                return np.inf, gram, qy, q_diagonal, store, block_rows[failed]
            log_determinant += _whiten(matrix, columns, block_rows, own, solved[own:], gram)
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
        return log_determinant, gram, qy, q_diagonal, store, -1

    @kernel
    def integrate(log_determinant: float, gram: np.ndarray, size: int) -> tuple[float, np.ndarray]:
        """Return log p of so many values, or minus infinity, and H."""
        assert version
        h = np.zeros(gram.shape)
        deviance = (size - len(gram) + 1) * np.log(2 * np.pi) + log_determinant + _integrate_drift(gram, h)
        return -0.5 * deviance if np.isfinite(deviance) else -np.inf, h

    @kernel
    def backward(
        m: np.ndarray,
        k: np.ndarray,
        parity: np.ndarray,
        h: np.ndarray,
        store: np.ndarray,
        blocks: np.ndarray,
        runs: np.ndarray,
        pairs: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return dM and dk. This uses up `store`."""
        assert version
        (most_values, most_sites), start = _largest(blocks), 0
        dm, dk, space = np.zeros(m.shape), np.zeros(k.shape), np.empty(most_values**2)
        site_space, d_space = np.empty(len(m) * most_sites**2), np.zeros((len(m) + 2) * most_sites**2)
        for b in range(len(blocks)):
            n, own, block_runs, block_pairs, by_site = _block(blocks, b, runs, pairs, len(m), site_space)
            solved, w = _stored(store, start, n, own, len(h))
            start += (own + 2 * len(h)) * n
            matrix = solved[:n] if own == n else space[: n * n].reshape(n, n)
            gather(k, parity, block_pairs, by_site)
            if own < n:
                lapack.set_gram(matrix, solved[:own])
            _differentiate(h, solved[own:], w, matrix)
            d_by_site = _block(blocks, b, runs, pairs, len(m) + 2, d_space)[4]
            if b:
                d_by_site[: len(m)].fill(0.0)
            contract(matrix, m, by_site, block_runs, dm, d_by_site)
            scatter(d_by_site, parity, block_pairs, dk)
        return dm, dk

    return forward, integrate, backward


forward, integrate, backward = _build(SOURCE_VERSION)

# Once glibc has freed one large block, it keeps smaller ones for reuse. Otherwise every gradient
# hands its work arrays back to the system and faults them in again, which costs a sixth of its time.
np.empty(31 << 20, np.uint8)
