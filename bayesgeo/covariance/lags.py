"""Sites, and the signed lags between them at which a model is evaluated."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt


class Sites(NamedTuple):
    """Places, as (sites, axes), each with the sample whose nugget it has, or -1."""

    coords: np.ndarray
    sample: np.ndarray

    def take(self, index: Any) -> "Sites":
        return Sites(*(array[index] for array in self))


class Lags(NamedTuple):
    """Lags from a second site to a first. The fields are arrays, or PyTensor variables.

    Attributes
    ----------
    vector
        first - second, as (axes, lags).
    length
        The lengths of those vectors.
    apart
        0 where both sites belong to one sample and so share a nugget, otherwise 1.
    """

    vector: Any
    length: Any
    apart: Any

    @classmethod
    def of(cls, vectors: np.ndarray) -> "Lags":
        """Lags given as (lags, axes). The zero lag joins a sample to itself."""
        length = np.linalg.norm(vectors, axis=1)
        return cls(np.array(vectors.T, float, order="C"), length, (length > 0).astype(float))

    @classmethod
    def between(cls, first: Sites, second: Sites) -> "Lags":
        """Lags between sites whose leading dimensions broadcast, flattened."""
        vector = np.stack(
            [(first.coords[..., i] - second.coords[..., i]).ravel() for i in range(first.coords.shape[-1])]
        )
        length = np.sqrt(np.einsum("ij,ij->j", vector, vector))
        return cls(vector, length, (first.sample != second.sample).ravel().astype(float))

    @classmethod
    def across(cls, first: Sites, second: Sites) -> "Lags":
        """Lags for every first site with every second one, the second running fastest."""
        return cls.between(first.take((slice(None), None)), second)

    @classmethod
    def symbolic(cls, ndim: int) -> "Lags":
        return cls(pt.dmatrix("vector", shape=(ndim, None)), pt.dvector("length"), pt.dvector("apart"))

    def shared(self) -> "Lags":
        """The same lags as data of a graph."""
        return Lags(*(pytensor.shared(x, name=f"lag_{name}") for name, x in self._asdict().items()))
