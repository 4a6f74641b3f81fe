"""The LKJ prior, with density det(R)^(eta - 1), for real and complex matrices and for matrices in blocks.

PyMC has the real one. The other three come from a Wishart matrix whose known part has been divided out. That
gives an exact way to draw them, and a density of matrix-t form in unconstrained coordinates.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.graph.matrix_functions import inverse_root, log_determinant


def real_factor(name: str, size: int, eta: float) -> TensorVariable:
    """Declare the Cholesky factor of a correlation matrix."""
    if size == 1:
        return pt.ones((1, 1))
    return pm.LKJCorr(f"{name}_correlation_latent", n=size, eta=np.float64(eta))


def complex_factor(name: str, size: int, eta: float) -> tuple[TensorVariable, TensorVariable]:
    """Declare a complex Cholesky factor with unit rows. Return its real and imaginary parts.

    Each row, divided by its diagonal entry, has density (1 + |y|^2)^-(size + eta - 1).
    """
    if size == 1:
        return pt.ones((1, 1)), pt.zeros((1, 1))
    below = np.tril_indices(size, -1)
    entries = len(below[0])

    def unscaled_rows(latent: TensorVariable) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
        real = _below_diagonal(latent[:entries], size) + np.eye(size)
        imaginary = _below_diagonal(latent[entries:], size)
        squared_lengths = (pt.square(real) + pt.square(imaginary)).sum(axis=1)
        return real, imaginary, squared_lengths

    def log_density(latent: TensorVariable) -> TensorVariable:
        _, _, squared_lengths = unscaled_rows(latent)
        return np.float64(1 - size - eta) * pt.log(squared_lengths).sum()

    def draw(rng: np.random.Generator) -> np.ndarray:
        factor = _complex_bartlett(size, eta, rng)
        relative = (factor / np.diag(factor)[:, None])[below]
        return np.concatenate([relative.real, relative.imag])

    latent = _declare_latent(name, 2 * entries, log_density, draw)
    real, imaginary, squared_lengths = unscaled_rows(latent)
    lengths = pt.sqrt(squared_lengths)[:, None]
    return real / lengths, imaginary / lengths


def imaginary_part(name: str, size: int, eta: float, magnification: TensorVariable | float = 1.0) -> TensorVariable:
    """Declare an antisymmetric K such that I + iK is a complex LKJ matrix with real part I.

    Under the complex LKJ prior, A + iB = F (I + iK) F' with A = F F' and K independent of A. So any
    prior for the real part can be completed this way. In terms of an unconstrained antisymmetric X,
    K = X (I + X'X)^(-1/2), and X has density det(I + X'X)^-((eta + size - 3/2) / 2).

    The sampler sees X times the `magnification`, which may depend on other parameters and leaves the prior as it is.
    """
    if size == 1:
        return pt.zeros((1, 1))

    def matrix_and_gram(latent: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        lower = _below_diagonal(latent, size)
        unconstrained = lower - lower.T
        return unconstrained, np.eye(size) + unconstrained.T @ unconstrained

    def log_density(latent: TensorVariable) -> TensorVariable:
        _, gram = matrix_and_gram(latent)
        return np.float64(1.5 - eta - size) / 2 * log_determinant(gram)

    def draw(rng: np.random.Generator) -> np.ndarray:
        factor = _complex_bartlett(size, eta, rng)
        wishart = factor @ factor.conj().T
        whitening = np.linalg.inv(np.linalg.cholesky(wishart.real))
        imaginary = whitening @ wishart.imag @ whitening.T
        values, vectors = np.linalg.eigh(np.eye(size) - imaginary.T @ imaginary)
        unconstrained = imaginary @ (vectors / np.sqrt(values)) @ vectors.T
        return unconstrained[np.tril_indices(size, -1)]

    latent = _declare_latent(name, size * (size - 1) // 2, log_density, draw, magnification)
    unconstrained, gram = matrix_and_gram(latent)
    return unconstrained @ inverse_root(gram)


def cross_blocks(names: Sequence[str], sizes: Sequence[int], eta: float) -> dict[tuple[int, int], TensorVariable]:
    """Declare an LKJ matrix whose diagonal blocks are identities, and return the blocks above the diagonal."""
    ends = np.cumsum(sizes).tolist()
    freedom = sum(sizes) + 2 * eta - 1
    factor_rows = [pt.eye(sizes[0])]
    blocks = {}
    for later in range(1, len(sizes)):
        factor_rows.append(_block_row(names[later], sizes[later], ends[later - 1], freedom))
        for earlier in range(later):
            blocks[earlier, later] = factor_rows[earlier] @ factor_rows[later][:, : ends[earlier]].T
    return blocks


def _block_row(name: str, size: int, before: int, freedom: float) -> TensorVariable:
    """Declare orthonormal rows (I + X X')^(-1/2) [X, I], where X is (size, before) and has a matrix t distribution."""

    def matrix_and_gram(latent: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        unconstrained = latent.reshape((size, before))
        return unconstrained, np.eye(size) + unconstrained @ unconstrained.T

    def log_density(latent: TensorVariable) -> TensorVariable:
        _, gram = matrix_and_gram(latent)
        return np.float64(-freedom / 2) * log_determinant(gram)

    def draw(rng: np.random.Generator) -> np.ndarray:
        bartlett = np.tril(rng.normal(size=(size, size)), -1)
        bartlett += np.diag(np.sqrt(rng.chisquare(freedom - before - np.arange(size))))
        return np.linalg.solve(bartlett.T, rng.normal(size=(size, before))).ravel()

    latent = _declare_latent(name, size * before, log_density, draw)
    unconstrained, gram = matrix_and_gram(latent)
    return inverse_root(gram) @ pt.concatenate([unconstrained, np.eye(size)], axis=1)


def _declare_latent(
    name: str,
    length: int,
    log_density: Callable[[TensorVariable], TensorVariable],
    draw: Callable[[np.random.Generator], np.ndarray],
    magnification: TensorVariable | float = 1.0,
) -> TensorVariable:
    """Declare a vector with its own density, up to a constant, and its own way to be drawn.

    The model's free variable is that vector times the `magnification`.
    """

    def magnified_log_density(value: TensorVariable, _: Any, factor: TensorVariable) -> TensorVariable:
        return log_density(value / factor) - length * pt.log(factor)

    def random(_: Any, factor: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
        batch = size or ()
        drawn = np.array([draw(rng) for _ in np.ndindex(batch)])
        return np.expand_dims(factor, -1) * drawn.reshape(*batch, -1)

    magnified = pm.CustomDist(
        f"{name}_latent",
        np.zeros(length),
        pt.as_tensor(magnification, dtype="float64"),
        logp=magnified_log_density,
        random=random,
        support_point=lambda _, __, centre, ___: centre,
        signature="(n),()->(n)",
    )
    return magnified / magnification


def _complex_bartlett(size: int, eta: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the Cholesky factor of a complex Wishart matrix whose correlations are LKJ(eta)."""
    normal = (rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))) / np.sqrt(2)
    pivots = np.sqrt(rng.gamma(size + eta - 1 - np.arange(size)))
    return np.tril(normal, -1) + np.diag(pivots)


def _below_diagonal(entries: TensorVariable, size: int) -> TensorVariable:
    """A square matrix with these entries below its diagonal, row by row, and zeros elsewhere."""
    rows, columns = np.tril_indices(size, -1)
    return pt.zeros((size, size))[rows, columns].set(entries)
