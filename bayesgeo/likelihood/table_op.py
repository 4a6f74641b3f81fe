"""The likelihood of a complete table as an Op. Its solver is data of the graph, so one graph serves them all."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.c.type import generic

from bayesgeo.graph.numpy_ops import Function, numpy_function

SOLVER = "likelihood_solver"
"""The name of the solver among a graph's data."""


class TableSolver(Protocol):
    def gradient(
        self, m: np.ndarray, k: np.ndarray, unknowns: np.ndarray, geometry: Sequence[np.ndarray]
    ) -> tuple[Any, ...]:
        """Return log p and its gradients for the arguments, with the geometry's laid end to end.

        A solver reads either `k` at the nodes or the parameters of k, and gives None for the other.
        """


class TableLikelihood(Op):
    """log p from a solver, M, k, the unknown cells and the geometry. The gradients for those are further outputs."""

    __props__ = ()

    def make_node(self, solver: Variable, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor_variable(argument).astype("float64") for argument in arguments]
        return Apply(self, [solver, *inputs], [pt.dscalar(), *(variable.type() for variable in inputs)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, result in zip(outputs, _evaluate(*inputs), strict=True):
            output[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position > 0] * len(node.outputs) for position in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Variable]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [DisconnectedType()(), *(cotangents[0] * gradient for gradient in outputs[1:])]
        reason = "It has first derivatives only."
        return [grad_not_implemented(self, position, variable, reason) for position, variable in enumerate(inputs)]


def table_log_likelihood(solver: TableSolver, *arguments: Any) -> Any:
    """Build log p from M, k at the nodes, the unknown cells, and each parameter of k."""
    as_data = SharedVariable(generic, solver, strict=False, name=SOLVER)
    return TableLikelihood().make_node(as_data, *arguments).outputs[0]


def _evaluate(solver: TableSolver, m: np.ndarray, k: np.ndarray, unknowns: np.ndarray, *geometry: np.ndarray) -> Any:
    log_density, dm, dk, d_unknowns, d_geometry = solver.gradient(m, k, unknowns, geometry)
    if d_geometry is None:
        return log_density, dm, dk, d_unknowns, *[0.0] * len(geometry)
    return log_density, dm, np.zeros(k.shape), d_unknowns, *d_geometry


@numpy_function.register
def _for_numpy(op: TableLikelihood, node: Apply) -> Function:
    return _evaluate
