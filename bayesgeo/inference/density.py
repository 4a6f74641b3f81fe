"""A PyMC model as functions of one unconstrained vector."""

import copy
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayesgeo.graph.numpy_backend import Function, compile_graph
from bayesgeo.graph.settings import double_precision, without_compiler


def _data(model: pm.Model) -> list[TensorSharedVariable]:
    """The arrays that the likelihood reads."""
    leaves = graph_inputs(model.potentials, blockers=model.deterministics)
    return sorted((x for x in leaves if isinstance(x, TensorSharedVariable)), key=lambda x: x.name)


class Density:
    """The log-density of a model, its gradient, and the parameters that it reports."""

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        self._arrays = [x.get_value(borrow=True) for x in _data(model)]
        self.names = [str(variable.name) for variable in model.deterministics]
        with without_compiler():
            start = model.initial_point(0) if model.free_RVs else {}
        self._centres = [start[model.rvs_to_values[variable].name] for variable in model.free_RVs]
        centre = np.concatenate([np.empty(0), *(value.ravel() for value in self._centres)])
        # The exact centre is a saddle for loadings and shifts, where a search would stall.
        self.centre = centre + 0.1 * np.sin(1 + np.arange(len(centre)))
        ends = np.cumsum([value.size for value in self._centres])
        self.slices = {
            variable.name: slice(end - value.size, end)
            for variable, value, end in zip(model.free_RVs, self._centres, ends.tolist(), strict=True)
        }

    def with_data_of(self, model: pm.Model) -> "Density":
        """The density of a model that differs in its solver alone, with no new graph if both use the fused Op."""
        if not all(any(x.name == "likelihood_blocks" for x in _data(each)) for each in (self._model, model)):
            return Density(model)
        other = copy.copy(self)
        other.__dict__.update(
            _model=model, _gradient=self._gradient, _arrays=[x.get_value(borrow=True) for x in _data(model)]
        )
        return other

    def _of_vector(self, outputs: list[TensorVariable]) -> tuple[TensorVariable, list[TensorVariable]]:
        vector, pieces = pt.dvector("latent", shape=self.centre.shape), {}
        for variable, value in zip(self._model.free_RVs, self._centres, strict=True):
            where = self.slices[variable.name]
            piece = vector[where].reshape(value.shape) if value.ndim else vector[where.start]
            pieces[self._model.rvs_to_values[variable]] = piece
        return vector, clone_replace(outputs, pieces, rebuild_strict=False)

    @cached_property
    @double_precision()
    def _gradient(self) -> Function:
        vector, (density,) = self._of_vector([self._model.logp()])
        checks = in2out(local_check_parameter_to_ninf_switch)
        density = rewrite_graph(density, include=("merge",), custom_rewrite=checks)
        return compile_graph([vector, *_data(self._model)], [density, pt.grad(density, vector)])

    @cached_property
    @double_precision()
    def _parameters(self) -> Function:
        vector, outputs = self._of_vector(self._model.replace_rvs_by_values(self._model.deterministics))
        return compile_graph([vector], outputs)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-density and its gradient, or minus infinity where they do not exist."""
        try:
            density, gradient = self._gradient(point, *self._arrays)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(point)
        if not (np.isfinite(density) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros_like(point)
        return float(density), gradient

    def prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of the reported parameters from their prior, as one chain."""
        with without_compiler():
            drawn = pm.draw(self._model.free_RVs, size, random_seed=rng, mode="FAST_COMPILE")
        reported = compile_graph(self._model.free_RVs, self._model.deterministics)
        values = zip(*(reported(*draw) for draw in zip(*drawn, strict=True)), strict=True)
        return {name: np.array([x], float) for name, x in zip(self.names, values, strict=True)}

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The reported parameters at one point, or at any stack of points."""
        stack = points.shape[:-1]
        values = zip(*(self._parameters(points[index]) for index in np.ndindex(stack)), strict=True)
        arrays = (np.array(value, dtype=float) for value in values)
        return {name: x.reshape(stack + x.shape[1:]) for name, x in zip(self.names, arrays, strict=True)}
