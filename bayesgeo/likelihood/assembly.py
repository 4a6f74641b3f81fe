"""Between the terms `M`, `k` and one block's matrix, forwards and backwards.

K[u, v] = sum_t M[t, i, j] k_t(x_a - x_b), for value u of variable i at site a and value v of
variable j at site b. A term is even or odd: k_t(-h) = parity[t] k_t(h), and M_t' = parity[t] M_t.

Indices are cast to unsigned in the inner loops: Numba then leaves out its test for negative
ones, and the loops vectorise. Those loops are short, so each serves three terms at a time.
"""

import numpy as np
from numpy import uint64

from bayesgeo.likelihood.lapack import step


@step
def gather(k: np.ndarray, parity: np.ndarray, pairs: np.ndarray, by_site: np.ndarray) -> None:
    """Spread `k` into full (terms, sites, sites) matrices."""
    for t in range(len(k)):
        entry = 0
        for a in range(by_site.shape[1]):
            for b in range(a + 1):
                code = pairs[uint64(entry)]
                value = k[t, uint64(code >> 1)] * (parity[t] if code & 1 else 1.0)
                by_site[t, a, b] = value
                by_site[t, b, a] = value * parity[t]
                entry += 1


@step
def scatter(d_by_site: np.ndarray, parity: np.ndarray, pairs: np.ndarray, dk: np.ndarray) -> None:
    """Add to `dk` the gradient that flows back through `gather`."""
    for t in range(len(dk)):
        entry = 0
        for a in range(d_by_site.shape[1]):
            for b in range(a + 1):
                code = pairs[uint64(entry)]
                value = d_by_site[t, a, b] + (parity[t] * d_by_site[t, b, a] if b < a else 0.0)
                dk[t, uint64(code >> 1)] += value * (parity[t] if code & 1 else 1.0)
                entry += 1


@step
def _three(m: np.ndarray, t: int, i: int, j: int) -> tuple[float, float, float]:
    """The weights of three terms from `t` on. Those past the last one are zero."""
    return m[t, i, j], m[t + 1, i, j] if t + 1 < len(m) else 0.0, m[t + 2, i, j] if t + 2 < len(m) else 0.0


@step
def assemble(m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, matrix: np.ndarray) -> None:
    """Fill the upper triangle of a block's covariance matrix."""
    for t in range(0, len(m), 3):
        k0, k1, k2 = by_site[t], by_site[min(t + 1, len(m) - 1)], by_site[min(t + 2, len(m) - 1)]
        for r in range(len(runs)):
            for s in range(r, len(runs)):
                w0, w1, w2 = _three(m, t, runs[r, 3], runs[s, 3])
                v, b = uint64(runs[s, 0]), uint64(runs[s, 2])
                for offset in range(runs[r, 1]):
                    u, a = uint64(runs[r, 0] + offset), uint64(runs[r, 2] + offset)
                    for c in range(uint64(offset if s == r else 0), uint64(runs[s, 1])):
                        entry = w0 * k0[a, b + c] + w1 * k1[a, b + c] + w2 * k2[a, b + c]
                        matrix[u, v + c] = matrix[u, v + c] + entry if t else entry


@step
def contract(
    d_matrix: np.ndarray, m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, dm: np.ndarray, d_by_site: np.ndarray
) -> None:
    """Add to `dm` and `d_by_site` the gradient that flows back through `assemble`.

    `d_by_site` needs two spare terms at its end.
    """
    for t in range(0, len(m), 3):
        k0, k1, k2 = by_site[t], by_site[min(t + 1, len(m) - 1)], by_site[min(t + 2, len(m) - 1)]
        d0, d1, d2 = d_by_site[t], d_by_site[t + 1], d_by_site[t + 2]
        for r in range(len(runs)):
            for s in range(r, len(runs)):
                i, j = runs[r, 3], runs[s, 3]
                w0, w1, w2 = _three(m, t, i, j)
                v, b = uint64(runs[s, 0]), uint64(runs[s, 2])
                sum0 = sum1 = sum2 = 0.0
                for offset in range(runs[r, 1]):
                    u, a = uint64(runs[r, 0] + offset), uint64(runs[r, 2] + offset)
                    for c in range(uint64(offset if s == r else 0), uint64(runs[s, 1])):
                        entry = d_matrix[u, v + c]
                        sum0 += entry * k0[a, b + c]
                        sum1 += entry * k1[a, b + c]
                        sum2 += entry * k2[a, b + c]
                        d0[a, b + c] += entry * w0
                        d1[a, b + c] += entry * w1
                        d2[a, b + c] += entry * w2
                for extra, total in enumerate((sum0, sum1, sum2)):
                    if t + extra < len(m):
                        dm[t + extra, i, j] += total
