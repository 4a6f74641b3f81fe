"""The likelihood as an Op that leaves `k` to its solver, for those that never hold all of it as one array."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from bayesgeo.covariance.terms import Terms
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.likelihood.solution import Inputs


class SolverLikelihood(Op):
    """log p from M, the values, the design, the noise and the terms' `geometry`. Further outputs are its gradients."""

    def __init__(self, likelihood: Likelihood, terms: Terms) -> None:
        self._likelihood = likelihood
        self._terms = terms
        self._lattice = likelihood.range_lattice(terms)
        if likelihood.parts:
            # The parts' threads could wait for ever to build a graph: whoever traces this Op holds PyTensor's settings.
            terms.compile_pullback()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SolverLikelihood, (self._likelihood, self._terms)

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor_variable(argument).astype("float64") for argument in arguments]
        gradients = [variable.type() for variable in inputs]
        return Apply(self, inputs, [pt.dscalar(), *gradients])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), *shapes]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        m, values, design, noise, *geometry = inputs
        if self._lattice is not None:
            log_density, dm, d_geometry, d_values = self._lattice.gradient(m, float(geometry[0]))
            d_design = d_noise = 0.0
        else:
            named = dict(zip(self._terms.geometry, geometry, strict=True))
            gathered = Inputs.of(m, self._terms.family.parity, values, design, noise)
            found = self._likelihood.gradient(self._terms, named, gathered)
            log_density, dm, d_geometry, d_values, d_design, d_noise = found
        outputs[0][0] = np.asarray(log_density)

        # A solver gives a plain zero for a gradient that it does not find.
        gradients = [dm + 0 * m, d_values + 0 * values, d_design + 0 * design, d_noise + 0 * noise]
        gradients += _split_like(geometry, d_geometry)
        for output, gradient, value in zip(outputs[1:], gradients, inputs, strict=True):
            output[0] = np.array(gradient).reshape(value.shape)

    def pullback(self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Variable]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [cotangents[0] * gradient for gradient in outputs[1:]]
        reason = "It has first derivatives only."
        return [grad_not_implemented(self, position, variable, reason) for position, variable in enumerate(inputs)]


def _split_like(arrays: Sequence[np.ndarray], joined: np.ndarray | float) -> list[np.ndarray]:
    """Cut numbers that lie end to end into pieces with the sizes of the arrays."""
    ends = np.cumsum([0, *(array.size for array in arrays)])
    numbers = np.broadcast_to(joined, ends[-1])
    return [numbers[start:stop] for start, stop in pairwise(ends)]
