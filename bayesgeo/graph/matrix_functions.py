"""Functions of symmetric matrices whose gradients survive repeated eigenvalues."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

type _Pointwise = Callable[..., TensorVariable]


def _apply(matrix: TensorVariable, function: _Pointwise, quotient: _Pointwise) -> TensorVariable:
    """Return f(A), given f and its difference quotient (f(a) - f(b)) / (a - b).

    The eigenvectors have no derivative where eigenvalues meet, though f(A) has. So the value is
    found from a frozen copy, and the first derivative comes from a term that is zero: the
    Daleckii-Krein formula applied to A minus that copy.
    """
    frozen = disconnected_grad(matrix)
    eigh = pt.linalg.eigh if matrix.ndim == 2 else _batched_eigh
    eigenvalues, vectors = eigh(frozen)
    scaled_vectors = vectors * function(eigenvalues)[..., None, :]
    change = vectors.mT @ (matrix - frozen) @ vectors
    slopes = quotient(eigenvalues[..., :, None], eigenvalues[..., None, :])
    return (scaled_vectors + vectors @ (slopes * change)) @ vectors.mT


_batched_eigh = pt.vectorize(pt.linalg.eigh, signature="(n,n)->(n),(n,n)")


def exponential(matrix: TensorVariable) -> TensorVariable:
    """exp(A), for one symmetric matrix or a stack."""

    def quotient(a: TensorVariable, b: TensorVariable) -> TensorVariable:
        gap = pt.abs(a - b) + np.float64(1e-30)
        return pt.exp(pt.minimum(a, b)) * pt.expm1(gap) / gap

    return _apply(matrix, pt.exp, quotient)


def inverse_root(matrix: TensorVariable) -> TensorVariable:
    """The symmetric A^(-1/2) of a positive definite matrix."""

    def quotient(a: TensorVariable, b: TensorVariable) -> TensorVariable:
        return -1 / (pt.sqrt(a) * pt.sqrt(b) * (pt.sqrt(a) + pt.sqrt(b)))

    return _apply(matrix, lambda values: 1 / pt.sqrt(values), quotient)


def log_determinant(matrix: TensorVariable) -> TensorVariable:
    """log det A of a positive definite matrix, with its gradient by way of a term that is zero."""
    frozen = disconnected_grad(matrix)
    eigenvalues, vectors = pt.linalg.eigh(frozen)
    inverse = (vectors / eigenvalues) @ vectors.T
    return pt.log(eigenvalues).sum() + (inverse * (matrix - frozen)).sum()
