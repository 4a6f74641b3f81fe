"""The fused likelihood kernel: log-density, precision and gradient in two passes over the blocks.

Known error variances join the diagonal of K. Let Y hold the values y and the drift X.
In a block with Cholesky factor L, W is the last rows of
L^-1 (those of the block's own values), so the precision matrix is Q = sum W'W. The first pass sums
G = Y'QY, which gives the drift's estimate b. With the drift integrated out under a flat prior,

    log p = -[log|K| + log|G_XX| + c'Gc + (n - q) log 2 pi] / 2,   c = (1, -b).

The second pass differentiates. With H = cc' + G_XX^-1 (padded), w = W'WY, and a the conditioning
values' own K^-1 Y (padded),

    2 dK = w H w' + w H a' + a H w' - W'W.

The gradient for Y is -QYH, and that for the error variances is the diagonal of dK.

The exact likelihood is the case of a single block. G is a sum, so each pass can take the blocks in parts.

In the code, Y is `columns` and G is `gram`. `h`, `w` and `a` are as above, with a row for each column of Y.
The indices u and v run over a block's values, and c and d over the columns of Y.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy import uint64

from bayesgeo.compiled import cached_kernel
from bayesgeo.likelihood import assembly, lapack
from bayesgeo.likelihood.assembly import (
    FIRST_PAIR,
    FIRST_ROW,
    FIRST_RUN,
    OWN_COUNT,
    RUN_COUNT,
    SITE_COUNT,
    SPARE_TERMS,
    VALUE_COUNT,
    assemble,
    contract,
    gather,
    scatter,
)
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
def _stored(store: np.ndarray, start: int, size: int, own: int, width: int) -> tuple[Any, Any]:
    """View what a block keeps between the passes: W above a, and w. `width` is the number of columns of Y."""
    middle = start + (own + width) * size
    solved = store[start:middle].reshape(own + width, size)
    w = store[middle : middle + width * size].reshape(width, size)
    return solved, w


@step
def _whiten(
    factor: np.ndarray, columns: np.ndarray, rows: np.ndarray, own: int, white: np.ndarray, gram: np.ndarray
) -> float:
    """Set `white` to L^-1 Y, add the own rows to G, and return their log-determinant."""
    size = len(rows)
    for c in range(len(white)):
        for u in range(size):
            white[c, u] = columns[c, rows[u]]
    lapack.solve(factor, white, False)
    log_determinant = 0.0
    for u in range(size - own, size):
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
            w[c, u] = a[c, u]
            a[c, u] = 0.0
    lapack.solve(factor, w, True)
    lapack.invert(factor)
    for u in range(len(factor)):
        diagonal[u] = factor[u, u]


@step
def _precision(factor: np.ndarray, solved: np.ndarray, w: np.ndarray, diagonal: np.ndarray) -> None:
    """Find W, a, w and the diagonal of W'W. On entry the last rows of `solved` hold L^-1 Y."""
    size = len(factor)
    width = len(w)
    own = len(solved) - width
    given = size - own

    # One solve with L' turns rows of the identity into W, and L^-1 Y without its own entries into a.
    own_white = np.empty((width, own))
    for row in range(own):
        for u in range(size):
            solved[row, u] = 0.0
        solved[row, given + row] = 1.0
        for c in range(width):
            own_white[c, row] = solved[own + c, given + row]
            solved[own + c, given + row] = 0.0
    lapack.solve(factor, solved, True)

    w.fill(0.0)
    diagonal.fill(0.0)
    for row in range(own):
        for u in range(size):
            diagonal[u] += solved[row, u] * solved[row, u]
        for c in range(width):
            weight = own_white[c, row]
            for u in range(size):
                w[c, u] += weight * solved[row, u]


