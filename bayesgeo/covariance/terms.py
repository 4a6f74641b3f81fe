"""A family's graphs as NumPy functions of one posterior draw."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import graph_inputs

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.sites import Pairs
from bayesgeo.graph.numpy_backend import Function, compile_graph
from bayesgeo.graph.settings import double_precision

type Draw = Mapping[str, np.ndarray]
"""One value of each parameter."""


class Terms:
    """Evaluates `M` and `k`, at any number of lags at a time."""

    @double_precision()
    def __init__(self, family: Family, example: Draw, ndim: int) -> None:
        self.family, self.ndim = family, ndim
        parameters = {name: pt.tensor(dtype="float64", shape=np.shape(x)) for name, x in example.items()}
        lags, inputs = Lags.symbolic(ndim), list(parameters.values())
        self._example = example
        self._parts = compile_graph(inputs, [family.parts(parameters)])
        self._graph = parameters, lags, family.kernels(parameters, lags)
        self._kernels = compile_graph([*(parameters[name] for name in self.geometry), *lags], self._graph[2])

    def parts(self, draw: Draw) -> np.ndarray:
        """M by structure, as (structures, terms, variables, variables)."""
        return self._parts(*(draw[name] for name in self._example))[0]

    def matrices(self, draw: Draw) -> np.ndarray:
        """M, as (terms, variables, variables)."""
        return self.parts(draw).sum(axis=0)

    def kernels(self, draw: Draw, pairs: Pairs) -> np.ndarray:
        """k, as (terms, pairs)."""
        return np.stack([pairs.pool(k) for k in self._kernels(*(draw[name] for name in self.geometry), *pairs.lags)])

    @cached_property
    def geometry(self) -> list[str]:
        """The names of the parameters on which k depends."""
        used = set(graph_inputs(self._graph[2]))
        return [name for name, x in self._graph[0].items() if x in used]

    @cached_property
    @double_precision()
    def _pullback(self) -> Function:
        parameters, lags, kernels = self._graph
        wanted, dk = [parameters[name] for name in self.geometry], [pt.dvector() for _ in kernels]
        total = pt.add(*((k * each).sum() for k, each in zip(kernels, dk, strict=True)))
        gradients = pt.grad(total, wanted, disconnected_inputs="ignore")
        return compile_graph([*wanted, *lags, *dk], gradients)

    def compile_pullback(self) -> None:
        """Build the graph of `pullback` now, and not on its first use."""
        if self.geometry:
            _ = self._pullback

    def pullback(self, draw: Draw, pairs: Pairs, dk: np.ndarray) -> np.ndarray:
        """Turn the gradient for k into that for the `geometry`, laid end to end."""
        if not self.geometry:
            return np.empty(0)
        dk = dk if pairs.sizes is None else np.repeat(dk, pairs.sizes, axis=1) * pairs.weights
        return np.hstack(
            [np.ravel(x) for x in self._pullback(*(draw[name] for name in self.geometry), *pairs.lags, *dk)]
        )

    def covariance(self, draw: Draw, vectors: np.ndarray) -> np.ndarray:
        """C(h) at lags given as (lags, axes), as (lags, variables, variables). An unbounded structure adds -gamma."""
        m = self.matrices(draw)
        if not self.family.separates_variables:
            return np.tensordot(self.kernels(draw, Pairs(Lags.of(vectors))).T, m, 1)
        lag, i, j = np.indices((len(vectors), *m.shape[1:])).reshape(3, -1)
        member = np.eye(m.shape[1])
        k = self.kernels(draw, Pairs(Lags.of(vectors[lag], member[i], member[j])))
        return (k * m[:, i, j]).sum(axis=0).reshape(-1, *m.shape[1:])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Terms, (self.family, self._example, self.ndim)


def draws_of(posterior: xr.Dataset) -> list[Draw]:
    """Split a posterior into its draws, chain by chain."""
    arrays = {str(name): x.transpose("chain", "draw", ...).to_numpy() for name, x in posterior.items()}
    positions = np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"])
    return [{name: array[at] for name, array in arrays.items()} for at in positions]


def typical_draw(draws: Sequence[Draw]) -> Draw:
    """The median of each parameter over some draws. Its sills need not be valid, so it serves for geometry alone."""
    return {name: np.median([draw[name] for draw in draws], axis=0) for name in draws[0]}
