"""Between the terms `M`, `k` and one block's matrix, forwards and backwards.

K[u, v] = sum_t M[t, i, j] k_t(x_a - x_b), for value u of variable i at site a and value v of
variable j at site b. A term is even or odd: k_t(-h) = parity[t] k_t(h), and M_t' = parity[t] M_t.

Indices are cast to unsigned in the inner loops: Numba then leaves out its test for negative
ones, and the loops vectorise.
"""

import numpy as np
from numpy import uint64

from bayesgeo.solvers.lapack import step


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
def assemble(m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, matrix: np.ndarray) -> None:
    """Fill the upper triangle of a block's covariance matrix."""
    for r in range(len(runs)):
        i = runs[r, 3]
        for offset in range(runs[r, 1]):
            u, a = uint64(runs[r, 0] + offset), uint64(runs[r, 2] + offset)
            for column in range(u, uint64(len(matrix))):
                matrix[u, column] = 0.0
            for s in range(r, len(runs)):
                skip = offset if s == r else 0
                v, b = uint64(runs[s, 0] + skip), uint64(runs[s, 2] + skip)
                length = uint64(runs[s, 1] - skip)
                for t in range(len(m)):
                    weight = m[t, i, runs[s, 3]]
                    for c in range(length):
                        matrix[u, v + c] += weight * by_site[t, a, b + c]


@step
def contract(
    d_matrix: np.ndarray, m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, dm: np.ndarray, d_by_site: np.ndarray
) -> None:
    """Add to `dm` and `d_by_site` the gradient that flows back through `assemble`."""
    for r in range(len(runs)):
        i = runs[r, 3]
        for offset in range(runs[r, 1]):
            u, a = uint64(runs[r, 0] + offset), uint64(runs[r, 2] + offset)
            for s in range(r, len(runs)):
                skip = offset if s == r else 0
                v, b = uint64(runs[s, 0] + skip), uint64(runs[s, 2] + skip)
                length = uint64(runs[s, 1] - skip)
                for t in range(len(m)):
                    weight, total = m[t, i, runs[s, 3]], 0.0
                    for c in range(length):
                        entry = d_matrix[u, v + c]
                        total += entry * by_site[t, a, b + c]
                        d_by_site[t, a, b + c] += entry * weight
                    dm[t, i, runs[s, 3]] += total