@step
def _differentiate(h: np.ndarray, a: np.ndarray, w: np.ndarray, matrix: np.ndarray) -> None:
    """Turn W'W into the gradient for the upper triangle of K. This uses up `a`."""
    # With half of w added to a, 2 dK = w H a' + a H w' - W'W.
    hw = np.zeros(w.shape)
    for c in range(len(w)):
        for u in range(len(matrix)):
            a[c, u] += 0.5 * w[c, u]
        for d in range(len(w)):
            for u in range(len(matrix)):
                hw[c, u] += h[c, d] * w[d, u]
    size = uint64(len(matrix))
    for u in range(size):
        sign = -1.0
        # BLAS is slow for so few columns. Two at a time halve the passes over the row.
        for c in range(0, len(w), 2):
            d = min(c + 1, len(w) - 1)
            has_second = c + 1 < len(w)
            hw_c = hw[c, u]
            a_c = a[c, u]
            hw_d = hw[d, u] * has_second
            a_d = a[d, u] * has_second
            for v in range(u, size):
                matrix[u, v] = sign * matrix[u, v] + hw_c * a[c, v] + a_c * hw[c, v] + hw_d * a[d, v] + a_d * hw[d, v]
            sign = 1.0
        # An entry off the diagonal stands for two of the full matrix; one on it does not.
        matrix[u, u] *= 0.5


@step
def _integrate_drift(gram: np.ndarray, h: np.ndarray) -> float:
    """Fill in H and return log|G_XX| + c'Gc, or NaN if the drift is not determined."""
    drift_terms = len(gram) - 1
    inverse = np.empty((drift_terms, drift_terms))
    for i in range(drift_terms):
        for j in range(drift_terms):
            inverse[i, j] = gram[i + 1, j + 1]
    total = gram[0, 0]
    if drift_terms:
        if lapack.cholesky(inverse) >= 0:
            return np.nan
        for i in range(drift_terms):
            total += 2.0 * np.log(inverse[i, i])
        lapack.invert(inverse)

    # This is c = (1, -b), the combination of the columns of Y that leaves the residuals.
    contrast = np.zeros(drift_terms + 1)
    contrast[0] = 1.0
    for i in range(drift_terms):
        for j in range(drift_terms):
            h[i + 1, j + 1] = inverse[min(i, j), max(i, j)]
            contrast[i + 1] -= h[i + 1, j + 1] * gram[0, j + 1]
        total += contrast[i + 1] * gram[0, i + 1]
    for i in range(drift_terms + 1):
        for j in range(drift_terms + 1):
            h[i, j] += contrast[i] * contrast[j]
    return total


@step
def _runs_and_pairs(blocks: np.ndarray, block: int, runs: np.ndarray, pairs: np.ndarray) -> tuple[Any, Any]:
    """A block's runs, and the codes of the pairs from its first on."""
    first_run = blocks[block, FIRST_RUN]
    return runs[first_run : first_run + blocks[block, RUN_COUNT]], pairs[blocks[block, FIRST_PAIR] :]


@step
def _site_matrices(space: np.ndarray, terms: int, sites: int) -> np.ndarray:
    """View the start of a work array as (terms, sites, sites)."""
    return space[: terms * sites * sites].reshape(terms, sites, sites)


@step
def _block_matrix(solved: np.ndarray, space: np.ndarray, size: int, own: int) -> np.ndarray:
    """Room for a block's matrix. With nothing to condition on it takes the place of W, and so is kept."""
    return solved[:size] if own == size else space[: size * size].reshape(size, size)


@step
def _largest(blocks: np.ndarray) -> tuple[int, int]:
    """The most values in a block that is conditioned on others, and the most sites in any."""
    most_values = 0
    most_sites = 0
    for block in range(len(blocks)):
        if blocks[block, OWN_COUNT] < blocks[block, VALUE_COUNT]:
            most_values = max(most_values, blocks[block, VALUE_COUNT])
        most_sites = max(most_sites, blocks[block, SITE_COUNT])
    return most_values, most_sites


@step
def _store_size(blocks: np.ndarray, width: int, level: int) -> int:
    """The length of the store. Only the gradient needs a block again, so otherwise all share one space."""
    length = 0
    for block in range(len(blocks)):
        needed = (blocks[block, OWN_COUNT] + 2 * width) * blocks[block, VALUE_COUNT]
        length = length + needed if level == GRADIENT else max(length, needed)
    return length


