"""The loops of the diagonal likelihood: many small covariance matrices, worked on side by side.

Each array has the matrices along its last axis, so that the inner loops run over them and are vectorised. The indices
i, j and pivot run over the variables, and t over the terms. Only the lower triangles are used.
The other letters are those of `diagonal`, with b = S^-1 u.
"""

import numpy as np
from numba import njit
from numpy import uint64

from bayesgeo.compiled import cached_kernel

_step = njit(fastmath={"contract", "reassoc"}, error_model="numpy", no_cfunc_wrapper=True)

_MANY_VARIABLES = 16

_NUMBERS_AT_ONCE = 50_000
_FEWEST_AT_ONCE = 32
"""The matrices are taken in batches that stay in the processor's cache."""


@_step
def _assemble(m: np.ndarray, spectra: np.ndarray, first: int, matrices: np.ndarray) -> None:
    """S = sum_t M_t d_t, for a batch of vectors from the `first` on."""
    for i in range(len(matrices)):
        for j in range(i + 1):
            for lane in range(matrices.shape[2]):
                matrices[i, j, lane] = 0.0
            for t in range(len(m)):
                weight = m[t, i, j]
                for lane in range(uint64(matrices.shape[2])):
                    matrices[i, j, lane] += weight * spectra[t, first + lane]


@_step
def _sweep(matrices: np.ndarray) -> float:
    """Replace each S by -S^-1, and return the sum of their log-determinants. It is NaN if one is not positive."""
    variables, _, lanes = matrices.shape
    column = np.empty((variables, lanes))
    scaled = np.empty((variables, lanes))
    reciprocal = np.empty(lanes)
    log_determinant = 0.0
    for pivot in range(variables):
        for lane in range(lanes):
            log_determinant += np.log(matrices[pivot, pivot, lane])
        for lane in range(lanes):
            reciprocal[lane] = 1.0 / matrices[pivot, pivot, lane]
        for i in range(variables):
            for lane in range(lanes):
                column[i, lane] = matrices[max(i, pivot), min(i, pivot), lane]
                scaled[i, lane] = column[i, lane] * reciprocal[lane]
        for i in range(variables):
            for j in range(i + 1):
                for lane in range(lanes):
                    matrices[i, j, lane] -= scaled[i, lane] * column[j, lane]
        for i in range(variables):
            for lane in range(lanes):
                matrices[max(i, pivot), min(i, pivot), lane] = scaled[i, lane]
        for lane in range(lanes):
            matrices[pivot, pivot, lane] = -reciprocal[lane]
    return log_determinant


@_step
def _batch(store: np.ndarray, start: int, variables: int, count: int) -> np.ndarray:
    """View the matrices of the batch that starts at some vector."""
    lanes = min(_batch_size(variables), count - start)
    return store[start * variables**2 : (start + lanes) * variables**2].reshape(variables, variables, lanes)


