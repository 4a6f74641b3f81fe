"""Sites, and the signed lags between them at which a model is evaluated."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt


class Sites(NamedTuple):
    """Places, as (sites, axes), each with the sample whose nugget it has, or -1.

    Under a delay each variable has sites of its own. `member` (sites, variables) then marks the
    variable with a one. Otherwise it has no columns.
    """

    coords: np.ndarray
    sample: np.ndarray
    member: np.ndarray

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
    first, second
        The two sites' `member`, as (variables, lags).
    """

    vector: Any
    length: Any
    apart: Any
    first: Any
    second: Any

    @classmethod
    def of(cls, vectors: np.ndarray, first: np.ndarray | None = None, second: np.ndarray | None = None) -> "Lags":
        """Lags given as (lags, axes). The zero lag joins a sample to itself."""
        length, none = np.linalg.norm(vectors, axis=1), np.empty((0, len(vectors)))
        members = (none if member is None else member.T for member in (first, second))
        return cls(np.array(vectors.T, float, order="C"), length, (length > 0).astype(float), *members)

    @classmethod
    def between(cls, first: Sites, second: Sites) -> "Lags":
        """Lags between sites whose leading dimensions broadcast, flattened."""
        apart = (first.sample != second.sample).astype(float)

        def spread(table: np.ndarray) -> np.ndarray:
            full = np.broadcast_to(table, (*apart.shape, table.shape[-1]))
            return np.ascontiguousarray(np.moveaxis(full, -1, 0)).reshape(table.shape[-1], apart.size)

        vector = spread(first.coords) - spread(second.coords)
        length = np.sqrt(np.einsum("ij,ij->j", vector, vector))
        return cls(vector, length, apart.ravel(), spread(first.member), spread(second.member))

    @classmethod
    def across(cls, first: Sites, second: Sites) -> "Lags":
        """Lags for every first site with every second one, the second running fastest."""
        return cls.between(first.take((slice(None), None)), second)

    @classmethod
    def symbolic(cls, ndim: int) -> "Lags":
        vector = pt.dmatrix("vector", shape=(ndim, None))
        return cls(vector, pt.dvector("length"), pt.dvector("apart"), pt.dmatrix("first"), pt.dmatrix("second"))

    def less(self, offset: Any) -> "Lags":
        """Symbolic lags less an offset, (axes, lags) or (axes, 1)."""
        vector = self.vector - offset
        return self._replace(vector=vector, length=norm(vector))

    def shared(self) -> "Lags":
        """The same lags as data of a graph."""
        data = Lags(*(pytensor.shared(x, name=f"lag_{name}") for name, x in self._asdict().items()))
        return data._replace(vector=pt.specify_shape(data.vector, (len(self.vector), None)))


def norm(vector: Any) -> Any:
    """The lengths of symbolic (axes, lags) vectors, with a finite derivative at zero."""
    return pt.sqrt(pt.square(vector).sum(axis=0) + np.float64(1e-200))
