"""A family's graphs as NumPy functions of one posterior draw."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.numpy_backend import compile_graph

type Draw = Mapping[str, np.ndarray]
"""One value of each parameter."""


class Terms:
    """Evaluates `M` and `k`, at any number of lags at a time."""

    def __init__(self, family: Family, example: Draw, ndim: int) -> None:
        self.family, self.ndim = family, ndim
        parameters = {name: pt.tensor(dtype="float64", shape=np.shape(x)) for name, x in example.items()}
        lags, inputs = Lags.symbolic(ndim), list(parameters.values())
        self._example = example
        self._parts = compile_graph(inputs, [family.parts(parameters)])
        self._kernels = compile_graph([*inputs, *lags], family.kernels(parameters, lags))

    def parts(self, draw: Draw) -> np.ndarray:
        """M by structure, as (structures, terms, variables, variables)."""
        return self._parts(*(draw[name] for name in self._example))[0]

    def matrices(self, draw: Draw) -> np.ndarray:
        """M, as (terms, variables, variables)."""
        return self.parts(draw).sum(axis=0)

    def kernels(self, draw: Draw, lags: Lags) -> np.ndarray:
        """k, as (terms, lags)."""
        return np.stack(self._kernels(*(draw[name] for name in self._example), *lags))

    def at_zero(self, draw: Draw) -> np.ndarray:
        """k between a site and itself."""
        return self.kernels(draw, Lags.of(np.zeros((1, self.ndim))))[:, 0]

    def point_covariance(self, draw: Draw) -> np.ndarray:
        """The covariance matrix of the variables in one sample."""
        return np.tensordot(self.at_zero(draw), self.matrices(draw), 1)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Terms, (self.family, self._example, self.ndim)


def draws_of(posterior: xr.Dataset) -> list[Draw]:
    """Split a posterior into its draws, chain by chain."""
    arrays = {str(name): x.transpose("chain", "draw", ...).to_numpy() for name, x in posterior.items()}
    positions = np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"])
    return [{name: array[at] for name, array in arrays.items()} for at in positions]
