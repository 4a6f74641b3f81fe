"""The signed lags at which a family's graphs are evaluated."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt


class Lags(NamedTuple):
    """Lags from a second point to a first. The fields are arrays, or PyTensor variables.

    Attributes
    ----------
    vector
        first - second, as (axes, lags).
    length
        The lengths of those vectors.
    apart
        0 where both points belong to one sample and so share a nugget, otherwise 1.
    first, second
        The two sites' `member`, as (variables, lags).
    radius
        That of a ball around all the sites. An unbounded structure has a covariance only within one.
    """

    vector: Any
    length: Any
    apart: Any
    first: Any
    second: Any
    radius: Any

    @classmethod
    def of(cls, vectors: np.ndarray, first: np.ndarray | None = None, second: np.ndarray | None = None) -> "Lags":
        """Lags given as (lags, axes). The zero lag joins a sample to itself."""
        length, none = np.linalg.norm(vectors, axis=1), np.empty((0, len(vectors)))
        a, b = (none if member is None else member.T for member in (first, second))
        return cls(np.array(vectors.T, float, order="C"), length, (length > 0).astype(float), a, b, np.array(0.0))

    @classmethod
    def symbolic(cls, ndim: int) -> "Lags":
        vector, members = pt.dmatrix("vector", shape=(ndim, None)), (pt.dmatrix("first"), pt.dmatrix("second"))
        return cls(vector, pt.dvector("length"), pt.dvector("apart"), *members, pt.dscalar("radius"))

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
