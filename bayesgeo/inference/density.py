"""A PyMC model as functions of one unconstrained vector."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from bayesgeo.graph.numpy_backend import Function, compile_graph
from bayesgeo.graph.settings import double_precision, without_compiler
from bayesgeo.graph.tracing import TracedGraph
from bayesgeo.likelihood.table_op import SOLVER, TableSolver
from bayesgeo.problem.observation import gross_errors
from bayesgeo.problem.observation.observations import IMPUTED

_PER_VALUE = {f"{IMPUTED}_latent", "gaps_latent", f"{gross_errors.SD}_latent"}

_MOST_TRACED_LAGS = 100_000
"""With more, a tape saves little of a gradient's time, and takes much memory to record."""


def _data(model: pm.Model) -> list[SharedVariable]:
    """The shared data that the likelihood reads, in order of name. Random generators have none."""
    leaves = graph_inputs(model.potentials, blockers=model.deterministics)
    shared = [leaf for leaf in leaves if isinstance(leaf, SharedVariable) and leaf.name]
    return sorted(shared, key=lambda variable: variable.name)


def _data_arrays(model: pm.Model) -> list[np.ndarray]:
    return [variable.get_value(borrow=True) for variable in _data(model)]


def _is_by_lag(variable: SharedVariable) -> bool:
    return variable.name in ("lag_length", "lag_apart", "lag_vector")


def _uses_fused_op(model: pm.Model) -> bool:
    return any(variable.name == "likelihood_blocks" for variable in _data(model))


def _initial_values(model: pm.Model) -> dict[str, np.ndarray]:
    """The unconstrained value at the centre of each free variable's prior."""
    if not model.free_RVs:
        return {}
    with without_compiler():
        point = model.initial_point(0)
    return {variable.name: point[model.rvs_to_values[variable].name] for variable in model.free_RVs}


@dataclass(frozen=True, eq=False)
class _GradientGraph:
    """The log-density and its gradient, as a graph of the unconstrained vector and the likelihood's data."""

    vector: TensorVariable
    data: Sequence[SharedVariable]
    outputs: Sequence[TensorVariable]

    @cached_property
    def _traced(self) -> TracedGraph:
        return TracedGraph([self.vector], self.outputs, self.data)

    @cached_property
    def _in_numpy(self) -> Function:
        return compile_graph([self.vector, *self.data], self.outputs)

    def function(self, arrays: Sequence[Any]) -> Function:
        """The function of the vector, for these data."""
        lags = [array.shape[-1] for variable, array in zip(self.data, arrays, strict=True) if _is_by_lag(variable)]
        if max(lags, default=0) <= _MOST_TRACED_LAGS:
            return self._traced.with_data(*arrays)
        in_numpy = self._in_numpy
        return lambda point: in_numpy(point, *arrays)


class Density:
    """The log-density of a model, its gradient, and the parameters that it reports.

    Attributes
    ----------
    names
        The names of the reported parameters.
    centre
        A vector near the centre of the prior.
    slices
        Where each free variable lies in the vector.
    per_value
        Marks the entries that belong to single values: censored ones, gaps and gross errors.
    """

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        self.names = [str(variable.name) for variable in model.deterministics]

        initial = _initial_values(model)
        self._shapes = {name: value.shape for name, value in initial.items()}
        self.slices: dict[str, slice] = {}
        size = 0
        for name, value in initial.items():
            self.slices[name] = slice(size, size + value.size)
            size += value.size

        self.per_value = np.zeros(size, bool)
        for name in _PER_VALUE & self.slices.keys():
            self.per_value[self.slices[name]] = True

        exact_centre = np.concatenate([np.empty(0), *(value.ravel() for value in initial.values())])
        # The exact centre is a saddle for loadings and shifts, where a search would stall.
        self.centre = exact_centre + 0.1 * np.sin(1 + np.arange(size))

    def with_data_of(self, model: pm.Model) -> "Density":
        """The density of a model that differs in its solver alone, with no new graph if both use the fused Op."""
        if not (_uses_fused_op(self._model) and _uses_fused_op(model)):
            return Density(model)
        other = copy.copy(self)
        # The gradient's graph takes the data as arguments, so it serves both.
        vars(other).update(_model=model, _graph=self._graph)
        vars(other).pop("_gradient", None)
        return other

    def with_solver(self, solver: TableSolver) -> "Density":
        """The density of a complete table under another solver, with no new graph."""
        other = copy.copy(self)
        vars(other).update(_graph=self._graph, _parameters=self._parameters)
        data = [solver if each.name == SOLVER else each.get_value(borrow=True) for each in _data(self._model)]
        vars(other).update(_gradient=self._graph.function(data))
        return other

    def _of_vector(self, outputs: list[TensorVariable]) -> tuple[TensorVariable, list[TensorVariable]]:
        """A symbolic vector, and the outputs with its pieces in place of the model's unconstrained values."""
        vector = pt.dvector("latent", shape=self.centre.shape)
        pieces = {}
        for variable in self._model.free_RVs:
            where = self.slices[variable.name]
            shape = self._shapes[variable.name]
            value = self._model.rvs_to_values[variable]
            pieces[value] = vector[where].reshape(shape) if shape else vector[where.start]
        return vector, clone_replace(outputs, pieces, rebuild_strict=False)

    @cached_property
    @double_precision()
    def _graph(self) -> _GradientGraph:
        vector, (log_density,) = self._of_vector([self._model.logp()])
        # A parameter out of bounds then gives minus infinity, not an error.
        checks = in2out(local_check_parameter_to_ninf_switch)
        log_density = rewrite_graph(log_density, include=("merge",), custom_rewrite=checks)
        return _GradientGraph(vector, _data(self._model), [log_density, pt.grad(log_density, vector)])

    @cached_property
    def _gradient(self) -> Function:
        return self._graph.function(_data_arrays(self._model))

    @cached_property
    @double_precision()
    def _parameters(self) -> Function:
        vector, outputs = self._of_vector(self._model.replace_rvs_by_values(self._model.deterministics))
        return TracedGraph([vector], outputs).with_data()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-density and its gradient, or minus infinity where they do not exist."""
        try:
            log_density, gradient = self._gradient(point)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(point)
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros_like(point)
        return float(log_density), gradient

    def prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of the reported parameters from their prior, as one chain."""
        with without_compiler():
            free_values = pm.draw(self._model.free_RVs, size, random_seed=rng, mode="FAST_COMPILE")
        report = TracedGraph(self._model.free_RVs, self._model.deterministics).with_data()
        by_draw = [report(*draw) for draw in zip(*free_values, strict=True)]
        return self._by_name(by_draw, (1, size))

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The reported parameters at one point, or at any stack of points."""
        stack = points.shape[:-1]
        by_point = [self._parameters(points[index]) for index in np.ndindex(stack)]
        return self._by_name(by_point, stack)

    def _by_name(self, by_point: Sequence[Sequence[np.ndarray]], stack: tuple[int, ...]) -> dict[str, np.ndarray]:
        """From all the parameters at each point to an array for each parameter, whose shape starts with `stack`."""
        arrays = [np.array(values, dtype=float) for values in zip(*by_point, strict=True)]
        return {name: array.reshape(stack + array.shape[1:]) for name, array in zip(self.names, arrays, strict=True)}
