"""Between the terms `M`, `k` and one block's matrix, forwards and backwards.

K[u, v] = sum_t M[t, i, j] k_t(x_a - x_b), for value u of variable i at site a and value v of
variable j at site b. A term is even or odd: k_t(-h) = parity[t] k_t(h), and M_t' = parity[t] M_t.
The loops below use these letters.

Indices are cast to unsigned in the inner loops: Numba then leaves out its test for negative
ones, and the loops vectorise. Those loops are short, so each serves three terms at a time.
"""

import numpy as np
from numpy import uint64

from bayesgeo.likelihood.lapack import step

FIRST_ROW, VALUE_COUNT, OWN_COUNT, FIRST_RUN, RUN_COUNT, FIRST_PAIR, SITE_COUNT = range(7)
"""The columns of `Layout.blocks`."""

RUN_ROW, RUN_LENGTH, RUN_SITE, RUN_VARIABLE = range(4)
"""The columns of `Layout.runs`."""

SPARE_TERMS = 2
"""How far a group of three terms can reach past the last term."""


@step
def gather(k: np.ndarray, parity: np.ndarray, pairs: np.ndarray, by_site: np.ndarray) -> None:
    """Spread `k` into full (terms, sites, sites) matrices. See `Layout.pairs` for the codes."""
    for t in range(len(k)):
        entry = 0
        for a in range(by_site.shape[1]):
            for b in range(a + 1):
                code = pairs[uint64(entry)]
                sign = parity[t] if code & 1 else 1.0
                value = k[t, uint64(code >> 1)] * sign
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
                sign = parity[t] if code & 1 else 1.0
                mirrored = parity[t] * d_by_site[t, b, a] if b < a else 0.0
                dk[t, uint64(code >> 1)] += (d_by_site[t, a, b] + mirrored) * sign
                entry += 1


@step
def _three_weights(m: np.ndarray, t: int, i: int, j: int) -> tuple[float, float, float]:
    """The entries of M for three terms from `t` on. Those past the last term are zero."""
    second = m[t + 1, i, j] if t + 1 < len(m) else 0.0
    third = m[t + 2, i, j] if t + 2 < len(m) else 0.0
    return m[t, i, j], second, third


@step
def assemble(m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, matrix: np.ndarray) -> None:
    """Fill the upper triangle of a block's covariance matrix."""
    last_term = len(m) - 1
    for t in range(0, len(m), 3):
        k0 = by_site[t]
        k1 = by_site[min(t + 1, last_term)]
        k2 = by_site[min(t + 2, last_term)]
        for row_run in range(len(runs)):
            for column_run in range(row_run, len(runs)):
                m0, m1, m2 = _three_weights(m, t, runs[row_run, RUN_VARIABLE], runs[column_run, RUN_VARIABLE])
                first_v = uint64(runs[column_run, RUN_ROW])
                first_b = uint64(runs[column_run, RUN_SITE])
                for down in range(runs[row_run, RUN_LENGTH]):
                    u = uint64(runs[row_run, RUN_ROW] + down)
                    a = uint64(runs[row_run, RUN_SITE] + down)
                    below_diagonal = uint64(down if column_run == row_run else 0)
                    for across in range(below_diagonal, uint64(runs[column_run, RUN_LENGTH])):
                        v = first_v + across
                        b = first_b + across
                        entry = m0 * k0[a, b] + m1 * k1[a, b] + m2 * k2[a, b]
                        matrix[u, v] = matrix[u, v] + entry if t else entry


@step
def contract(
    d_matrix: np.ndarray, m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, dm: np.ndarray, d_by_site: np.ndarray
) -> None:
    """Add to `dm` and `d_by_site` the gradient that flows back through `assemble`.

    `d_by_site` needs `SPARE_TERMS` more terms at its end.
    """
    last_term = len(m) - 1
    for t in range(0, len(m), 3):
        k0 = by_site[t]
        k1 = by_site[min(t + 1, last_term)]
        k2 = by_site[min(t + 2, last_term)]
        dk0 = d_by_site[t]
        dk1 = d_by_site[t + 1]
        dk2 = d_by_site[t + 2]
        for row_run in range(len(runs)):
            for column_run in range(row_run, len(runs)):
                i = runs[row_run, RUN_VARIABLE]
                j = runs[column_run, RUN_VARIABLE]
                m0, m1, m2 = _three_weights(m, t, i, j)
                first_v = uint64(runs[column_run, RUN_ROW])
                first_b = uint64(runs[column_run, RUN_SITE])
                dm0 = dm1 = dm2 = 0.0
                for down in range(runs[row_run, RUN_LENGTH]):
                    u = uint64(runs[row_run, RUN_ROW] + down)
                    a = uint64(runs[row_run, RUN_SITE] + down)
                    below_diagonal = uint64(down if column_run == row_run else 0)
                    for across in range(below_diagonal, uint64(runs[column_run, RUN_LENGTH])):
                        b = first_b + across
                        entry = d_matrix[u, first_v + across]
                        dm0 += entry * k0[a, b]
                        dm1 += entry * k1[a, b]
                        dm2 += entry * k2[a, b]
                        dk0[a, b] += entry * m0
                        dk1[a, b] += entry * m1
                        dk2[a, b] += entry * m2
                for later, total in enumerate((dm0, dm1, dm2)):
                    if t + later < len(m):
                        dm[t + later, i, j] += total
