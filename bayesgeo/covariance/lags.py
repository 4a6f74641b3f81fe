"""The signed lags at which a family's graphs are evaluated."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

AREAL = 2.0
"""The value of `Lags.apart` where a site has some extent on the map, so that a site's own effect averages out."""


class Lags(NamedTuple):
    """Lags from a second point to a first. The fields are arrays, or PyTensor variables.

    Attributes
    ----------
    vector
        first - second, as (axes, lags).
    length
        The lengths of those vectors.
    apart
        0 where both points belong to one sample and so share a nugget, otherwise 1 or `AREAL`.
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
        length = np.linalg.norm(vectors, axis=1)
        no_members = np.empty((0, len(vectors)))
        return cls(
            vector=np.array(vectors.T, float, order="C"),
            length=length,
            apart=(length > 0).astype(float),
            first=no_members if first is None else first.T,
            second=no_members if second is None else second.T,
            radius=np.array(0.0),
        )

    @classmethod
    def symbolic(cls, ndim: int) -> "Lags":
        """Lags that are the inputs of a graph."""
        return cls(
            vector=pt.dmatrix("vector", shape=(ndim, None)),
            length=pt.dvector("length"),
            apart=pt.dvector("apart"),
            first=pt.dmatrix("first"),
            second=pt.dmatrix("second"),
            radius=pt.dscalar("radius"),
        )

    def less(self, offset: Any) -> "Lags":
        """Symbolic lags less an offset, (axes, lags) or (axes, 1)."""
        vector = self.vector - offset
        return self._replace(vector=vector, length=norm(vector))

    def without_time(self) -> "Lags":
        """Symbolic lags less their last axis."""
        vector = pt.specify_shape(self.vector[:-1], (self.vector.type.shape[0] - 1, None))
        return self._replace(vector=vector, length=norm(vector))

    def constant(self) -> "Lags":
        """The same lags as constants of a graph, which suits a few of them."""
        return Lags(*map(pt.constant, self))

    def shared(self) -> "Lags":
        """The same lags as data of a graph, which suits many."""
        data = Lags(*(pytensor.shared(array, name=f"lag_{name}") for name, array in self._asdict().items()))
        ndim = len(self.vector)
        return data._replace(vector=pt.specify_shape(data.vector, (ndim, None)))


def norm(vector: Any) -> Any:
    """The lengths of symbolic (axes, lags) vectors, with a finite derivative at zero."""
    return pt.sqrt(pt.square(vector).sum(axis=0) + np.float64(1e-200))
