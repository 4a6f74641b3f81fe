"""The LKJ prior, with density det(R)^(eta - 1), for complex matrices and for matrices in blocks.

All three priors here come from a Wishart matrix whose known part has been divided out. That
gives an exact way to draw them, and a density of matrix-t form in unconstrained coordinates.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.graph.matrix_functions import inverse_root, log_determinant


def _custom(
    name: str,
    size: int,
    log_density: Callable[[TensorVariable], TensorVariable],
    draw: Callable[[np.random.Generator], np.ndarray],
) -> TensorVariable:
    """A vector with its own density, up to a constant."""

    def random(_: Any, rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
        drawn = np.array([draw(rng) for _ in np.ndindex(size or ())])
        return drawn.reshape(*(size or ()), -1)

    return pm.CustomDist(
        f"{name}_latent",
        np.zeros(size),
        logp=lambda value, _: log_density(value),
        random=random,
        support_point=lambda _, __, centre: centre,
        signature="(n)->(n)",
    )


def _complex_bartlett(size: int, eta: float, rng: np.random.Generator) -> np.ndarray:
    """The Cholesky factor of a complex Wishart matrix whose correlations are LKJ(eta)."""
    normal = (rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))) / np.sqrt(2)
    return np.tril(normal, -1) + np.diag(np.sqrt(rng.gamma(size + eta - 1 - np.arange(size))))


def _below_diagonal(entries: TensorVariable, size: int) -> TensorVariable:
    rows, columns = np.tril_indices(size, -1)
    return (entries @ np.eye(size * size)[rows * size + columns]).reshape((size, size))


def complex_factor(name: str, size: int, eta: float) -> tuple[TensorVariable, TensorVariable]:
    """Declare a complex Cholesky factor with unit rows. Return its real and imaginary parts.

    Each row, divided by its diagonal entry, has density (1 + |y|^2)^-(size + eta - 1).
    """
    if size == 1:
        return pt.ones((1, 1)), pt.zeros((1, 1))
    below = np.tril_indices(size, -1)
    half = len(below[0])

    def rows(value: TensorVariable) -> tuple[TensorVariable, ...]:
        real, imaginary = _below_diagonal(value[:half], size) + np.eye(size), _below_diagonal(value[half:], size)
        return real, imaginary, (pt.square(real) + pt.square(imaginary)).sum(axis=1)

    def draw(rng: np.random.Generator) -> np.ndarray:
        factor = _complex_bartlett(size, eta, rng)
        entries = (factor / np.diag(factor)[:, None])[below]
        return np.concatenate([entries.real, entries.imag])

    real, imaginary, squares = rows(
        _custom(name, 2 * half, lambda value: np.float64(1 - size - eta) * pt.log(rows(value)[2]).sum(), draw)
    )
    return real / pt.sqrt(squares)[:, None], imaginary / pt.sqrt(squares)[:, None]


def imaginary_part(name: str, size: int, eta: float) -> TensorVariable:
    """Declare an antisymmetric K such that I + iK is a complex LKJ matrix with real part I.

    Under the complex LKJ prior, A + iB = F (I + iK) F' with A = F F' and K independent of A. So any
    prior for the real part can be completed this way. In terms of an unconstrained antisymmetric X,
    K = X (I + X'X)^(-1/2), and X has density det(I + X'X)^-((eta + size - 3/2) / 2).
    """
    if size == 1:
        return pt.zeros((1, 1))

    def matrices(value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        lower = _below_diagonal(value, size)
        x = lower - lower.T
        return x, np.eye(size) + x.T @ x

    def draw(rng: np.random.Generator) -> np.ndarray:
        factor = _complex_bartlett(size, eta, rng)
        wishart = factor @ factor.conj().T
        whitening = np.linalg.inv(np.linalg.cholesky(wishart.real))
        k = whitening @ wishart.imag @ whitening.T
        values, vectors = np.linalg.eigh(np.eye(size) - k.T @ k)
        return (k @ (vectors / np.sqrt(values)) @ vectors.T)[np.tril_indices(size, -1)]

    power = np.float64(1.5 - eta - size) / 2
    x, gram = matrices(_custom(name, size * (size - 1) // 2, lambda v: power * log_determinant(matrices(v)[1]), draw))
    return x @ inverse_root(gram)


def _block_row(name: str, size: int, before: int, freedom: float) -> TensorVariable:
    """Declare orthonormal rows (I + X X')^(-1/2) [X, I], where X has a matrix t distribution."""

    def matrices(value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        x = value.reshape((size, before))
        return x, np.eye(size) + x @ x.T

    def draw(rng: np.random.Generator) -> np.ndarray:
        factor = np.tril(rng.normal(size=(size, size)), -1)
        factor += np.diag(np.sqrt(rng.chisquare(freedom - before - np.arange(size))))
        return np.linalg.solve(factor.T, rng.normal(size=(size, before))).ravel()

    power = np.float64(-freedom / 2)
    x, gram = matrices(_custom(name, size * before, lambda v: power * log_determinant(matrices(v)[1]), draw))
    return inverse_root(gram) @ pt.concatenate([x, np.eye(size)], axis=1)


def cross_blocks(names: Sequence[str], sizes: Sequence[int], eta: float) -> dict[tuple[int, int], TensorVariable]:
    """Declare an LKJ matrix whose diagonal blocks are identities, and return the blocks u < v."""
    ends, freedom = np.cumsum(sizes).tolist(), sum(sizes) + 2 * eta - 1
    rows = [pt.eye(sizes[0])]
    rows += [_block_row(names[v], sizes[v], ends[v - 1], freedom) for v in range(1, len(sizes))]
    return {(u, v): rows[u] @ rows[v][:, : ends[u]].T for v in range(len(sizes)) for u in range(v)}
