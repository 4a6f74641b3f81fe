"""The likelihood as an Op that leaves `k` to its solver, for those that never hold all of it as one array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from bayesgeo.covariance.terms import Terms
from bayesgeo.likelihood.likelihood import Likelihood


class SolverLikelihood(Op):
    """log p from M, the values and the terms' `geometry`, with the gradient for each as further outputs."""

    def __init__(self, likelihood: Likelihood, terms: Terms) -> None:
        self._likelihood, self._terms, self._lattice = likelihood, terms, likelihood.range_lattice(terms)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SolverLikelihood, (self._likelihood, self._terms)

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor_variable(argument).astype("float64") for argument in arguments]
        return Apply(self, inputs, [pt.dscalar(), *(x.type() for x in inputs)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), *shapes]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        m, values, *geometry = inputs
        if self._lattice:
            density, dm, rest, dy = self._lattice.gradient(m, float(geometry[0]))
        else:
            named = dict(zip(self._terms.geometry, geometry, strict=True))
            density, dm, rest, dy = self._likelihood.gradient(self._terms, m, named, values)
        ends = np.cumsum([0, *(x.size for x in geometry)])
        gradients = [dm + 0 * m, dy + 0 * values, *np.split(np.broadcast_to(rest, ends[-1]), ends[1:])[:-1]]
        outputs[0][0] = np.asarray(density)
        for output, gradient, x in zip(outputs[1:], gradients, inputs, strict=True):
            output[0] = np.array(gradient).reshape(x.shape)

    def pullback(self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Variable]:
        if all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            return [cotangents[0] * gradient for gradient in outputs[1:]]
        return [grad_not_implemented(self, i, x, "It has first derivatives only.") for i, x in enumerate(inputs)]