@_step
def _batch_size(variables: int) -> int:
    return max(_NUMBERS_AT_ONCE // variables**2 // _FEWEST_AT_ONCE, 1) * _FEWEST_AT_ONCE


@_step
def _invert_all(m: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, float]:
    """Return every -S^-1, batch after batch, and the sum of the log-determinants."""
    variables = m.shape[1]
    count = spectra.shape[1]
    store = np.empty(count * variables**2)
    log_determinant = 0.0
    for start in range(0, count, _batch_size(variables)):
        matrices = _batch(store, start, variables, count)
        _assemble(m, spectra, uint64(start), matrices)
        log_determinant += _sweep(matrices)
    return store, log_determinant


@_step
def _solve(store: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """S^-1 times each column."""
    variables, count = sides.shape
    solved = np.zeros(sides.shape)
    for start in range(0, count, _batch_size(variables)):
        swept = _batch(store, start, variables, count)
        first = uint64(start)
        for i in range(variables):
            for j in range(variables):
                for lane in range(uint64(swept.shape[2])):
                    solved[i, first + lane] -= swept[max(i, j), min(i, j), lane] * sides[j, first + lane]
    return solved


@_step
def _contract(
    store: np.ndarray, a: np.ndarray, b: np.ndarray, h: np.ndarray, m: np.ndarray, spectra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients for M and d that flow back from 2 dS = a a' - S^-1 - h a' - a h' + b b' / 2."""
    variables, count = a.shape
    dm = np.zeros(m.shape)
    d_spectra = np.zeros(spectra.shape)
    twice = np.empty(count)
    for start in range(0, count, _batch_size(variables)):
        swept = _batch(store, start, variables, count)
        first = uint64(start)
        lanes = uint64(swept.shape[2])
        for i in range(variables):
            for j in range(i + 1):
                for lane in range(lanes):
                    at = first + lane
                    from_data = (a[i, at] - h[i, at]) * a[j, at] - a[i, at] * h[j, at] + 0.5 * b[i, at] * b[j, at]
                    twice[lane] = from_data + swept[i, j, lane]
                for t in range(len(m)):
                    weight = m[t, i, j] * (0.5 if i == j else 1.0)
                    total = 0.0
                    for lane in range(lanes):
                        total += twice[lane] * spectra[t, first + lane]
                        d_spectra[t, first + lane] += weight * twice[lane]
                    dm[t, i, j] += 0.5 * total
                    dm[t, j, i] = dm[t, i, j]
    return dm, d_spectra


@_step
def _inner(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for row in range(len(first)):
        for column in range(first.shape[1]):
            total += first[row, column] * second[row, column]
    return total


@_step
def _off_diagonal_times(
    vectors: np.ndarray, patterns: np.ndarray, term: np.ndarray, weights: np.ndarray, m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return E times the vectors, and the vectors times each pattern."""
    # Each variable is scaled first, so that its units cannot overflow single precision.
    scales = np.empty(len(vectors))
    scaled = np.empty(vectors.shape, np.float32)
    for i in range(len(vectors)):
        scales[i] = np.sqrt(_inner(vectors[i : i + 1], vectors[i : i + 1])) + 1e-300
        for column in range(vectors.shape[1]):
            scaled[i, column] = vectors[i, column] * (1 / scales[i])

    by_pattern = np.empty((len(patterns), *vectors.shape))
    by_term = np.zeros((len(m), *vectors.shape))
    for pattern in range(len(patterns)):
        # The patterns are symmetric. With many variables, BLAS is quicker on their transposes.
        if len(vectors) > _MANY_VARIABLES:
            product = np.dot(scaled, patterns[pattern].T)
        else:
            product = np.dot(scaled, patterns[pattern])
        for i in range(len(vectors)):
            for column in range(vectors.shape[1]):
                by_pattern[pattern, i, column] = scales[i] * product[i, column]
                by_term[term[pattern], i, column] += weights[pattern] * by_pattern[pattern, i, column]
    total = np.zeros(vectors.shape)
    for t in range(len(m) if len(patterns) else 0):
        total += np.dot(m[t], by_term[t])
    return total, by_pattern


@_step
def _through_patterns(
    left: np.ndarray, by_pattern: np.ndarray, term: np.ndarray, weights: np.ndarray, m: np.ndarray, dm: np.ndarray
) -> np.ndarray:
    """Add to `dm` what flows back through E, and return the gradient for the patterns' weights."""
    d_weights = np.empty(len(term))
    for pattern in range(len(term)):
        products = np.dot(left, by_pattern[pattern].T)
        d_weights[pattern] = 0.5 * _inner(products, m[term[pattern]])
        for i in range(len(left)):
            for j in range(len(left)):
                dm[term[pattern], i, j] += 0.25 * weights[pattern] * (products[i, j] + products[j, i])
    return d_weights


@_step
def _add_rows(out: np.ndarray, targets: np.ndarray, weights: np.ndarray, rows: np.ndarray, which: np.ndarray) -> None:
    """Add to each target row of `out` a weight times one of the `rows`."""
    for entry in range(len(targets)):
        target = targets[entry]
        source = which[entry]
        for column in range(out.shape[1]):
            out[target, column] += weights[entry] * rows[source, column]


@_step
def _row_products(gradient: np.ndarray, targets: np.ndarray, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
    """The gradient for the weights of `_add_rows`."""
    products = np.empty(len(targets))
    for entry in range(len(targets)):
        target = targets[entry]
        source = which[entry]
        total = 0.0
        for column in range(gradient.shape[1]):
            total += gradient[target, column] * rows[source, column]
        products[entry] = total
    return products


@cached_kernel(nogil=True, error_model="numpy")
def log_density_and_gradient(
    m: np.ndarray,
    k: np.ndarray,
    unknowns: np.ndarray,
    node_weights: np.ndarray,
    known_z: np.ndarray,
    basis: np.ndarray,
    unknown_site: np.ndarray,
    unknown_variable: np.ndarray,
    patterns: np.ndarray,
    term: np.ndarray,
    projections: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return log p, less a constant, and its gradients for M, for `k` at the nodes, and for the unknown cells."""
    spectra = np.dot(k, node_weights)
    z = known_z.copy()
    _add_rows(z, unknown_variable, unknowns, basis, unknown_site)
    weights = _row_products(k, term, projections, np.arange(len(term)))

    store, log_determinant = _invert_all(m, spectra)
    a = _solve(store, z)
    u, a_by_pattern = _off_diagonal_times(a, patterns, term, weights, m)
    b = _solve(store, u) if len(patterns) else u
    log_density = -0.5 * (log_determinant + _inner(a, z)) + 0.5 * _inner(a, u) - 0.25 * _inner(u, b)

    # The correction's gradient for a is u - E b / 2, and for E it is (a - b) a' / 2.
    e_b, _ = _off_diagonal_times(b, patterns, term, weights, m)
    h = _solve(store, u - 0.5 * e_b) if len(patterns) else u
    dm, d_spectra = _contract(store, a, b, h, m, spectra)
    dk = np.dot(d_spectra, node_weights.T)
    d_weights = _through_patterns(a - b, a_by_pattern, term, weights, m, dm)
    _add_rows(dk, term, d_weights, projections, np.arange(len(term)))
    return log_density, dm, dk, _row_products(h - a, unknown_variable, basis, unknown_site)


@cached_kernel(nogil=True, fastmath={"contract"})
def weights_of_nodes(basis: np.ndarray, first_node: np.ndarray, weights: np.ndarray, nodes: int) -> np.ndarray:
    """(nodes, vectors): q'Kq for each vector q of the basis, as a linear function of k at the nodes.

    The k of each pair of sites, in the order of a lower triangle, is a weighted sum over nodes from its first on.
    """
    result = np.zeros((nodes, basis.shape[1]))
    pair = 0
    for a in range(len(basis)):
        for b in range(a + 1):
            for offset in range(weights.shape[1]):
                node = first_node[pair] + offset
                weight = weights[pair, offset] * (1.0 if a == b else 2.0)
                for vector in range(basis.shape[1]):
                    result[node, vector] += weight * basis[a, vector] * basis[b, vector]
            pair += 1
    return result