def _build(version: int) -> tuple[Callable[..., Any], ...]:
    """Define the kernels as closures over `version`, because Numba's cache key covers a closure's variables."""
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
        width, values = columns.shape
        log_determinant = 0.0
        gram = np.zeros((width, width))
        qy = np.zeros((width, values))
        q_diagonal = np.zeros(values)
        store = np.empty(_store_size(blocks, width, level))

        most_values, most_sites = _largest(blocks)
        matrix_space = np.empty(most_values**2)
        site_space = np.empty(len(m) * most_sites**2)
        diagonal = np.empty(values)

        start = 0
        for block in range(len(blocks)):
            size = blocks[block, VALUE_COUNT]
            own = blocks[block, OWN_COUNT]
            block_rows = rows[blocks[block, FIRST_ROW] : blocks[block, FIRST_ROW] + size]
            block_runs, block_pairs = _runs_and_pairs(blocks, block, runs, pairs)
            solved, w = _stored(store, start, size, own, width)
            if level == GRADIENT:
                start += (own + 2 * width) * size

            by_site = _site_matrices(site_space, len(m), blocks[block, SITE_COUNT])
            matrix = _block_matrix(solved, matrix_space, size, own)
            gather(k, parity, block_pairs, by_site)
            assemble(m, by_site, block_runs, matrix)
            for u in range(size):
                matrix[u, u] += noise[block_rows[u]]

            failed = lapack.cholesky(matrix)
            if failed >= 0:
                return np.inf, gram, qy, q_diagonal, store, block_rows[failed]
            log_determinant += _whiten(matrix, columns, block_rows, own, solved[own:], gram)
            if level == DENSITY:
                continue

            if own == size:
                _precision_of_first(matrix, solved[own:], w, diagonal)
            else:
                _precision(matrix, solved, w, diagonal[:size])
            for u in range(size):
                q_diagonal[block_rows[u]] += diagonal[u]
                for c in range(width):
                    qy[c, block_rows[u]] += w[c, u]
        return log_determinant, gram, qy, q_diagonal, store, -1

    @kernel
    def integrate(log_determinant: float, gram: np.ndarray, values: int) -> tuple[float, np.ndarray]:
        """Return log p of so many values, or minus infinity, and H."""
        assert version
        h = np.zeros(gram.shape)
        freedom = values - len(gram) + 1
        deviance = freedom * np.log(2 * np.pi) + log_determinant + _integrate_drift(gram, h)
        log_density = -0.5 * deviance if np.isfinite(deviance) else -np.inf
        return log_density, h

    @kernel
    def backward(
        m: np.ndarray,
        k: np.ndarray,
        parity: np.ndarray,
        h: np.ndarray,
        store: np.ndarray,
        blocks: np.ndarray,
        rows: np.ndarray,
        runs: np.ndarray,
        pairs: np.ndarray,
        values: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return dM, dk and the gradient for the error variances of so many values. This uses up `store`."""
        assert version
        terms = len(m)
        width = len(h)
        dm = np.zeros(m.shape)
        dk = np.zeros(k.shape)
        d_noise = np.zeros(values)

        most_values, most_sites = _largest(blocks)
        matrix_space = np.empty(most_values**2)
        site_space = np.empty(terms * most_sites**2)
        gradient_space = np.zeros((terms + SPARE_TERMS) * most_sites**2)

        start = 0
        for block in range(len(blocks)):
            size = blocks[block, VALUE_COUNT]
            own = blocks[block, OWN_COUNT]
            sites = blocks[block, SITE_COUNT]
            block_runs, block_pairs = _runs_and_pairs(blocks, block, runs, pairs)
            solved, w = _stored(store, start, size, own, width)
            start += (own + 2 * width) * size

            by_site = _site_matrices(site_space, terms, sites)
            gather(k, parity, block_pairs, by_site)
            matrix = _block_matrix(solved, matrix_space, size, own)
            if own < size:
                lapack.set_gram(matrix, solved[:own])
            _differentiate(h, solved[own:], w, matrix)
            for u in range(size):
                d_noise[rows[blocks[block, FIRST_ROW] + u]] += matrix[u, u]

            d_by_site = _site_matrices(gradient_space, terms + SPARE_TERMS, sites)
            if block > 0:
                d_by_site[:terms].fill(0.0)
            contract(matrix, m, by_site, block_runs, dm, d_by_site)
            scatter(d_by_site, parity, block_pairs, dk)
        return dm, dk, d_noise

    return forward, integrate, backward


forward, integrate, backward = _build(SOURCE_VERSION)

# Once glibc has freed one large block, it keeps smaller ones for reuse. Otherwise every gradient
# hands its work arrays back to the system and faults them in again, which costs a sixth of its time.
np.empty(31 << 20, np.uint8)
