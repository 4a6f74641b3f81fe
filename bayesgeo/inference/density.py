"""A PyMC model as functions of one unconstrained vector."""

from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.numpy_backend import Function, compile_graph, without_compiler


class Density:
    """The log-density of a model, its gradient, and the parameters that it reports."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.names = [str(variable.name) for variable in model.deterministics]
        with without_compiler():
            start = model.initial_point(0) if model.free_RVs else {}
        self._centres = [start[model.rvs_to_values[variable].name] for variable in model.free_RVs]
        centre = np.concatenate([np.empty(0), *(value.ravel() for value in self._centres)])
        # The exact centre is a saddle for loadings and shifts, where a search would stall.
        self.centre = centre + 0.1 * np.sin(1 + np.arange(len(centre)))

    def _of_vector(
        self, outputs: list[TensorVariable]
    ) -> tuple[TensorVariable, list[TensorVariable]]:
        vector, start, pieces = pt.dvector("latent", shape=self.centre.shape), 0, {}
        for variable, value in zip(self.model.free_RVs, self._centres, strict=True):
            piece = (
                vector[start : start + value.size].reshape(value.shape)
                if value.ndim
                else vector[start]
            )
            pieces[self.model.rvs_to_values[variable]] = piece
            start += value.size
        return vector, clone_replace(outputs, pieces, rebuild_strict=False)

    @cached_property
    def _gradient(self) -> Function:
        vector, (density,) = self._of_vector([self.model.logp()])
        checks = in2out(local_check_parameter_to_ninf_switch)
        density = rewrite_graph(density, include=("merge",), custom_rewrite=checks)
        return compile_graph([vector], [density, pt.grad(density, vector)])

    @cached_property
    def _parameters(self) -> Function:
        vector, outputs = self._of_vector(
            self.model.replace_rvs_by_values(self.model.deterministics)
        )
        return compile_graph([vector], outputs)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-density and its gradient, or minus infinity where they do not exist."""
        try:
            density, gradient = self._gradient(point)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(point)
        if not np.isfinite(density + gradient.sum()):
            return -np.inf, np.zeros_like(point)
        return float(density), gradient

    def prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of the reported parameters from their prior, as one chain."""
        with without_compiler():
            drawn = pm.draw(self.model.free_RVs, size, random_seed=rng, mode="FAST_COMPILE")
        reported = compile_graph(self.model.free_RVs, self.model.deterministics)
        values = zip(*(reported(*draw) for draw in zip(*drawn, strict=True)), strict=True)
        return {name: np.array([x], float) for name, x in zip(self.names, values, strict=True)}

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The reported parameters at one point, or at any stack of points."""
        stack = points.shape[:-1]
        values = zip(*(self._parameters(points[index]) for index in np.ndindex(stack)), strict=True)
        arrays = (np.array(value, dtype=float) for value in values)
        return {
            name: x.reshape(stack + x.shape[1:]) for name, x in zip(self.names, arrays, strict=True)
        }
